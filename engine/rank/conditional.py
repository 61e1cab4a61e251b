"""Conditional power: the rest of a rank trial, simulated after the values seen so far."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from stagewise.engine.errors import InputError
from stagewise.engine.parallel import simulate
from stagewise.engine.progress import Progress, portion
from stagewise.engine.rank.alternatives import Alternative
from stagewise.engine.rank.design import Design, pairs
from stagewise.engine.rank.outcomes import Outcomes
from stagewise.engine.rank.pair_counts import added_pairs
from stagewise.engine.rank.ties import cell_labels, early_course
from stagewise.engine.results import Method, MethodKind

_REPLICATES, _FEWER_REPLICATES, _MANY_PAIRS = 1_000_000, 100_000, 1_000
_CURVE_REPLICATES = 20_000

Floats = NDArray[np.float64]
_Model = Callable[[np.random.Generator, int], Floats]
"""Draws values[subject, trial] for all the design's subjects. Those already seen keep their order."""


@dataclass(frozen=True, kw_only=True)
class ConditionalPower:
    """The probability of rejecting at a later stage, under three truths. `alternative` is None without one."""

    null: float
    observed: float
    alternative: float | None


def conditional_power(
    design: Design,
    outcomes: Outcomes,
    alternative: Alternative | None,
    *,
    seed: int,
    threads: int | None,
    progress: Progress,
) -> tuple[ConditionalPower, Method]:
    """The method's standard error is the largest of the three."""
    arms = cell_labels(design.sizes)[1]
    models = [_null(outcomes, arms), _resampled(outcomes.values, arms)]
    if alternative is not None:
        models.append(_assumed(outcomes.values, arms, alternative, design.direction.sign))
    replicates = _REPLICATES if pairs(design.sizes[-1]) <= _MANY_PAIRS else _FEWER_REPLICATES

    def power(index: int) -> float:
        def rejections(generator: np.random.Generator, size: int) -> int:
            return _rejections(design, outcomes, models[index](generator, size))

        part = portion(progress, index / len(models), (index + 1) / len(models))
        counts = simulate(rejections, replicates, 5_000, seed, stream=43 + index, threads=threads, progress=part)
        return sum(counts) / replicates

    powers = [power(index) for index in range(len(models))]
    error = max(math.sqrt(chance * (1 - chance) / replicates) for chance in powers)
    return (
        ConditionalPower(null=powers[0], observed=powers[1], alternative=powers[2] if alternative else None),
        Method(kind=MethodKind.SIMULATED, replicates=replicates, standard_error=error, seed=seed),
    )


def conditional_curve(
    design: Design, outcomes: Outcomes, alternatives: Sequence[Alternative], *, seed: int, progress: Progress
) -> tuple[list[float], Method]:
    """Conditional power under each alternative, less precisely. All share their draws, so the curve is smooth."""
    arms = cell_labels(design.sizes)[1]

    def power(index: int) -> float:
        model = _assumed(outcomes.values, arms, alternatives[index], design.direction.sign)

        def rejections(generator: np.random.Generator, size: int) -> int:
            return _rejections(design, outcomes, model(generator, size))

        part = portion(progress, index / len(alternatives), (index + 1) / len(alternatives))
        return sum(simulate(rejections, _CURVE_REPLICATES, 5_000, seed, stream=46, progress=part)) / _CURVE_REPLICATES

    powers = [power(index) for index in range(len(alternatives))]
    error = max(math.sqrt(chance * (1 - chance) / _CURVE_REPLICATES) for chance in powers)
    return powers, Method(kind=MethodKind.SIMULATED, replicates=_CURVE_REPLICATES, standard_error=error, seed=seed)


def _rejections(design: Design, outcomes: Outcomes, values: Floats) -> int:
    stages, arms = design.upward_stages[len(outcomes.stages) :], cell_labels(design.sizes)[1]
    total, doubled = np.full(values.shape[1], round(2 * outcomes.statistics[-1])), []
    for before, stage in pairwise((outcomes.stages[-1], *stages)):
        total = total + added_pairs(values, arms, sum(before.n), sum(stage.n))
        doubled.append(total)
    rejected, going = early_course(stages, np.array(doubled))
    assert stages[-1].futility is not None
    return int(np.count_nonzero(rejected | going & (total > 2 * stages[-1].futility)))


def _null(outcomes: Outcomes, arms: NDArray[np.int64]) -> _Model:
    """Without ties, new values take ranks at random among the old, whatever the law. With ties they are resampled."""
    if outcomes.has_ties:
        return _resampled(outcomes.values, np.zeros_like(arms))
    ranks = outcomes.values.argsort().argsort()

    def draw(generator: np.random.Generator, size: int) -> Floats:
        sorted_uniforms = generator.standard_exponential((len(ranks) + 1, size)).cumsum(axis=0)
        new = generator.random((len(arms) - len(ranks), size)) * sorted_uniforms[-1]
        return np.concatenate([sorted_uniforms[ranks], new])

    return draw


def _resampled(seen: Floats, arms: NDArray[np.int64]) -> _Model:
    """Each arm repeats its own values. A copy of a value that is not tied falls just above or below it."""
    _, ranks, counts = np.unique(seen, return_inverse=True, return_counts=True)
    pools = [ranks[arms[: len(seen)] == arm] for arm in arms[len(seen) :]]

    def draw(generator: np.random.Generator, size: int) -> Floats:
        values = np.empty((len(arms), size))
        values[: len(seen)] = ranks[:, None]
        for subject, pool in enumerate(pools, len(seen)):
            places = generator.random(size) * len(pool)
            chosen = places.astype(np.int64)
            values[subject] = pool[chosen] + (places - chosen - 0.5) * (counts[pool] == 1)[chosen]
        return values

    return draw


def _assumed(seen: Floats, arms: NDArray[np.int64], alternative: Alternative, sign: int) -> _Model:
    """A design fixes only the means' differences, so their level is taken from the data."""
    level = 0.0
    if alternative.means:
        level = float(np.mean(sign * seen - np.array(alternative.means)[arms[: len(seen)]]))
    elif alternative.categories and not np.isin(sign * seen, range(len(alternative.categories[0]))).all():
        top = len(alternative.categories[0]) - 1
        raise InputError("alternative.categories", f"need the values in `stages` coded as whole numbers, 0 to {top}")

    def draw(generator: np.random.Generator, size: int) -> Floats:
        values = np.empty((len(arms), size))
        values[: len(seen)] = seen[:, None]
        for subject in range(len(seen), len(arms)):
            values[subject] = sign * (level + alternative.draw(generator, int(arms[subject]), (size,)))
        return values

    return draw
