"""Two arms' values stage by stage, and their Welch statistics, in exact arithmetic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from typing import NamedTuple

import numpy as np

from stagewise.engine import checks
from stagewise.engine.errors import InputError, LimitError
from stagewise.engine.group_sequential.design import MAX_LOOKS
from stagewise.engine.group_sequential.quadrature import Floats

MAX_SUBJECTS = 2000
# Between these, no square of a difference overflows or underflows.
SMALLEST, LARGEST = 1e-100, 1e100
# Enough digits for sums of squares of such values to be exact.
_EXACT = Context(prec=500)


@dataclass(frozen=True, kw_only=True)
class StageData:
    """A stage's new subjects. `information_rate` is the look's time, if that is not the design's."""

    treatment: Sequence[float]
    control: Sequence[float]
    information_rate: float | None = None


class Stage(NamedTuple):
    """The pooled values of a stage. The first `treated` of them are the treatment arm's."""

    values: Floats
    treated: int


class Welch(NamedTuple):
    """The arms so far. `difference` is treatment minus control, less the null value."""

    treated: int
    controls: int
    difference: float
    standard_error: float
    degrees_of_freedom: float

    @property
    def statistic(self) -> float:
        if self.standard_error == 0:
            return math.copysign(math.inf, self.difference) if self.difference else 0.0
        return self.difference / self.standard_error


def check_value(field: str, value: object) -> None:
    if (number := checks.finite(field, value)) and not SMALLEST <= abs(number) <= LARGEST:
        raise InputError(field, f"must be 0, or from {SMALLEST:g} to {LARGEST:g} in size, not {number:g}")


def check_stages(stages: Sequence[StageData]) -> None:
    if not 1 <= len(stages) <= MAX_LOOKS:
        raise InputError("stages", f"must hold 1 to {MAX_LOOKS} stages, not {len(stages)}")
    if (subjects := sum(len(stage.treatment) + len(stage.control) for stage in stages)) > MAX_SUBJECTS:
        raise LimitError("stages", f"hold {subjects:,} subjects, past the limit of {MAX_SUBJECTS:,}")
    for index, stage in enumerate(stages):
        for arm, values in (("treatment", stage.treatment), ("control", stage.control)):
            if index == 0 and len(values) < 2:
                raise InputError(f"stages[0].{arm}", f"needs at least 2 values for a variance, not {len(values)}")
            for place, value in enumerate(values):
                check_value(f"stages[{index}].{arm}[{place}]", value)
        if not len(stage.treatment) + len(stage.control):
            raise InputError(f"stages[{index}]", "has no new subject, so the information does not increase")


def read_outcomes(stages: Sequence[StageData], null_value: float, sign: int) -> tuple[list[Stage], list[Welch]]:
    """The values under the null hypothesis, higher being better, and each look's statistic.

    A value is read as the decimal that it prints as, and centred before it is rounded again. So 1e9 + 0.1 and 0.1 give
    the same ties. Only the first stage sets the centre, which keeps later stages from moving an earlier bound.
    """
    pooled: list[Stage] = []
    looks: list[Welch] = []
    treatment: list[Decimal] = []
    control: list[Decimal] = []
    with localcontext(_EXACT):
        for stage in stages:
            treated = [sign * (_decimal(value) - _decimal(null_value)) for value in sorted(stage.treatment)]
            controls = [sign * _decimal(value) for value in sorted(stage.control)]
            if not pooled:
                centre = sorted(treated + controls)[len(treated + controls) // 2]
            pooled.append(Stage(np.array([float(value - centre) for value in treated + controls]), len(treated)))
            treatment += treated
            control += controls
            looks.append(_welch(treatment, control))
    return pooled, looks


def _decimal(value: float) -> Decimal:
    return Decimal(repr(float(value)))


def _welch(treatment: list[Decimal], control: list[Decimal]) -> Welch:
    m, n = len(treatment), len(control)
    first, second = _variance_of_mean(treatment), _variance_of_mean(control)
    total = first + second
    degrees = 1 / ((first / total) ** 2 / (m - 1) + (second / total) ** 2 / (n - 1)) if total else m + n - 2
    return Welch(m, n, float(n * sum(treatment) - m * sum(control)) / (m * n), math.sqrt(total), degrees)


def _variance_of_mean(values: list[Decimal]) -> float:
    n = len(values)
    return float(n * sum(value * value for value in values) - sum(values) ** 2) / (n * n * (n - 1))
