"""Null probabilities conditional on the ties: the values seen are dealt at random over every stage and arm.

`groups` are the sizes of the sets of equal values, lowest value first, as from `tie_groups`. `stages` are upward and
end at the stage that holds those values; that stage's own bounds are ignored.

- `tail_probability(stages, groups, statistic)` is the stage-wise p-value, exact if affordable and else simulated.
- `exact_tail` is the same, but gives None instead of simulating.
- `rejection_threshold(stages, groups, level)` is the least last-stage statistic that rejects.

All of these depend on data, so none takes a cache.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stagewise.engine.kernels import kernel
from stagewise.engine.parallel import DEFAULT_SEED, simulate
from stagewise.engine.progress import Progress, portion, silent
from stagewise.engine.rank.design import Sizes, Stage, pairs
from stagewise.engine.rank.orthant import Orthant
from stagewise.engine.results import EXACT, Method, MethodKind, exact_probability

REPLICATES = 4_000_000
# Additions, not seconds, so that the method does not depend on the machine.
_BUDGET = 6e9

_Term = tuple[int, dict[int, int]]
"""A sign, and the doubled threshold of each stage that has one."""


def tie_groups(values: ArrayLike) -> tuple[int, ...]:
    return tuple(np.unique(values, return_counts=True)[1].tolist())


def within_level(p_value: float, level: float) -> bool:
    """Whether the last stage rejects. The two can be the same fraction, rounded differently."""
    return p_value <= level * (1 + 1e-10)


def tail_probability(
    stages: Sequence[Stage],
    groups: Sequence[int],
    statistic: float,
    *,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    progress: Progress = silent,
) -> tuple[float, Method]:
    """The chance of stopping earlier for efficacy, or of reaching the last of `stages` with at least `statistic`."""
    exact = exact_tail(stages, groups, statistic, progress)
    if exact is not None:
        return exact, EXACT
    chance = float(_simulated_tails(stages, groups, seed, threads, progress)[round(2 * statistic)])
    error = math.sqrt(chance * (1 - chance) / REPLICATES)
    return chance, Method(kind=MethodKind.SIMULATED, replicates=REPLICATES, standard_error=error, seed=seed)


def exact_tail(
    stages: Sequence[Stage], groups: Sequence[int], statistic: float, progress: Progress = silent
) -> float | None:
    terms = list(_terms(stages, round(2 * statistic)))
    total, budget = 0.0, _BUDGET * min(2, len(terms))
    # The terms with the most stages cost the most, so a problem that is too large is given up early.
    for done, (sign, bounds) in enumerate(sorted(terms, key=lambda term: -len(term[1]))):
        progress(done / len(terms))
        # Stages without a threshold merge into the next, and subjects after the last one form a stage of their own.
        bounds = {**bounds, len(stages) - 1: bounds.get(len(stages) - 1, 0)}
        sizes = tuple(tuple(stages[index].n) for index in bounds)
        orthant = Orthant(sizes, groups, list(bounds.values()), min(budget, _BUDGET))
        if math.isinf(orthant.work):
            return None
        budget -= orthant.work
        total += sign * orthant.probability(portion(progress, done / len(terms), (done + 1) / len(terms)))
    return exact_probability(max(total, 0))


def rejection_threshold(
    stages: Sequence[Stage],
    groups: Sequence[int],
    level: float,
    *,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    progress: Progress = silent,
) -> float:
    """The least multiple of one half whose p-value is at most `level`. Above the number of pairs if there is none."""
    top = 2 * pairs(stages[-1].n)
    accepted, rejected, step = -1, top + 1, 1
    trial = min(top, 2 * (stages[-1].efficacy or 0))
    # Ties move the threshold little, so the search widens from the design's bound before it bisects.
    while rejected - accepted > 1:
        p_value = exact_tail(stages, groups, trial / 2)
        if p_value is None:
            tails = _simulated_tails(stages, groups, seed, threads, progress)
            return sum(not within_level(tail, level) for tail in tails) / 2
        accepted, rejected = (accepted, trial) if within_level(p_value, level) else (trial, rejected)
        trial, step = trial - step if trial == rejected else trial + step, 2 * step
        if not accepted < trial < rejected:
            trial = (accepted + rejected) // 2
        progress(0)
    return rejected / 2


def early_course(stages: Sequence[Stage], doubled: NDArray[np.int64]) -> tuple[NDArray[np.bool_], ...]:
    """Which trials stop for efficacy before the last of `stages`, and which reach it. `doubled` has a row a stage."""
    rejected, going = np.zeros(doubled.shape[1], bool), np.ones(doubled.shape[1], bool)
    for stage, statistics in zip(stages[:-1], doubled, strict=False):
        if stage.efficacy is not None:
            rejected |= going & (statistics >= 2 * stage.efficacy)
            going &= ~rejected
        if stage.futility is not None:
            going &= statistics > 2 * stage.futility
    return rejected, going


def cell_labels(sizes: Sizes) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The stage and the arm of each subject, listed by stage and then by arm."""
    cells = np.diff(np.array(sizes), axis=0, prepend=0)
    return np.divmod(np.repeat(np.arange(cells.size), cells.ravel()), cells.shape[1])


def _terms(stages: Sequence[Stage], doubled: int) -> Iterator[_Term]:
    """The p-value as a signed sum of orthants: going on is being above futility, less being at efficacy."""
    going: list[_Term] = [(1, {})]
    for index, stage in enumerate(stages[:-1]):
        stopping = [
            (sign, {**bounds, index: 2 * stage.efficacy}) for sign, bounds in going if stage.efficacy is not None
        ]
        yield from stopping
        if stage.futility is not None:
            going = [(sign, {**bounds, index: 2 * stage.futility + 1}) for sign, bounds in going]
        going += [(-sign, bounds) for sign, bounds in stopping]
    yield from ((sign, {**bounds, len(stages) - 1: doubled}) for sign, bounds in going)


def warm_simulation() -> None:
    """Only a problem too large to enumerate is simulated, so no small request would compile that kernel."""
    _simulated_tails([Stage(n=(1, 1))], (2,), DEFAULT_SEED, 1, silent, replicates=4)


def _simulated_tails(
    stages: Sequence[Stage],
    groups: Sequence[int],
    seed: int,
    threads: int | None,
    progress: Progress,
    replicates: int | None = None,
) -> NDArray[np.float64]:
    """The p-value of each doubled statistic. The deal observed counts as one more, so that none is zero."""
    replicates = replicates or REPLICATES
    stage_of, arm_of = cell_labels(tuple(tuple(stage.n) for stage in stages))
    labels, ends, top = (8 * stage_of + arm_of).astype(np.uint8), np.cumsum(groups), 2 * pairs(stages[-1].n)

    def tally(generator: np.random.Generator, size: int) -> NDArray[np.int64]:
        noise = generator.bit_generator.random_raw((len(labels), (size + 1) // 2)).view(np.uint32)
        doubled = _dealt_statistics(labels, ends, noise, len(stages), len(stages[0].n))[:, :size]
        rejected, going = early_course(stages, doubled)
        return np.bincount(np.where(rejected, top, doubled[-1])[rejected | going], minlength=top + 1)

    counts = np.zeros(top + 1, np.int64)
    for found in simulate(tally, replicates, 2_000, seed, stream=41, threads=threads, progress=progress):
        counts += found
    return np.asarray((counts[::-1].cumsum()[::-1] + 1) / (replicates + 1))


@kernel
def _dealt_statistics(
    labels: NDArray[np.uint8], ends: NDArray[np.int64], noise: NDArray[np.uint32], stages: int, arms: int
) -> NDArray[np.int64]:
    """Each stage's doubled statistic for one shuffle a column of `noise`. A label is 8 * stage + arm."""
    subjects, size = noise.shape
    dealt = np.empty((subjects, size), np.uint8)
    for place in range(subjects):
        for trial in range(size):
            other = (np.uint64(noise[place, trial]) * np.uint64(place + 1)) >> np.uint64(32)
            dealt[place, trial] = dealt[other, trial]
            dealt[other, trial] = labels[place]
    doubled, below, lower = np.zeros((stages, size), np.int64), np.empty(size, np.int32), np.empty(size, np.int32)
    own = np.empty(size, np.int32)
    for stage in range(stages):
        for arm in range(1, arms):
            begin, limit = 0, 8 * (stage + 1)
            below[:] = 0
            for end in ends:
                own[:] = 0
                lower[:] = 0
                for place in range(begin, end):
                    for trial in range(size):
                        label = dealt[place, trial]
                        own[trial] += (label < limit) & (label & 7 == arm)
                        lower[trial] += (label < limit) & (label & 7 < arm)
                for trial in range(size):
                    doubled[stage, trial] += own[trial] * (2 * below[trial] + lower[trial])
                    below[trial] += lower[trial]
                begin = end
    return doubled
