"""The shift between two arms, by inverting the sequential test.

If the shift is d, each subject's value in the other arm is known: its own, plus or minus d. So the trial can be run
again on every deal of its subjects, with the stopping rule applied to the values as they would have been seen. Trials
that stop at the same stage are ordered by their statistic with d taken out, which is free of d. At d = 0 this is the
stage-wise p-value. One stage, or a first-stage stop for futility, gives the Hodges-Lehmann estimate and interval.

With the same deals for every d, each tail is a monotone step function, so its root is found by bisection.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from stagewise.engine.errors import InputError
from stagewise.engine.inversion import first_integer
from stagewise.engine.progress import Progress, silent
from stagewise.engine.rank import ties
from stagewise.engine.rank.design import decide, pairs
from stagewise.engine.rank.outcomes import Outcomes
from stagewise.engine.rank.pair_counts import dealt_pairs
from stagewise.engine.results import EXACT, Decision, Interval, Method, MethodKind

DEALS = 100_000
_MAX_EXACT_PAIRS = 3_600
_CHUNK = 10_000
_SLACK = 1e-11

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Shift:
    """An end of the interval is infinite when the data cannot exclude any shift on that side."""

    estimate: float
    interval: Interval
    method: Method


def estimate_shift(outcomes: Outcomes, p_value: float, level: float, seed: int, progress: Progress = silent) -> Shift:
    """The upward shift of a trial that has stopped. `p_value` keeps simulated deals from contradicting the test."""
    test, tail = ShiftTest(outcomes, seed), (1 - level) / 2
    steps = test.steps()
    ends = [-math.inf, *steps, math.inf]
    reach = float(np.ptp(outcomes.values)) or 1.0
    between = [steps[0] - reach, *(steps[:-1] + np.diff(steps) / 2), steps[-1] + reach]
    calls = 4 * len(between).bit_length()

    @functools.cache
    def tails(gap: int) -> tuple[float, float]:
        progress(min(1, tails.cache_info().currsize / calls))
        at_least, above = test.tails(between[gap])
        if test.method.kind is MethodKind.SIMULATED:
            at_least = max(at_least, p_value) if between[gap] > 0 else min(at_least, p_value)
        return at_least, above

    def root(holds: Callable[[float, float], bool]) -> float:
        return float(ends[first_integer(lambda gap: holds(*tails(gap)), 0, len(steps))])

    if test.is_fixed_sample:
        estimate = float(np.median(test.differences))
    else:
        halves = root(lambda *both: sum(both) >= 1 - _SLACK), root(lambda *both: sum(both) > 1 + _SLACK)
        estimate = float(np.clip(halves, steps[0], steps[-1]).mean())
    lower = root(lambda at_least, _: at_least > tail + _SLACK)
    upper = root(lambda _, above: 1 - above <= tail + _SLACK)
    return Shift(_tidy(estimate), Interval(_tidy(min(lower, estimate)), _tidy(max(upper, estimate))), test.method)


class ShiftTest:
    """The chances, if the shift is as given, of a trial at least as favourable as this one, and of one more so."""

    def __init__(self, outcomes: Outcomes, seed: int) -> None:
        if np.abs(outcomes.values).max() > 1e300:
            raise InputError("stages", "hold values beyond 1e300 in size, too large to estimate a shift: rescale them")
        self._stages, self._values = outcomes.stages, outcomes.values
        self._treated = ties.cell_labels(outcomes.sizes)[1] == 1
        self.differences = np.subtract.outer(self._values[self._treated], self._values[~self._treated]).ravel()
        self.method = EXACT
        # After an early stop for efficacy, a deal that would have gone on is less favourable whatever its statistic.
        last = self._stages[-1]
        stopped = outcomes.interim and decide(last, outcomes.statistics[-1]) is Decision.EFFICACY
        self._crossed = last.efficacy if stopped else None
        self.is_fixed_sample = len(self._stages) == 1 and not stopped
        self._deals: list[NDArray[np.uint8]] = []
        if self.is_fixed_sample and pairs(self._stages[0].n) <= _MAX_EXACT_PAIRS:
            return
        cells = np.diff(np.array(outcomes.sizes), axis=0, prepend=0).ravel().tolist()
        labels = np.repeat(np.arange(len(cells), dtype=np.uint8), cells)
        if math.factorial(len(labels)) <= DEALS * math.prod(map(math.factorial, cells)):
            deals = np.argsort(list(_orders(tuple(range(len(labels))), cells)), axis=1)
            self._deals = [np.ascontiguousarray(labels[deals].T)]
            return
        generator = np.random.default_rng([seed, 42])
        chunk = np.tile(labels, (_CHUNK, 1))
        self._deals = [generator.permuted(chunk, axis=1).T.copy() for _ in range(DEALS // _CHUNK)]
        self.method = Method(kind=MethodKind.SIMULATED, replicates=DEALS, standard_error=0.5 / DEALS**0.5, seed=seed)

    def steps(self) -> Floats:
        """The shifts at which two values can change order, without those that differ only by rounding error."""
        found = [self.differences]
        if not self.is_fixed_sample:
            within = (self._values[self._treated], self._values[~self._treated])
            found += [self.differences / 2, *(np.subtract.outer(arm, arm).ravel() for arm in within)]
        steps = np.unique(np.concatenate(found))
        noise = 16 * np.spacing(np.maximum(np.abs(steps[1:]), np.median(np.abs(self._values))))
        return np.asarray(steps[np.concatenate([[True], np.diff(steps) > noise])])

    def tails(self, shift: float) -> tuple[float, float]:
        as_control = np.where(self._treated, self._values - shift, self._values)
        as_treated = np.where(self._treated, self._values, self._values + shift)
        last = len(self._stages) - 1
        observed = _doubled(as_control, as_control, self._treated[:, None].astype(np.uint8), 0)[0]
        if not self._deals:
            groups = ties.tie_groups(as_control)
            at_least, above = (ties.tail_probability(self._stages, groups, (observed + k) / 2)[0] for k in (0, 1))
            return at_least, above
        counts = np.zeros(2)
        for deals in self._deals:
            interim = [_doubled(as_control, as_treated, deals, stage) for stage in range(last)]
            final = _doubled(as_control, as_control, deals, last)
            rejected, going = ties.early_course(self._stages, np.array([*interim, final]))
            if self._crossed is not None:
                going &= _doubled(as_control, as_treated, deals, last) >= 2 * self._crossed
            counts += [np.count_nonzero(rejected | going & (final >= observed + k)) for k in (0, 1)]
        at_least, above = counts / sum(deals.shape[1] for deals in self._deals)
        return float(at_least), float(above)


def _doubled(as_control: Floats, as_treated: Floats, deals: NDArray[np.uint8], stage: int) -> NDArray[np.int64]:
    """Twice a stage's statistic in each deal. `deals[subject, deal]` is 2 * stage + arm."""
    order = np.argsort(as_control)
    below, up_to = (np.searchsorted(as_control[order], as_treated, side) for side in ("left", "right"))
    return dealt_pairs(np.ascontiguousarray(deals), stage, order, below, up_to)


def _orders(subjects: tuple[int, ...], cells: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """Every way to fill the cells, as the subjects of each cell in turn."""
    if len(cells) == 1:
        yield subjects
        return
    for chosen in combinations(subjects, cells[0]):
        for rest in _orders(tuple(subject for subject in subjects if subject not in chosen), cells[1:]):
            yield chosen + rest


def _tidy(difference: float) -> float:
    """5.1 - 3.4 is 1.7, not 1.6999999999999997."""
    return float(f"{difference:.12g}")
