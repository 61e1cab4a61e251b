"""How extreme a trial that reached stage 2 is (Koyama 14.6).

Early rejections come first and binding futility stops last. Between them, trials rank by how far z2 is past its
critical value, or for Fisher's test by the product of the p-values. Centring z2 on a trial value of the effect makes
it standard normal whatever size was chosen, so the ranking can be inverted without knowing the size rule.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtr

from stagewise.engine.adaptive.conditional_error import ConditionalError, z_of
from stagewise.engine.adaptive.design import ErrorFunction
from stagewise.engine.adaptive.quadrature import Floats, expectation
from stagewise.engine.adaptive.sizing import Rule
from stagewise.engine.adaptive.stages import Evidence
from stagewise.engine.inversion import solve_increasing


def tail(error: ConditionalError, first: Evidence, second: Evidence, gain: float, handicap: float = 0.0) -> float:
    """The chance, at this true gain, of a result at least as high, once `handicap` is taken from z2."""
    z1, z2 = first.z(), second.z(gain) - handicap
    mean, kink = z1 - first.z(gain), math.inf
    by_product = error.design.error_function is ErrorFunction.FISHER and error.design.error_constant is None
    log_product, excess = log_ndtr(-z1) + log_ndtr(-z2), z2 - error.critical(z1)
    if by_product:
        kink = float(z_of(math.exp(log_product)))

    def as_high(z: Floats) -> Floats:
        if by_product:
            return np.asarray(np.exp(np.minimum(log_product - log_ndtr(-z), 0)))
        return np.asarray(ndtr(-error.critical(z) - excess))

    later = expectation(as_high, mean, error.binding, error.efficacy, kink, error.bends)
    return min(1.0, float(ndtr(mean - error.efficacy)) + later)


def gain_at(chance_of: Callable[[float], float], chance: float, first: Evidence, second: Evidence) -> float:
    """Where a tail probability, which rises with the gain, equals `chance`."""
    centre, reach = (first.gain + second.gain) / 2, 4 * max(first.standard_error, second.standard_error)
    for _ in range(100):
        if chance_of(centre - reach) < chance < chance_of(centre + reach):
            break
        reach *= 2
    return centre + reach * solve_increasing(lambda share: chance_of(centre + reach * share), chance, -1, 1)


def size_rule_p_value(rule: Rule, first: Evidence, second: Evidence) -> float:
    """Koyama's own: trials rank by the null value that they would just reject, at the sizes that the rule gives."""
    error = rule.error
    just_rejected = (second.z() - error.critical_at(first.z(), second.n)) / math.sqrt(second.n)
    later = expectation(
        lambda z: rule.conditional_power(z, -just_rejected), 0, error.binding, error.efficacy, rule.steps
    )
    return min(1.0, rule.early_efficacy(0) + later)
