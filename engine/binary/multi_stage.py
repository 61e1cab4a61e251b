"""The search for designs with three or more stages.

Each maximum size and last bound is a case. The relaxation dismisses most cases, a narrow beam finds good designs in
the others, and wider beams then settle them, until none is left or the work allowed is spent. Work is counted in
lattice cells, not in time, so a request always gets the same answer.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stagewise.engine.binary.beam import MARGIN, Effort, Outcome, best_rule
from stagewise.engine.binary.found import Frontier, Rule
from stagewise.engine.binary.lattice import ALTERNATIVE, NULL, Calendar, Lattice
from stagewise.engine.binary.law import Floats
from stagewise.engine.binary.problem import Limits, Problem
from stagewise.engine.binary.relaxation import FLAWLESS, Ending, Relaxed, tighten
from stagewise.engine.binary.two_stage import search_two_stages
from stagewise.engine.errors import LimitError
from stagewise.engine.frontier import TIE
from stagewise.engine.progress import Progress, portion

# The largest problem searched, as the fewest subjects that a design could have. Designs may have twice as many.
MAX_MULTI_STAGE_SIZE = 1_000
# The work allowed for three stages, and for each one more.
_WORK, _FURTHER_WORK = 3_000_000_000, 1_500_000_000
# The share of it that may go to opening cases.
_OPENING = 0.85
_WIDTHS = (24, 192, 1_536, 12_288, 98_304)


class _Case(NamedTuple):
    calendar: Calendar
    last: int
    bound: float
    prices: Floats


def search_stages(problem: Problem, limits: Limits, smallest: int, progress: Progress) -> Frontier:
    """The best designs found, given that none has fewer than `smallest` subjects."""
    count, first = limits.stage_count, limits.min_first_stage or 1
    if count == 2:
        return search_two_stages(problem, limits, smallest, progress)
    least = max(smallest, first * count if limits.balanced else first + count - 1)
    if least > limits.largest(problem):
        return Frontier()
    if least > MAX_MULTI_STAGE_SIZE:
        raise LimitError(
            "stage_count",
            f"must be 2 for this problem: the search would be too large, as every design needs more than the limit "
            f"of {MAX_MULTI_STAGE_SIZE:,} subjects",
        )
    split = 0.0 if limits.balanced else (count - 3) / (count - 2)
    search = _Search(problem, limits, least, portion(progress, split, 1))
    if not limits.balanced:
        # Starting from the designs with one stage fewer, the result is never worse than they are.
        fewer = search_stages(problem, limits._replace(stage_count=count - 1), smallest, portion(progress, 0, split))
        search.keep({size: _with_idle_look(rule, size) for size, rule in fewer.designs.items()})
    return search.run()


def _with_idle_look(rule: Rule, size: int) -> Rule | None:
    """The same rule with one more look, which stops nobody. None when no stage after the first has room."""
    ends = [*(look[0] for look in rule.looks[1:]), size]
    for i, ((n, futility, efficacy), end) in enumerate(zip(rule.looks, ends, strict=True)):
        if n + 1 < end:
            return rule._replace(looks=[*rule.looks[: i + 1], (n + 1, futility, efficacy + 1), *rule.looks[i + 1 :]])
    return None


class _Search:
    def __init__(self, problem: Problem, limits: Limits, least: int, progress: Progress) -> None:
        self.problem, self.limits, self.least, self.progress = problem, limits, least, progress
        self.found = Frontier()
        self.hull: tuple[list[int], list[float]] = [], []
        self.work, self.allowed = 0, _WORK if limits.stage_count == 3 else _FURTHER_WORK
        # A large problem looks only at every few subjects, so that its work covers many sizes.
        fine = limits.balanced or least <= (130 if limits.stage_count == 3 else 60)
        self.stride = 1 if fine else max(2, least // 30)
        self.prices = {least: np.full(2, 0.2 * least)}
        self.largest = min(limits.largest(problem), 2 * MAX_MULTI_STAGE_SIZE)
        self.top = min(self.largest, int(1.7 * least) + 2 * limits.stage_count)
        self.lattice = Lattice.up_to(problem, self.top)

    def run(self) -> Frontier:
        # The minimax design so far comes first, lest the work run out before its size is reached.
        sizes = [*self.hull[0][:1], *_coarse_to_fine(self.least, self.top)]
        cases = self._open(list(dict.fromkeys(sizes)), _OPENING if self.stride == 1 else _OPENING / 1.5)
        while not (covered := self._covers_larger_sizes()) and self.top < self.largest and not self._spent(_OPENING):
            start, self.top = self.top + 1, min(self.largest, int(1.25 * self.top) + 1)
            self.lattice = Lattice.up_to(self.problem, self.top)
            cases += self._open(_coarse_to_fine(start, self.top), _OPENING)
        if self.stride > 1:  # again, now with every look close to those of the best designs
            cases += self._open(self.hull[0][::-1], (1 + _OPENING) / 2)
        for width in _WIDTHS[1:]:
            cases.sort(key=lambda case: case.bound - self._target(case.calendar.size))
            cases = [case for case in cases if not self._settle(case, width)]
        self.found.exhaustive &= covered and not cases and self.stride == 1
        return self.found

    def keep(self, rules: Mapping[int, Rule | None]) -> None:
        """Many at once, as there can be thousands and the hull takes a pass over all."""
        kept = self.found.designs
        better = {
            n: rule for n, rule in rules.items() if rule and (n not in kept or rule.expected < kept[n].expected - TIE)
        }
        if better:
            kept.update(better)
            sizes = list(self.found.admissible())
            self.hull = sizes, [kept[n].expected for n in sizes]

    def _target(self, size: int) -> float:
        """The expected size that a design must beat to be admissible."""
        return float(np.interp(size, *self.hull, left=size)) if self.found.designs else float(size)

    def _spent(self, share: float = 1.0) -> bool:
        self.progress(min(1.0, self.work / self.allowed))
        return self.work > share * self.allowed

    def _relax(self, calendar: Calendar, ending: Ending, prices: Floats) -> Relaxed | None:
        """None when no design with this ending can be admissible."""
        target = self._target(calendar.size) + MARGIN
        relaxed, work = tighten(self.problem, self.lattice, calendar, ending, prices, target)
        self.work += work
        if ending == (0, calendar.size - 1):
            self.prices[calendar.size] = relaxed.prices
        return relaxed if relaxed.bound <= target else None

    def _open(self, sizes: list[int], share: float) -> list[_Case]:
        """The cases of these sizes that neither the relaxation nor the narrowest beam settles."""
        cases: list[_Case] = []
        for size in sizes:
            near = [look[0] for look in self.found.designs[size].looks] if size in self.found.designs else []
            if size > self.top or (calendar := Calendar.of(self.limits, size, self.stride, near)) is None:
                continue
            waiting = [(Ending(0, size - 1), self.prices[min(self.prices, key=lambda n: abs(n - size))])]
            while waiting:
                if self._spent(share):
                    self.found.exhaustive = False
                    return cases
                ending, prices = waiting.pop()
                if (relaxed := self._relax(calendar, ending, prices)) is None:
                    continue
                if ending.low < ending.high:
                    waiting += [(part, relaxed.prices) for part in self._split(size, ending, relaxed.prices)]
                elif not self._beam(calendar, ending.low, relaxed, _WIDTHS[0]):
                    cases.append(_Case(calendar, ending.low, relaxed.bound, relaxed.prices))
        return cases

    def _split(self, size: int, ending: Ending, prices: Floats) -> list[Ending]:
        """The bounds below and above the one that these prices favour, and then that one."""
        mass = self.lattice.mass[:, size, ending.low : ending.high + 1]
        saved = prices[0] / self.problem.alpha * mass[NULL] - prices[1] / (1 - self.problem.power) * mass[ALTERNATIVE]
        best = ending.low + int(np.cumsum(saved).argmax())
        parts = Ending(ending.low, best - 1), Ending(best + 1, ending.high), Ending(best, best)
        return [part for part in parts if part.low <= part.high]

    def _settle(self, case: _Case, width: int) -> bool:
        if case.bound > self._target(case.calendar.size) + MARGIN:
            return True
        if self._spent():
            return False
        # The tables are too large to keep for every case, and one trial at the same prices restores them.
        ending = Ending(case.last, case.last)
        relaxed, work = tighten(self.problem, self.lattice, case.calendar, ending, case.prices, -np.inf)
        self.work += work
        return self._beam(case.calendar, case.last, relaxed, width)

    def _beam(self, calendar: Calendar, last: int, relaxed: Relaxed, width: int) -> bool:
        outcome = self._best_rule(calendar, last, relaxed, width)
        self.keep({calendar.size: outcome.rule})
        return outcome.complete

    def _best_rule(self, calendar: Calendar, last: int, relaxed: Relaxed, width: int) -> Outcome:
        effort = Effort(width, max(self.allowed - self.work, self.allowed // 10))
        outcome = best_rule(self.problem, self.lattice, calendar, last, relaxed, self._target(calendar.size), effort)
        self.work += outcome.work
        return outcome

    def _covers_larger_sizes(self) -> bool:
        """Whether no design with more than `top` subjects can be admissible."""
        limits, top = self.limits, self.top
        if top == limits.largest(self.problem):
            return True
        # No first stage is larger than the expected size.
        first = min([limits.max_first_stage or top, *self.hull[1]])
        if self.stride > 1:  # nothing can be proved, so ask only whether the best design is near the edge
            return bool(self.found.designs) and 1.15 * self.hull[0][-1] < top
        if limits.balanced:
            return first * limits.stage_count <= top
        calendar = Calendar.of(limits, top, self.stride)
        if calendar is None or first > top - limits.stage_count:
            return False
        # Cut short at `top` and told the truth there, a larger design would only do better.
        relaxed = self._relax(calendar, FLAWLESS, self.prices[max(self.prices)])
        if relaxed is None:
            return True
        outcome = self._best_rule(calendar, -1, relaxed, _WIDTHS[2])
        return outcome.complete and (outcome.rule is None or outcome.rule.expected > self._target(top) - TIE)


def _coarse_to_fine(low: int, high: int) -> list[int]:
    """Every size in the range. Any start of the list is spread over it, most thickly near the minimax design."""
    bits = (2 * (high - low + 1)).bit_length()
    shares = (int(f"{i:0{bits}b}"[::-1], 2) / 2**bits for i in range(1, 2**bits))
    return list(dict.fromkeys([*(low + int(share**2 * (high - low + 1)) for share in shares), *range(low, high + 1)]))
