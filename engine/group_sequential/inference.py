"""A trial's decision and inference, from each look's estimate and standard error (Koyama 13.6 and 13.7)."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

from stagewise.engine import checks
from stagewise.engine.errors import InputError, LimitError
from stagewise.engine.group_sequential.analysis import (
    AnalysedLook,
    ConditionalPower,
    Estimates,
    Inference,
    Look,
    LookBounds,
)
from stagewise.engine.group_sequential.crossing import Bounds, conditional_power
from stagewise.engine.group_sequential.design import Design
from stagewise.engine.group_sequential.observed import (
    Course,
    alpha_spent,
    binding,
    course_of,
    observed_rates,
    remaining_rates,
)
from stagewise.engine.group_sequential.ordering import (
    Ordering,
    at_least_as_high,
    bias_adjusted,
    limits_and_median,
    null_probability,
)
from stagewise.engine.group_sequential.prediction import predictive_power
from stagewise.engine.group_sequential.repeated import repeated_p_value
from stagewise.engine.group_sequential.umvue import umvue
from stagewise.engine.progress import Progress, silent
from stagewise.engine.results import Decision, Interval

MAX_Z = 10_000
MAX_EFFECTS = 100
_REJECTIONS = (Decision.EFFICACY, Decision.HARM)


def infer(
    design: Design,
    looks: Sequence[Look],
    *,
    max_information: float,
    final_look: bool = False,
    confidence_level: float = 0.95,
    ordering: Ordering = Ordering.STAGEWISE,
    effects: Sequence[float] = (),
    overruled: Sequence[int] = (),
    progress: Progress = silent,
) -> Inference:
    """Analyse the looks so far. Conditional power is also given at each of `effects`.

    The last look spends all the alpha that is left if `final_look` is set or it reaches `max_information`.
    The trial went on at the looks numbered in `overruled`, from 1: inference after a stop leaves out the bounds that
    they crossed, and later bounds stay as they are.
    """
    checks.between("confidence_level", confidence_level, 1e-6, 0.999999)
    ordering = checks.choice("ordering", ordering, Ordering)
    rates = observed_rates(design, [look.information for look in looks], max_information)
    if len(effects) > MAX_EFFECTS:
        raise LimitError("effects", f"has {len(effects):,} values, past the limit of {MAX_EFFECTS}")
    # From here on higher is better, the null value is 0, and the maximum information is 1.
    unit, last = design.direction.sign / math.sqrt(max_information), len(looks) - 1
    thetas = [_standardized(design, f"effects[{i}]", effect, unit) for i, effect in enumerate(effects)]
    zs = [
        _standardized(design, f"looks[{i}].estimate", look.estimate, design.direction.sign * look.standard_error)
        for i, look in enumerate(looks)
    ]
    final = final_look or rates[-1] >= 1
    course = course_of(design, rates if final else rates + remaining_rates(design, rates), True)
    passed = [checks.count(f"overruled[{i}]", number, 1, last) - 1 for i, number in enumerate(overruled)]
    decisions = _decisions(design, course.bounds, zs, passed)
    schedule, analysed = _schedule(design, course.bounds, looks, max_information), []
    for index, look in enumerate(looks):
        progress(index / (last + 2))
        analysed.append(_analysed(design, course, index, look, zs[index], decisions[index], schedule[index]))
    progress((last + 1) / (last + 2))

    def effect(theta: float) -> float:
        return design.null_value + unit * theta

    decision, estimates, p_value, interval = decisions[-1], Estimates(mle=looks[-1].estimate), None, None
    if decision is not Decision.CONTINUE:
        followed = _without(course.bounds, {look: decisions[look] for look in passed})
        p_value, interval, adjusted = _after_stop(design, followed, zs, ordering, confidence_level, effect)
        p_value = _on_its_side(p_value, design.alpha, decision)
        estimates = Estimates(mle=looks[-1].estimate, **adjusted)
    may_go_on = not final and not _must_stop(design, decision)
    return Inference(
        design=design,
        decision=decision,
        looks=tuple(analysed),
        remaining_looks=tuple(schedule[last + 1 :]) if may_go_on else (),
        design_effect=effect(course.plan.drift),
        estimates=estimates,
        p_value=p_value,
        interval=interval,
        conditional_power=_conditional_power(course, last, zs[-1], thetas) if may_go_on else None,
        predictive_power=predictive_power(course.bounds, last, zs[-1]) if may_go_on else None,
        notes=tuple(_notes(design, analysed, p_value, ordering, final, may_go_on)),
    )


def _standardized(design: Design, field: str, effect: float, unit: float) -> float:
    z = (checks.finite(field, effect) - design.null_value) / unit
    if abs(z) > MAX_Z:
        raise LimitError(field, f"is {abs(z):.3g} standard errors from the null value, past the limit of {MAX_Z:,}")
    return z


def _decisions(design: Design, bounds: Bounds, zs: Sequence[float], passed: Sequence[int]) -> list[Decision]:
    decisions: list[Decision] = []
    for look, z in enumerate(zs):
        if look and look - 1 not in passed and _must_stop(design, decisions[-1]):
            bound = "binding futility" if decisions[-1] is Decision.FUTILITY else decisions[-1].value
            raise InputError(f"looks[{look}]", f"comes after the trial stopped: look {look} crossed its {bound} bound")
        size = abs(z) if bounds.two_sided else z
        if size >= bounds.efficacy[look]:
            decisions.append(Decision.HARM if size != z else Decision.EFFICACY)
        else:
            decisions.append(Decision.FUTILITY if size <= bounds.futility[look] else Decision.CONTINUE)
    return decisions


def _without(bounds: Bounds, crossed: Mapping[int, Decision]) -> Bounds:
    efficacy, futility = bounds.efficacy.copy(), bounds.futility.copy()
    for look, decision in crossed.items():
        if decision in _REJECTIONS:
            efficacy[look] = math.inf
        elif decision is Decision.FUTILITY:
            futility[look] = -math.inf
    return bounds._replace(efficacy=efficacy, futility=futility)


def _must_stop(design: Design, decision: Decision) -> bool:
    return decision in _REJECTIONS or (decision is Decision.FUTILITY and design.binding_futility)


def _schedule(design: Design, bounds: Bounds, looks: Sequence[Look], max_information: float) -> list[LookBounds]:
    sign, spent = design.direction.sign, alpha_spent(design, bounds).tolist()
    columns = zip(bounds.information.tolist(), bounds.efficacy.tolist(), bounds.futility.tolist(), strict=True)
    return [
        LookBounds(
            information=looks[look].information if look < len(looks) else rate * max_information,
            information_rate=rate,
            efficacy_z=sign * efficacy if math.isfinite(efficacy) else None,
            futility_z=sign * futility if design.futility and math.isfinite(futility) else None,
            cumulative_alpha=min(design.alpha, design.sides * spent[look]),
        )
        for look, (rate, efficacy, futility) in enumerate(columns)
    ]


def _analysed(
    design: Design, course: Course, index: int, look: Look, z: float, decision: Decision, bounds: LookBounds
) -> AnalysedLook:
    interval = p_value = None
    if bounds.efficacy_z is not None:
        half = max(0.0, design.direction.sign * bounds.efficacy_z) * look.standard_error
        interval = Interval(look.estimate - half, look.estimate + half)
        p_value = _on_its_side(repeated_p_value(design, course, index, z), design.alpha, decision)
    return AnalysedLook(
        **vars(bounds),
        z=design.direction.sign * z,
        decision=decision,
        repeated_interval=interval,
        repeated_p_value=p_value,
    )


def _on_its_side(p_value: float, alpha: float, decision: Decision) -> float:
    """A z on the bound has a p-value of alpha but for numerical error, which must not contradict the decision."""
    if not math.isclose(p_value, alpha, rel_tol=1e-7):
        return p_value
    return min(p_value, alpha) if decision in _REJECTIONS else max(p_value, math.nextafter(alpha, 1))


def _after_stop(
    design: Design,
    bounds: Bounds,
    zs: Sequence[float],
    ordering: Ordering,
    level: float,
    effect: Callable[[float], float],
) -> tuple[float, Interval, dict[str, float]]:
    """The p-value, interval and adjusted estimates. A futility bound that is not binding counts only where it stops."""
    look, rule = len(zs) - 1, binding(design, bounds)
    # Two-sided bounds are symmetric, so a low z is analysed as its mirror image.
    side = -1 if bounds.two_sided and zs[-1] < 0 else 1
    z = side * zs[-1]
    if z < bounds.efficacy[look]:
        rule.futility[look] = bounds.futility[look]
    outcomes = at_least_as_high(rule, look, z, ordering)
    upper_tail = null_probability(outcomes)
    low, median, high = (effect(side * theta) for theta in limits_and_median(outcomes, level, look, z, ordering))
    estimates = {
        "median_unbiased": median,
        "bias_adjusted": effect(side * bias_adjusted(rule, z / math.sqrt(bounds.information[look]))),
        "umvue": effect(side * umvue(rule, look, z)),
    }
    return min(1.0, design.sides * upper_tail), Interval(min(low, high), max(low, high)), estimates


def _conditional_power(course: Course, look: int, z: float, thetas: Sequence[float]) -> ConditionalPower:
    trend = z / math.sqrt(course.bounds.information[look])
    null, alternative, observed, *given = (
        conditional_power(course.bounds, look, z, theta) for theta in (0.0, course.plan.drift, trend, *thetas)
    )
    return ConditionalPower(null=null, alternative=alternative, observed=observed, given=tuple(given))


def _notes(
    design: Design,
    looks: Sequence[AnalysedLook],
    p_value: float | None,
    ordering: Ordering,
    final: bool,
    may_go_on: bool,
) -> Iterator[str]:
    def numbers(chosen: Callable[[AnalysedLook], bool], among: Sequence[AnalysedLook] = looks) -> str:
        return ", ".join(str(number) for number, look in enumerate(among, 1) if chosen(look))

    if absent := numbers(lambda look: look.efficacy_z is None):
        yield (
            f"There is no efficacy bound at look {absent}, and so no repeated interval or p-value: it is skipped or "
            "has no alpha to spend."
        )
    if design.futility and (absent := numbers(lambda look: look.futility_z is None)):
        yield f"There is no futility bound at look {absent}: it is skipped, unplanned, or has no beta to spend."
    passed = numbers(lambda look: look.decision is Decision.FUTILITY, looks[:-1])
    if passed and not design.binding_futility:
        yield f"The trial went on past the futility bound at look {passed}, which is not binding."
    if design.binding_futility:
        yield "Repeated intervals use bounds that count on binding futility, so they may cover less often than stated."
    if final and (rate := looks[-1].information_rate) != 1:
        yield f"The final look has {100 * rate:.6g}% of the maximum information, and spends all the alpha that is left."
    if p_value is None:
        yield "The p-value, the interval and the adjusted estimates exist only after a stop."
        return
    if may_go_on:
        yield (
            "The futility bound is not binding. The p-value, interval and adjusted estimates hold if the trial stops "
            "here, and the conditional and predictive power if it goes on."
        )
    else:
        yield "The rule says to stop at this look, so there is no conditional or predictive power."
    if not final and ordering is not Ordering.STAGEWISE:
        yield "This ordering depends on the looks that did not take place, which are taken as planned."
    if ordering is Ordering.SCORE:
        yield (
            "Under the score ordering a larger effect need not give a higher outcome. The interval holds every effect "
            "that is not rejected and may be wide, and the median estimate can lie far from the MLE."
        )
    if (p_value <= design.alpha) != (looks[-1].decision in _REJECTIONS):
        yield "The p-value and the decision fall on different sides of alpha. The decision stands."
