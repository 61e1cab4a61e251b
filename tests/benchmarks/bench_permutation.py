"""Permutation bounds for three looks of 10 new subjects an arm."""

import tracemalloc

import numpy as np

from stagewise.engine import permutation
from stagewise.engine.group_sequential import Boundary, Design
from tests.benchmarks.rows import Baseline, Row
from tests.benchmarks.timing import median_seconds

DESIGN = Design(alpha=0.025, information_rates=[1 / 3, 2 / 3, 1], efficacy=Boundary("pocock_spending"))
VALUES = np.random.default_rng(1).normal(size=(3, 20))
STAGES = [permutation.StageData(treatment=stage[:10].tolist(), control=stage[10:].tolist()) for stage in VALUES]


def ours(permutations, skip_interval=True):
    result = permutation.infer(DESIGN, STAGES, permutations=permutations, skip_interval=skip_interval, threads=1)
    return [look.boundary for look in result.looks]


def with_numpy(permutations):
    """Shuffles every row at once, and keeps only running sums, which is enough for equal arms."""
    generator, running, bounds = np.random.default_rng(1), np.ones(permutations, bool), []
    sums = 0
    for look, stage in enumerate(VALUES, 1):
        dealt = generator.permuted(np.tile(stage, (permutations, 1)), axis=1)[:, :10]
        sums, n = sums + dealt.sum(axis=1), 10 * look
        rest = VALUES[:look].sum() - sums
        statistics = (sums - rest) / np.sqrt((n * (VALUES[:look] ** 2).sum() - sums**2 - rest**2) / (n - 1))
        allowed = int(0.025 * np.log1p((np.e - 1) * look / 3) * permutations) - np.count_nonzero(~running)
        bounds.append(np.partition(statistics[running], -allowed)[-allowed])
        running &= statistics < bounds[-1]
    return bounds


def megabytes(permutations):
    tracemalloc.start()
    ours(permutations)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def rows():
    np.testing.assert_allclose(ours(100_000), with_numpy(100_000), atol=0.05)
    small = megabytes(100_000)
    for count, limit in ((100_000, None), (1_000_000, 10 * small)):
        baseline = Baseline("vectorized numpy", median_seconds(lambda count=count: with_numpy(count), 3))
        seconds = median_seconds(lambda count=count: ours(count), 9)
        what = f"Permutation bounds, three looks of 10 per arm, {count:,} permutations"
        yield Row(what, seconds, baseline, target=10, megabytes=megabytes(count), max_megabytes=limit)
    yield Row("The same with the interval and estimate, 100,000", median_seconds(lambda: ours(100_000, False)))
