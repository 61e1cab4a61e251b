"""Pooling 2 by 2 tables from their counts, with nothing added to an empty cell. None: there is no finite estimate."""

import math
from collections.abc import Sequence

from stagewise.engine.fixed_sample.effects import Effect, effect
from stagewise.engine.fixed_sample.studies import Cells
from stagewise.engine.group_sequential.endpoint import Measure


def excess(table: Cells) -> tuple[float, float]:
    """The treated arm's observed less expected events, and their hypergeometric variance (Koyama 17.4.1)."""
    a, b, c, d = table
    n = a + b + c + d
    return a - (a + b) * (a + c) / n, (a + b) * (c + d) * (a + c) * (b + d) / (n * n * (n - 1))


def peto(tables: Sequence[Cells], level: float) -> Effect | None:
    """Its statistic is also Mantel and Haenszel's test, without a continuity correction."""
    total, variance = map(sum, zip(*map(excess, tables), strict=True))
    # With very unequal arms the logarithm can pass 700, which leaves no ratio to report.
    if not variance or abs(total / variance) >= 700:
        return None
    return effect("Peto", total / variance, variance**-0.5, None, level, ratio=True)


def mantel_haenszel(tables: Sequence[Cells], measure: Measure, level: float) -> Effect | None:
    pool = {Measure.ODDS_RATIO: _odds_ratio, Measure.RATE_RATIO: _rate_ratio}.get(measure, _rate_difference)
    estimate, variance = pool(tables)
    if variance <= 0:
        return None
    return effect("Mantel-Haenszel", estimate, math.sqrt(variance), None, level, ratio=measure.is_ratio)


def _odds_ratio(tables: Sequence[Cells]) -> tuple[float, float]:
    """With the variance of Robins, Breslow and Greenland."""
    r = s = pr = mixed = qs = 0.0
    for a, b, c, d in tables:
        n = a + b + c + d
        r, s = r + a * d / n, s + b * c / n
        pr += (a + d) * a * d / n**2
        mixed += ((a + d) * b * c + (b + c) * a * d) / n**2
        qs += (b + c) * b * c / n**2
    return (math.log(r / s), (pr / r**2 + mixed / (r * s) + qs / s**2) / 2) if r and s else (0, 0)


def _rate_ratio(tables: Sequence[Cells]) -> tuple[float, float]:
    """With the variance of Greenland and Robins."""
    r = s = p = 0.0
    for a, b, c, d in tables:
        n = a + b + c + d
        r, s = r + a * (c + d) / n, s + c * (a + b) / n
        p += ((a + b) * (c + d) * (a + c) - a * c * n) / n**2
    return (math.log(r / s), p / (r * s)) if r and s else (0, 0)


def _rate_difference(tables: Sequence[Cells]) -> tuple[float, float]:
    """With the variance of Sato, Greenland and Robins, which holds for sparse tables as for large ones."""
    total = weight = p = q = 0.0
    for a, b, c, d in tables:
        treated, controls, n = a + b, c + d, a + b + c + d
        total, weight = total + (a * controls - c * treated) / n, weight + treated * controls / n
        p += (treated**2 * c - controls**2 * a + treated * controls * (controls - treated) / 2) / n**2
        q += (a * d + c * b) / (2 * n)
    variance = (total / weight * p + q) / weight**2
    return total / weight, variance if variance > 1e-12 * q / weight**2 else 0
