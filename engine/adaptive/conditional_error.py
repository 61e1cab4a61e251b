"""The first stage's bounds and the conditional error function A(z1, 0) (Koyama 14.4). Higher z is better."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from stagewise.engine import checks
from stagewise.engine.adaptive.design import Design, ErrorFunction
from stagewise.engine.adaptive.quadrature import Floats, expectation
from stagewise.engine.errors import InfeasibleError, InputError
from stagewise.engine.inversion import solve_increasing

# Each constant's range, from the end that spends least to the end that spends most.
_RANGES = {
    ErrorFunction.INVERSE_NORMAL: (20.0, -20.0),
    ErrorFunction.CHEN_DEMETS_LAN: (20.0, -20.0),
    ErrorFunction.FISHER: (1e-30, 1.0),
    ErrorFunction.PROSCHAN_HUNSBERGER: (20.0, 0.0),
    ErrorFunction.FLAT: (0.0, 1.0),
    ErrorFunction.QUADRATIC: (0.0, 1e4),
}
_SAME_LEVEL = 1e-7
_CLOSING_IN = np.append(0.5 ** np.arange(1, 25), 0)


def z_of(tail: Any) -> Any:
    """The z with this upper tail, kept finite."""
    return -ndtri(np.clip(tail, 1e-300, 1 - 1e-16))


@dataclass(frozen=True)
class ConditionalError:
    """Stage 1 stops at z <= `futility` or z >= `efficacy`, and stage 2 rejects at z2 >= `critical(z1)`."""

    design: Design
    futility: float
    constant: float

    @property
    def efficacy(self) -> float:
        if self.design.error_function is ErrorFunction.PROSCHAN_HUNSBERGER:
            return self.constant
        if self.design.early_alpha is not None:
            return float(z_of(self.design.early_alpha))
        # A first p-value below Fisher's bound on the product rejects whatever follows.
        return float(z_of(self.constant)) if self.design.error_function is ErrorFunction.FISHER else math.inf

    @property
    def binding(self) -> float:
        """The futility bound that the level may count on."""
        return self.futility if self.design.binding_futility else -math.inf

    @property
    def planned_second_n(self) -> int:
        assert self.design.planned_n is not None
        return self.design.planned_n - self.design.first_n

    @property
    def bends(self) -> Floats:
        """Panel edges that close in on where the quadratic function starts and reaches 1, as c(z1) is steep there."""
        if self.design.error_function is not ErrorFunction.QUADRATIC or not self.constant:
            return np.empty(0)
        width = math.sqrt((1 - (self.design.error_start or 0)) / self.constant)
        edges: Floats = self.futility + width * np.concatenate([_CLOSING_IN, 1 - _CLOSING_IN])
        return edges

    def critical(self, z: Any) -> Any:
        """Koyama's c(z1), which never rises with z1."""
        match self.design.error_function:
            case ErrorFunction.FISHER:
                return -ndtri_exp(np.minimum(math.log(self.constant) - log_ndtr(-z), -1e-300))
            case ErrorFunction.PROSCHAN_HUNSBERGER:
                return np.sqrt(self.constant**2 - np.clip(z, 0, self.constant) ** 2)
            case ErrorFunction.FLAT:
                return z_of(self.constant + np.zeros_like(z))
            case ErrorFunction.QUADRATIC:
                return z_of((self.design.error_start or 0) + self.constant * np.maximum(z - self.futility, 0) ** 2)
        return self._weighted(z, self.planned_second_n)

    def critical_at(self, z: Any, second_n: Any) -> Any:
        """The same once the size is known. Chen, DeMets and Lan weight all subjects alike.

        At the sizes that their rule allows, that is the stricter test. At others, the planned weights keep the level.
        """
        if self.design.error_function is ErrorFunction.CHEN_DEMETS_LAN:
            return np.maximum(self.critical(z), self._weighted(z, second_n))
        return self.critical(z)

    def level(self, eased: float = 0.0) -> float:
        """The type I error under any choice of size, with every critical value lowered by `eased`."""

        def error(z: Floats) -> Floats:
            return np.asarray(ndtr(eased - self.critical(z)))

        return float(ndtr(-self.efficacy)) + expectation(error, 0, self.binding, self.efficacy, self.bends)

    def slack(self) -> float:
        """How much lower the critical values could be, if a given constant leaves alpha unspent."""
        return 0.0 if self.design.error_constant is None else solve_increasing(self.level, self.design.alpha, 0, 50)

    def _weighted(self, z: Any, second_n: Any) -> Any:
        first_n = self.design.first_n
        return (self.constant * np.sqrt(first_n + second_n) - math.sqrt(first_n) * z) / np.sqrt(second_n)


def conditional_error(design: Design) -> ConditionalError:
    """The function that spends alpha, or the one with the design's own constant if that spends no more."""
    least, most = _RANGES[design.error_function]
    strictest = ConditionalError(design, _futility(design), least)
    if design.error_constant is not None:
        constant = checks.between("design.error_constant", design.error_constant, *sorted((least, most)))
        given = replace(strictest, constant=constant)
        _refuse_excess("design.error_constant", given)
        return given
    _refuse_excess("design.error_start", strictest)
    share = solve_increasing(
        lambda share: replace(strictest, constant=least + share * (most - least)).level(), design.alpha, 0, 1
    )
    solved = replace(strictest, constant=least + share * (most - least))
    if not math.isclose(solved.level(), design.alpha, rel_tol=1e-6):
        raise InfeasibleError("design.error_function", "cannot spend all of `alpha` between the first stage's bounds")
    return solved


def _futility(design: Design) -> float:
    if design.early_beta is not None:
        field = "design.early_beta"
        bound = math.sqrt(design.first_n) * design.drift(design.alternative) + float(ndtri(design.early_beta))
    elif design.futility_p is not None:
        field, bound = "design.futility_p", float(z_of(design.futility_p)) + 0.0
    else:
        return -math.inf
    if (p_value := ndtr(-bound)) <= design.alpha * (1 + 1e-6):
        raise InputError(field, f"stops for futility from a p-value of {p_value:.4g}, which must be above `alpha`")
    if design.error_function is ErrorFunction.PROSCHAN_HUNSBERGER and bound < 0:
        raise InputError(field, f"stops from a p-value of {p_value:.4g}; Proschan and Hunsberger's needs at most 0.5")
    return bound


def _refuse_excess(field: str, function: ConditionalError) -> None:
    level, alpha = function.level(), function.design.alpha
    if level > alpha * (1 + _SAME_LEVEL):
        raise InputError(
            field, f"gives a conditional error function whose type I error, {level:.7g}, exceeds `alpha` ({alpha:g})"
        )
