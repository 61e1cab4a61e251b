"""Against a direct integration of two looks' joint density, scanned over the effect."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from stagewise.engine import group_sequential as gs

FIRST = 0.25
DESIGN = gs.Design(alpha=0.025, information_rates=[FIRST, 1], efficacy=gs.Boundary(gs.BoundaryFamily.POCOCK_SPENDING))


def at_least(score, theta, bound):
    """The chance of stopping with this score or more, where the maximum information is 1."""
    first, edge = stats.norm(theta * FIRST, math.sqrt(FIRST)), bound * math.sqrt(FIRST)
    grid = np.linspace(min(edge, first.mean()) - 5, edge, 4001)
    later = first.pdf(grid) * stats.norm.sf(score, grid + theta * (1 - FIRST), math.sqrt(1 - FIRST))
    return first.sf(max(edge, score)) + integrate.simpson(later, x=grid)


def roots(score, chance, bound):
    def excess(theta):
        return at_least(score, theta, bound) - chance

    thetas = np.arange(-4, 25, 0.25)
    changes = np.flatnonzero(np.diff(np.sign([excess(theta) for theta in thetas])))
    return [optimize.brentq(excess, thetas[i], thetas[i + 1]) for i in changes]


@pytest.mark.parametrize(
    ("z", "level", "counts"), [(1.0, 0.95, [1, 1, 1]), (2.0, 0.2, [1, 3, 3]), (2.3, 0.95, [1, 3, 1])]
)
def test_the_interval_holds_every_effect_that_is_not_rejected(z, level, counts):
    looks = [gs.Look(1.0, 1 / math.sqrt(FIRST)), gs.Look(z, 1.0)]
    result = gs.infer(DESIGN, looks, max_information=1, ordering=gs.Ordering.SCORE, confidence_level=level)
    bound = result.looks[0].efficacy_z
    lowers, medians, uppers = (roots(z, chance, bound) for chance in ((1 - level) / 2, 0.5, (1 + level) / 2))
    assert [len(lowers), len(medians), len(uppers)] == counts
    assert (result.interval.lower, result.interval.upper) == pytest.approx((lowers[0], uppers[-1]), abs=1e-6)
    assert result.estimates.median_unbiased == pytest.approx(medians[0], abs=1e-6)
    assert any("score ordering" in note for note in result.notes)
