"""A design's rule, and its power and expected size at a known standard deviation (Koyama 14.4)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from stagewise.engine.adaptive.design import Design, SizeRule
from stagewise.engine.adaptive.quadrature import QUADRATURE
from stagewise.engine.adaptive.sizing import FARTHEST_Z, Rule, solve
from stagewise.engine.progress import Progress, silent
from stagewise.engine.results import Characteristics


@dataclass(frozen=True, kw_only=True)
class RulePoint:
    """What follows one first-stage z, on the data's own scale. `n` is cumulative and per arm."""

    z: float
    conditional_error: float
    conditional_power: float
    critical_z: float
    n: int


@dataclass(frozen=True, kw_only=True)
class CurvePoint:
    """The design at one true difference. `expected_n` counts both arms."""

    effect: float
    power: float
    early_efficacy: float
    early_futility: float
    expected_n: float


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """A bound that never stops is infinite. `level` is the largest type I error, whatever size is chosen."""

    design: Design
    efficacy_z: float
    futility_z: float
    error_constant: float
    level: float
    power_start: float | None
    power_slope: float | None
    power_lift: float | None
    characteristics: Characteristics
    rule: tuple[RulePoint, ...]
    curve: tuple[CurvePoint, ...]
    notes: tuple[str, ...]


def compute(design: Design, *, effects: Sequence[float] = (), progress: Progress = silent) -> Evaluation:
    """Solve the design. The curve is at `effects`, by default from the null value to 1.5 times the alternative."""
    wanted, rule, curve = design.effects(effects, [step / 20 for step in range(31)]), solve(design), []
    for index, effect in enumerate(wanted):
        progress(index / len(wanted))
        curve.append(_curve_point(rule, effect))
    null, alternative = _curve_point(rule, design.null_value), _curve_point(rule, design.alternative)
    sign, linear = design.direction.sign, design.size_rule is SizeRule.LINEAR_POWER
    # The size peaks at the futility bound, where the promising zone begins, or between them and the efficacy bound.
    zs = np.append(np.linspace(*_span(rule, 8), 4001), max(rule.promising, rule.error.futility, -FARTHEST_Z))
    return Evaluation(
        design=design,
        efficacy_z=sign * rule.error.efficacy,
        futility_z=sign * rule.error.futility,
        error_constant=rule.error.constant,
        level=rule.error.level(),
        power_start=None if design.size_rule is SizeRule.FIXED else rule.start,
        power_slope=rule.slope if linear else None,
        power_lift=rule.lift if linear else None,
        characteristics=Characteristics(
            type1_error=null.power,
            power=alternative.power,
            max_n=2 * (design.first_n + int(np.max(rule.second_n(zs)))),
            expected_n_null=null.expected_n,
            expected_n_alt=alternative.expected_n,
            early_stop_null=null.early_efficacy + null.early_futility,
            early_stop_alt=alternative.early_efficacy + alternative.early_futility,
            null_method=QUADRATURE,
            alt_method=QUADRATURE,
        ),
        rule=tuple(_rule_points(rule)),
        curve=tuple(curve),
        notes=tuple(_notes(design, alternative.power)),
    )


def _span(rule: Rule, reach: float) -> tuple[float, float]:
    """The z that go on, with `reach` standing in for a bound that is absent."""
    low, high = rule.error.futility, rule.error.efficacy
    return low if math.isfinite(low) else 2 - reach, high if math.isfinite(high) else 2 + reach


def _rule_points(rule: Rule) -> Iterator[RulePoint]:
    design, zs = rule.error.design, np.linspace(*_span(rule, 3), 81)
    sizes, sign = rule.second_n(zs), design.direction.sign
    powers = rule.conditional_power(zs, design.drift(design.alternative))
    for z, size, critical, power in zip(zs, sizes, rule.error.critical_at(zs, sizes), powers, strict=True):
        yield RulePoint(
            z=sign * float(z),
            conditional_error=float(ndtr(-critical)),
            conditional_power=float(power),
            critical_z=sign * float(critical),
            n=design.first_n + int(size),
        )


def _curve_point(rule: Rule, effect: float) -> CurvePoint:
    design = rule.error.design
    drift = design.drift(effect)
    return CurvePoint(
        effect=effect,
        power=rule.power(drift),
        early_efficacy=rule.early_efficacy(drift),
        early_futility=float(ndtr(rule.error.futility - math.sqrt(design.first_n) * drift)),
        expected_n=2 * (design.first_n + rule.going_on(rule.second_n, drift)),
    )


def _notes(design: Design, power: float) -> Iterator[str]:
    if not design.known_sd:
        yield (
            "Power and sizes take the standard deviation as known. The trial estimates it, so its size can reach the "
            "cap and its power differs: simulate it. The level holds either way."
        )
    if design.has_futility and not design.binding_futility:
        yield "The type I error and the curves assume that the futility bound is obeyed. The level does not."
    if power < design.power - 1e-4:
        yield f"This size rule gives a power of {power:.4f}, below the {design.power:g} wanted."
