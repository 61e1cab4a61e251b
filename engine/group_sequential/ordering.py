"""P-values, confidence limits and the MLE's bias, from the law of the look and the z at a stop (Koyama 13.7)."""

import math
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np

from stagewise.engine import secant
from stagewise.engine.group_sequential.crossing import Bounds, advance, next_finite, region
from stagewise.engine.group_sequential.observed import up_to
from stagewise.engine.group_sequential.quadrature import Floats, Grid, masses, origin
from stagewise.engine.kernels import inner_kernel, kernel
from stagewise.engine.normal import density, tail, z_of_tail


class Ordering(StrEnum):
    """Which of two stops is the stronger evidence: the earlier, or that with the higher estimate, z or score."""

    STAGEWISE = auto()
    MLE = auto()
    LIKELIHOOD_RATIO = auto()
    SCORE = auto()


# Each of these orders stops by z times this power of the information.
_POWERS = {Ordering.MLE: -0.5, Ordering.LIKELIHOOD_RATIO: 0.0, Ordering.SCORE: 0.5}


class Outcomes(NamedTuple):
    """The stops that have z at or above their look's threshold. Every trial that reaches the last look stops there."""

    bounds: Bounds
    thresholds: Floats


def at_least_as_high(bounds: Bounds, look: int, z: float, ordering: Ordering) -> Outcomes:
    """The stops that rank at or above this one. With two sides, z must not be negative."""
    if ordering is not Ordering.STAGEWISE:
        return Outcomes(bounds, z * (bounds.information[look] / bounds.information) ** _POWERS[ordering])
    thresholds = np.zeros(len(bounds.information))
    thresholds[:look], thresholds[look] = bounds.efficacy[:look], z
    if bounds.two_sided and z < bounds.efficacy[look]:
        # A stop between the inner bounds ranks below the later stops on its own side of 0, and above the others.
        return Outcomes(bounds, thresholds)
    return Outcomes(up_to(bounds, look), thresholds[: look + 1])


def null_probability(outcomes: Outcomes) -> float:
    far = max(outcomes.thresholds[np.isfinite(outcomes.thresholds)].max(), 0.0)
    return min(1.0, max(0.0, _total(outcomes, 0.0, float(far), False)))


def limits_and_median(outcomes: Outcomes, level: float, look: int, z: float, ordering: Ordering) -> list[float]:
    """The effects under which the outcomes have probability (1 - level) / 2, one half, and (1 + level) / 2."""
    root, chances = math.sqrt(outcomes.bounds.information[look]), ((1 - level) / 2, 0.5, (1 + level) / 2)

    def solve(chance: float, low: float = -math.inf, high: float = math.inf) -> float:
        wanted = z_of_tail(chance)
        return _solve(outcomes, wanted, (z - wanted) / root, root, False, low, high)

    if ordering is not Ordering.SCORE:
        return [solve(chance) for chance in chances]
    # A larger effect stops trials sooner, at a lower score, so the probability can fall on its way up. The interval
    # covers only if it holds every effect that is not rejected.
    thetas = _places_of_change(outcomes)
    totals = np.array([0.0, *(_total(outcomes, theta, -math.inf, False) for theta in thetas), 1.0])
    edges = [-math.inf, *thetas.tolist(), math.inf]
    lowers, medians, uppers = (
        [solve(chance, *edges[i : i + 2]) for i in np.flatnonzero((totals[:-1] < chance) & (totals[1:] >= chance))]
        for chance in chances
    )
    return [lowers[0], min(medians, key=lambda median: abs(median - z / root)), uppers[-1]]


def _places_of_change(outcomes: Outcomes) -> Floats:
    """Effects a quarter of a look's standard error apart, within six of each of its bounds."""
    bounds, places = outcomes.bounds, []
    for information, *zs in zip(bounds.information, outcomes.thresholds, bounds.efficacy, bounds.futility, strict=True):
        centres = [side * z for z in zs if math.isfinite(z) for side in ((1, -1) if bounds.two_sided else (1,))]
        quarters = np.unique(np.add.outer(np.round(4 * np.array(centres)), np.arange(-24, 25)))
        places.append(quarters / (4 * math.sqrt(information)))
    return np.unique(np.concatenate(places))


def bias_adjusted(bounds: Bounds, mle: float) -> float:
    """Whitehead's estimate: the effect under which the MLE's mean is the MLE observed."""
    every_stop = Outcomes(bounds, np.full(len(bounds.information), -np.inf))
    return _solve(every_stop, mle, mle, 1.0, True, -math.inf, math.inf)


@kernel
def _solve(outcomes: Outcomes, wanted: float, guess: float, slope: float, bias: bool, low: float, high: float) -> float:
    bounds, widest = outcomes.bounds, abs(guess)
    for look in range(len(bounds.information)):
        for z in (outcomes.thresholds[look], bounds.efficacy[look], bounds.futility[look]):
            if abs(z) < math.inf:
                widest = max(widest, abs(z) / math.sqrt(bounds.information[look]))
    widest += 10 / math.sqrt(bounds.information[0])
    search = secant.start(guess, max(low, -widest), min(high, widest), slope)
    while not search.done:
        total = _total(outcomes, search.x, -math.inf, bias)
        search = secant.advance(search, search.x + total - wanted if bias else wanted - z_of_tail(total), 1e-9)
    return search.x


@kernel
def _total(outcomes: Outcomes, theta: float, far_z: float, bias: bool) -> float:
    """The outcomes' probability, or their part of the MLE's bias. A finite `far_z` keeps a tiny one precise."""
    bounds, grid, total = outcomes.bounds, origin(), 0.0
    last = len(bounds.information) - 1
    for look in range(last + 1):
        mass, information, threshold = masses(grid, theta), bounds.information[look], outcomes.thresholds[look]
        if look == last:
            total += _above(grid, mass, theta, information, threshold, bias)
        else:
            lower, gap_from, gap_to, upper = region(bounds, look)
            total += _above(grid, mass, theta, information, max(upper, threshold), bias)
            for low, high in ((-math.inf, lower), (gap_from, gap_to)):
                if high > max(low, threshold):
                    total += _above(grid, mass, theta, information, max(low, threshold), bias)
                    total -= _above(grid, mass, theta, information, high, bias)
            far = max(far_z, next_finite(bounds.efficacy, look)) if far_z > -math.inf else far_z
            grid = advance(grid, bounds, look, theta, theta, far)
    return total


@inner_kernel
def _above(grid: Grid, mass: Floats, theta: float, information: float, z: float, bias: bool) -> float:
    """Over the trials that reach this information with Z >= z: their probability, or that times the MLE's error."""
    gained, total = information - grid.information, 0.0
    spread = math.sqrt(gained)
    for i in range(len(mass)):
        mean = grid.scores[i] + theta * gained
        needed = (z * math.sqrt(information) - mean) / spread
        share = tail(needed)
        if bias:
            share = (mean / information - theta) * share + spread * density(needed) / information
        total += mass[i] * share
    return total
