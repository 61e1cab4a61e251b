import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from stagewise.engine import InfeasibleError, InputError, group_sequential
from stagewise.engine.adaptive import Design, Stage, compute, infer, simulate

norm = stats.norm
KOYAMA = {"alpha": 0.025, "alternative": 1, "sd": 4, "known_sd": True, "first_n": 135, "max_n": 500}
KOYAMA |= {"early_alpha": 0.01, "early_beta": 0.025, "binding_futility": True}
SMALL = {"alpha": 0.025, "alternative": 3, "sd": 4, "first_n": 20, "planned_n": 50, "max_n": 120}
BINDING = {"futility_p": 0.5, "binding_futility": True}
FUNCTIONS = {
    "inverse normal": {"early_alpha": 0.01, **BINDING},
    "no stops": {},
    "fisher": {"error_function": "fisher", **BINDING},
    "circular": {"error_function": "proschan_hunsberger", **BINDING},
    "flat": {"error_function": "flat", "early_alpha": 0.01, **BINDING},
    "quadratic": {"error_function": "quadratic", "error_start": 0.002, "early_alpha": 0.01, **BINDING},
}
CAUTIOUS = {
    "chen": {"error_function": "chen_demets_lan"},
    "unspent": {"error_constant": 2.3},
    "unspent fisher": {"error_function": "fisher", "error_constant": 0.002},
    "not binding": {"futility_p": 0.3, "early_alpha": 0.005},
}


def stage(n, z, sd=4.0):
    return Stage(control_n=n, treatment_n=n, difference=z * sd * math.sqrt(2 / n), sd=sd)


def test_koyamas_flat_design():
    found = compute(Design(**KOYAMA, error_function="flat"), effects=[0, 0.5, 1])
    assert (found.futility_z, found.efficacy_z) == pytest.approx((0.094, 2.326), abs=5e-4)
    assert found.error_constant == pytest.approx(0.0331, abs=5e-5)
    assert found.power_start == pytest.approx(0.871, abs=5e-4)
    # The printed 1.837 is the z of 0.0331 after rounding.
    goes_on = 0.99 - norm.cdf(math.sqrt(135 / 32) + norm.ppf(0.025))
    assert found.rule[0].critical_z == pytest.approx(norm.isf(0.015 / goes_on))
    assert {point.n for point in found.rule} == {417}
    assert [point.early_futility for point in found.curve] == pytest.approx([0.538, 0.175, 0.025], abs=6e-4)
    assert [point.power for point in found.curve] == pytest.approx([0.025, 0.360, 0.900], abs=6e-4)
    assert [point.expected_n / 2 for point in found.curve] == pytest.approx([262.5, 340.1, 299.1], abs=0.2)


def test_koyamas_quadratic_and_linear_design():
    shapes = {"error_function": "quadratic", "error_start": 0.002, "size_rule": "linear_power"}
    found = compute(Design(**KOYAMA, **shapes, conditional_power=0.75), effects=[0, 0.5, 1])
    # The slope is printed as 1.004.
    assert (found.error_constant, found.power_slope) == pytest.approx((0.0389, 0.0866), abs=5e-5)
    assert found.characteristics.max_n == 1000
    # The second stage's column: the printed power of 0.360 is not the sum of its 0.097 and 0.264.
    later = [point.power - point.early_efficacy for point in found.curve]
    assert later == pytest.approx([0.015, 0.264, 0.507], abs=1e-3)
    # By a 20,000-point midpoint sum of his formulas, with sizes rounded up. He prints 264.2, 318.4 and 264.7.
    assert [point.expected_n / 2 for point in found.curve] == pytest.approx([264.723, 319.490, 265.682], abs=0.01)


def test_the_circular_function_against_adaptive_quadrature():
    def level(k):
        return norm.sf(k) + integrate.quad(lambda z: norm.sf(math.sqrt(k * k - z * z)) * norm.pdf(z), 0, k)[0]

    found = compute(Design(**SMALL, **FUNCTIONS["circular"]), effects=[0])
    assert found.efficacy_z == pytest.approx(optimize.brentq(lambda k: level(k) - 0.025, 2, 3), abs=1e-7)


def test_chen_demets_lan_raises_the_size_only_when_promising():
    design = Design(**SMALL | {"planned_n": 40}, known_sd=True, size_rule="current_trend", **CAUTIOUS["chen"])
    za = norm.isf(0.025)
    below, above = (infer(design, [stage(20, za / math.sqrt(2) + d)]).second_stage for d in (-1e-6, 0.4))
    assert (below.n, below.trend_power) == (40, pytest.approx(0.5, abs=1e-5))
    # Koyama's A_CDL.
    assert below.conditional_error == pytest.approx(norm.sf(math.sqrt(2) * za - za / math.sqrt(2)), abs=1e-6)
    z1, n = za / math.sqrt(2) + 0.4, above.n
    assert (math.sqrt(20) * z1 + math.sqrt(n - 20) * above.critical_z) / math.sqrt(n) == pytest.approx(za)
    powers = [norm.cdf((z1 * m / math.sqrt(20) - za * math.sqrt(m)) / math.sqrt(m - 20)) for m in (n - 1, n)]
    assert powers[0] < 0.9 <= powers[1]


# rpact 4.5: getDesignInverseNormal(informationRates = c(0.4, 1), typeOfDesign = "asUser", userAlphaSpending =
# c(0.01, 0.025), futilityBounds = 0, bindingFutility = TRUE), getDesignFisher(method = "userDefinedAlpha", ...) and
# getDesignFisher(alpha0Vec = 0.5), with getConditionalRejectionProbabilities and getFinalPValue.
@pytest.mark.parametrize(
    ("options", "constant", "error", "p_value"),
    [
        (FUNCTIONS["inverse normal"], 2.084417529, 0.06810477507, 0.01281011455),
        ({"error_function": "fisher", "early_alpha": 0.01}, 0.003257208614, 0.04609004413, 0.01423709016),
        (
            {"error_function": "fisher", "early_alpha": 0.016870306914, **BINDING},
            0.002398809657,
            0.03394355598,
            0.01998848118,
        ),
    ],
)
def test_combination_tests_agree_with_rpact(options, constant, error, p_value):
    design = Design(**SMALL, **options)
    stages = [Stage(control_n=n, treatment_n=n, difference=d, sd=sd) for n, d, sd in ((20, 1.9, 4), (45, 2.1, 4.4))]
    found = infer(design, stages)
    assert norm.sf(found.stage_z) == pytest.approx([0.07067054666, 0.01301917816])
    assert compute(design, effects=[0]).error_constant == pytest.approx(constant, rel=1e-6)
    assert (found.second_stage.conditional_error, found.p_value) == pytest.approx((error, p_value), abs=1e-7)


@pytest.mark.parametrize("name", FUNCTIONS | CAUTIOUS)
def test_simulation_confirms_the_level_and_the_curves(name):
    design = Design(**SMALL, **(FUNCTIONS | CAUTIOUS)[name], size_rule="current_trend", known_sd=True)
    solved = compute(design, effects=[0, 2])
    for exact, drawn in zip(solved.curve, simulate(design, effects=[0, 2]).points, strict=True):
        assert drawn.power == pytest.approx(exact.power, abs=4 * drawn.method.standard_error)
        assert drawn.expected_n == pytest.approx(exact.expected_n, rel=0.01)
    # With t tests, the level needs neither the right standard deviation nor large stages.
    (null,) = simulate(replace(design, known_sd=False, first_n=4), effects=[0], true_sd=7).points
    if name in FUNCTIONS:
        assert solved.curve[0].power == pytest.approx(0.025, abs=1e-8)
        assert null.power == pytest.approx(0.025, abs=4 * null.method.standard_error)
    else:
        assert solved.curve[0].power < 0.025 and null.power < 0.025 + 3 * null.method.standard_error


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(list(FUNCTIONS | CAUTIOUS)),
    st.floats(-1, 3),
    st.floats(-0.3, 0.3),
    st.integers(3, 200),
    st.booleans(),
)
def test_inference_agrees_with_the_decision(name, z1, past, n2, known):
    design = Design(**SMALL, **(FUNCTIONS | CAUTIOUS)[name], size_rule="current_trend", known_sd=known)
    critical = infer(design, [stage(20, z1), stage(n2, 0)]).second_stage.critical_z
    found = infer(design, [stage(20, z1), stage(n2, np.clip(critical, -8, 8) + (past or 0.01))])
    assert (found.decision == "efficacy") == (found.p_value <= 0.025)
    assert abs(found.interval.lower) < 1e-7 or (found.decision == "efficacy") == (found.interval.lower > 0)
    assert found.interval.lower < found.median_unbiased < found.interval.upper


def test_at_the_planned_size_the_ordering_is_stagewise():
    design = Design(**SMALL, early_alpha=0.01, known_sd=True, size_rule="fixed")
    found = infer(design, [stage(20, 1.2), stage(30, 2.0)])
    spending = group_sequential.Boundary("user_spending", values=[0.01, 0.025])
    looks = [
        group_sequential.Look(d, 4 * math.sqrt(2 / n)) for d, n in ((stage(20, 1.2).difference, 20), (found.mle, 50))
    ]
    twin = group_sequential.Design(alpha=0.025, information_rates=[0.4, 1], efficacy=spending)
    other = group_sequential.infer(twin, looks, max_information=50 / 32, final_look=True)
    assert (found.p_value, found.size_rule_p_value) == pytest.approx((other.p_value,) * 2, abs=1e-8)
    assert vars(found.interval) == pytest.approx(vars(other.interval), abs=1e-6)
    assert found.median_unbiased == pytest.approx(other.estimates.median_unbiased, abs=1e-6)


@pytest.mark.parametrize("name", ["fisher", "quadratic"])
def test_the_limits_have_their_tail_probabilities_under_adaptation(name):
    design = Design(**SMALL, **FUNCTIONS[name], known_sd=True, size_rule="current_trend")
    found, solved = infer(design, [stage(20, 1.1), stage(70, 1.9)]), compute(design, effects=[0])
    noise = np.random.default_rng(1).normal(size=(2, 200_000))
    for effect, chance in ((found.interval.lower, 0.025), (found.median_unbiased, 0.5), (found.interval.upper, 0.975)):
        z1, centred = noise[0] + effect * math.sqrt(20 / 32), 1.9 - effect * math.sqrt(70 / 32)
        if name == "fisher":
            higher = norm.sf(z1) * norm.sf(noise[1]) <= norm.sf(1.1) * norm.sf(centred)
        else:
            critical = norm.isf(np.minimum(0.002 + solved.error_constant * z1**2, 1))
            higher = noise[1] - critical >= centred - found.second_stage.critical_z
        share = np.mean((z1 >= solved.efficacy_z) | ((z1 > 0) & higher))
        assert share == pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / 200_000))


@pytest.mark.parametrize("prior", [{}, {"prior_mean": 2, "prior_sd": 1}])
def test_predictive_power_averages_conditional_power(prior):
    first = stage(20, 1.2)
    found = infer(Design(**SMALL, known_sd=True), [first], **prior).second_stage
    effects = np.linspace(-10, 14, 4001)
    weights = norm.pdf(first.difference, effects, math.sqrt(32 / 20)) * (norm.pdf(effects, 2, 1) if prior else 1)
    powers = norm.sf(found.critical_z - effects * math.sqrt((found.n - 20) / 32))
    assert found.predictive_power == pytest.approx(np.average(powers, weights=weights))


def test_a_lower_direction_and_a_margin_mirror_the_result():
    stages = [stage(20, 1.2), stage(40, 2.0)]
    upper = infer(Design(**SMALL), stages)
    design = Design(**SMALL | {"alternative": 2}, direction="lower", null_value=5)
    lower = infer(design, [replace(item, difference=5 - item.difference) for item in stages])
    assert (lower.p_value, 5 - lower.interval.upper) == pytest.approx((upper.p_value, upper.interval.lower))
    assert lower.second_stage.critical_z == pytest.approx(-upper.second_stage.critical_z)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"error_constant": 1.9}, "error_constant"),
        (FUNCTIONS["flat"] | {"error_constant": 0.05}, "error_constant"),
        (FUNCTIONS["quadratic"] | {"error_start": 0.05}, "error_start"),
    ],
)
def test_an_error_function_that_exceeds_alpha_is_named(options, field):
    with pytest.raises(InputError, match=rf"design.{field} gives a conditional error function .* exceeds"):
        compute(Design(**SMALL, **options))


def test_a_cap_too_low_for_the_power_is_refused():
    with pytest.raises(InfeasibleError, match="allow at most"):
        compute(Design(**KOYAMA | {"max_n": 200}))


def test_a_small_design_s_power_counts_each_whole_size():
    options = {"alpha": 0.001, "alternative": 3, "sd": 1.5, "first_n": 5, "max_n": 30, "futility_p": 0.3}
    design = Design(**options, error_function="flat", size_rule="current_trend", conditional_power=0.6, known_sd=True)
    # The critical value is that of alpha, so size m is enough from this z on.
    sizes, critical = np.arange(2, 26), norm.isf(0.001)
    starts = np.append((critical + norm.ppf(0.6)) * np.sqrt(5 / sizes[:-1]), norm.isf(0.3))
    shares = np.diff(norm.sf(starts, math.sqrt(10)), prepend=0)
    (found,) = compute(design, effects=[3]).curve
    assert found.power == pytest.approx(shares @ norm.sf(critical - np.sqrt(2 * sizes)), abs=1e-8)
    assert found.expected_n == pytest.approx(2 * (5 + shares @ sizes), abs=1e-7)


def test_without_a_futility_bound_the_largest_size_is_that_of_the_worst_first_stage():
    options = {"alpha": 0.2, "alternative": 1, "sd": 1.5, "first_n": 2, "planned_n": 27, "max_n": 62}
    design = Design(**options, conditional_power=0.3, known_sd=True)
    assert compute(design, effects=[0]).characteristics.max_n == 2 * infer(design, [stage(2, -30, 1.5)]).second_stage.n


def test_a_quadratic_function_that_reaches_1_spends_alpha():
    options = SMALL | {"alpha": 0.2, "futility_p": 0.3}
    constant = compute(Design(**options, error_function="quadratic"), effects=[0]).error_constant
    start, width = norm.isf(0.3), constant**-0.5
    rising = integrate.quad(lambda z: constant * (z - start) ** 2 * norm.pdf(z), start, start + width)[0]
    assert rising + norm.sf(start + width) == pytest.approx(0.2, abs=1e-10)
