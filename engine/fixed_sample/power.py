"""The power of z and t tests, and the least size that reaches a target."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import chdtri, nctdtr, ndtr

from stagewise.engine.errors import InfeasibleError
from stagewise.engine.fixed_sample.effects import MAX_SUBJECTS, critical
from stagewise.engine.inversion import first_integer

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(96)
_STEP_REACH = 8.0


def one_sided(drift: float, alpha: float, degrees: float | None) -> float:
    """`drift` is the true effect's distance from the null hypothesis, in standard errors."""
    bound = critical(alpha, degrees)
    exact = math.nan if degrees is None else 1 - float(nctdtr(degrees, drift, bound))
    # scipy gives NaN only far in a tail, where the normal law agrees that the power is 0 or 1.
    return float(ndtr(drift - bound)) if math.isnan(exact) else exact


def two_sided(drift: float, alpha: float, degrees: float | None) -> float:
    """Rejections in the wrong direction do not count, as in R's power.t.test."""
    return one_sided(abs(drift), alpha / 2, degrees)


def both_one_sided(first: float, second: float, alpha: float, degrees: float | None) -> float:
    """The chance that both tests of equivalence reject, integrated over the estimated deviation that they share."""
    bound = critical(alpha, degrees)
    if degrees is None:
        return max(0.0, float(ndtr(first - bound) - ndtr(bound - second)))
    low, high = np.sqrt(chdtri(degrees, [1 - 1e-13, 1e-13]) / degrees)
    # Past this deviation the interval is wider than the margins are apart.
    high = min(high, (first + second) / (2 * bound))
    if high <= low:
        return 0.0
    # With few degrees of freedom the bound is large, and the nearer test's power is a step that needs its own panel.
    step = (min(first, second) + np.array([-_STEP_REACH, _STEP_REACH])) / bound
    edges = np.unique([low, *np.clip(step, low, high), high])
    widths = np.diff(edges)[:, None]
    s = edges[:-1, None] + widths * (_NODES + 1) / 2
    half = degrees / 2
    density = 2 * np.exp(half * math.log(half) - math.lgamma(half) + (degrees - 1) * np.log(s) - half * s * s)
    inside = ndtr(first - bound * s) - ndtr(bound * s - second)
    return min(1.0, float(np.sum(widths / 2 * _WEIGHTS * density * inside)))


def least_size(field: str, power_at: Callable[[int], float], target: float, guess: float) -> int:
    """The least group size from 2. The search widens from `guess`, which is usually within a subject or two."""
    low = high = max(2, math.ceil(min(guess, MAX_SUBJECTS)))
    step = 1
    while power_at(high) < target:
        if high == MAX_SUBJECTS:
            raise InfeasibleError(field, f"needs more than the limit of {MAX_SUBJECTS:,} subjects in a group")
        low, high, step = high + 1, min(high + step, MAX_SUBJECTS), 2 * step
    if step == 1:
        while low > 2 and power_at(low - 1) >= target:
            low, high, step = max(2, low - 1 - step), low - 1, 2 * step
    return first_integer(lambda n: power_at(n) >= target, low, high - 1)


def two_sided_size(
    field: str, unit_drift: float, groups: int, alpha: float, power: float, *, known_sd: bool
) -> tuple[int, float]:
    """The size of each of several equal groups, and its power. With n in each, the drift is `unit_drift` sqrt(n)."""
    if unit_drift == 0:
        raise InfeasibleError(field, "must not be 0: no size gives power against no effect")

    def power_at(n: int) -> float:
        return two_sided(unit_drift * math.sqrt(n), alpha, None if known_sd else groups * (n - 1))

    root = (critical(alpha / 2, None) + critical(1 - power, None)) / abs(unit_drift)
    n = least_size(field, power_at, power, root * root)
    return n, power_at(n)
