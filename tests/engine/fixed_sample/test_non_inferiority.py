import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

from stagewise.engine import InfeasibleError, InputError
from stagewise.engine.fixed_sample import (
    Group,
    Population,
    infer_non_inferiority,
    retained_margin,
    size_non_inferiority,
)

SMALL = Population(
    treatment=Group(values=[9.1, 10.4, 8.7, 11.2, 9.9]), control=Group(values=[10.2, 9.5, 11.9, 10.8, 12.4, 9.1])
)


def means(difference):
    return Population(treatment=Group(n=216, mean=difference, sd=32), control=Group(n=216, mean=0, sd=32))


def rates(x, n, y, m):
    return Population(treatment=Group(n=n, events=x), control=Group(n=m, events=y))


def test_koyama_8_3_and_its_switching():
    found = size_non_inferiority(margin=-10, sd=32, known_sd=True, treatment_switching=0.1, control_switching=0.12)
    assert (found.n_control, found.n_treatment) == (216, 216)
    # The notes simulate 1,000 trials: 101 and 901 reject. The difference at the margin shrinks by 2.2.
    assert found.type1_error_with_switching == approx(stats.norm.cdf(2.2 / 32 * 108**0.5 - 1.959964), abs=1e-6)
    assert found.type1_error_with_switching == approx(0.101, abs=0.02)
    assert found.power_with_switching == found.power == approx(0.901, abs=5e-4)


def test_koyama_8_2_equivalence_is_sized_as_a_test_with_half_the_beta():
    both = size_non_inferiority(margin=-10, equivalence_margin=10, sd=32, known_sd=True)
    assert both.n == size_non_inferiority(margin=-10, sd=32, known_sd=True, power=0.95).n == 2 * 267


def test_sizes_agree_with_r():
    # power.t.test(n = 217, delta = 10, sd = 32, sig.level = 0.025, alternative = "one.sided")
    found = size_non_inferiority(margin=10, direction="lower", sd=32)
    assert (found.n_control, found.power) == (217, approx(0.90110879886, abs=1e-9))
    # rpact's getSampleSizeRates gives totals of 679.54 and 307.78.
    assert size_non_inferiority(margin=-0.1, measure="rate_difference", control_rate=0.8).n == 680
    ratio = size_non_inferiority(
        margin=0.85, measure="rate_ratio", control_rate=0.7, treatment_rate=0.75, allocation_ratio=2
    )
    assert (ratio.n_control, ratio.n_treatment) == (103, 206)


@pytest.mark.parametrize("n", [2, 6, 40])
def test_the_power_of_two_one_sided_tests_is_an_integral_over_the_estimate(n):
    error, degrees = math.sqrt(2 / n), 2 * n - 2
    bound = stats.t.isf(0.05, degrees) * error

    def both_reject(x):
        return stats.norm.pdf(x, 0.2, error) * stats.chi2.cdf(degrees * ((0.9 - abs(x)) / bound) ** 2, degrees)

    found = size_non_inferiority(margin=-0.9, equivalence_margin=0.9, sd=1, difference=0.2, alpha=0.05, n_control=n)
    assert found.power == approx(integrate.quad(both_reject, -0.9, 0.9, points=[0])[0], abs=1e-8)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(0.02, 8), st.floats(0.5, 0.99), st.sampled_from([0.3, 1, 2.5]), st.booleans())
def test_a_size_is_the_least_with_the_power(margin, power, ratio, equivalence):
    asked = {
        "margin": -margin,
        "equivalence_margin": 2 * margin if equivalence else None,
        "sd": 1,
        "allocation_ratio": ratio,
    }
    found = size_non_inferiority(**asked, power=power)
    assert found.power >= power
    assert found.n_control == 2 or size_non_inferiority(**asked, n_control=found.n_control - 1).power < power


def test_means_agree_with_t_test_in_r():
    found = infer_non_inferiority(intention_to_treat=SMALL, margin=-2.5, equivalence_margin=2).intention_to_treat
    assert found.non_inferiority_p_value == found.equivalence_p_value == approx(0.0183766569767)
    assert (found.confidence_interval.lower, found.conclusion) == (approx(-2.3687377832678), "equivalent")
    pooled = infer_non_inferiority(intention_to_treat=SMALL, margin=2, direction="lower", equal_variances=True)
    assert pooled.intention_to_treat.confidence_interval.upper == approx(0.8299378420607)


@pytest.mark.parametrize(("measure", "margin"), [("rate_difference", -0.12), ("rate_ratio", 0.85)])
def test_a_rate_s_interval_inverts_its_test(measure, margin):
    def test(margin):
        return infer_non_inferiority(
            intention_to_treat=rates(83, 100, 80, 95), margin=margin, measure=measure
        ).intention_to_treat

    assert test(test(margin).confidence_interval.lower).non_inferiority_p_value == approx(0.025)
    if measure == "rate_difference":  # rpact's getStageResults, with thetaH0 = -0.12
        assert test(margin).non_inferiority_p_value == approx(0.022564247347)


def test_rates_with_no_failures_rule_out_a_margin_but_favour_neither_arm():
    found = infer_non_inferiority(intention_to_treat=rates(60, 60, 60, 60), margin=-0.1, measure="rate_difference")
    assert (found.conclusion, found.intention_to_treat.superiority_p_value) == ("non_inferior", 0.5)


@pytest.mark.parametrize(
    ("full", "adherent", "conclusion"),
    [
        (8, 2, "superior"),
        (2, 8, "non_inferior"),
        (8, -5, "inconclusive"),
        (-20, -20, "inferior"),
        (-20, 0, "inconclusive"),
    ],
)
def test_both_populations_must_rule_out_the_margin(full, adherent, conclusion):
    found = infer_non_inferiority(intention_to_treat=means(full), per_protocol=means(adherent), margin=-10)
    assert found.conclusion == conclusion


def test_a_margin_keeps_a_share_of_the_nearer_limit():
    assert retained_margin(estimate=28, standard_error=4, retained=0.75).margin == approx(-(28 - 4 * 1.959964) / 4)
    ratio = retained_margin(estimate=0.36, standard_error=0.19, measure="rate_ratio")
    assert (ratio.margin, ratio.direction) == (approx((0.36 * np.exp(1.959964 * 0.19)) ** -0.5), "lower")
    with pytest.raises(InfeasibleError, match="includes no effect"):
        retained_margin(estimate=3, standard_error=2)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"margin": 10, "sd": 1}, "margin is on the wrong side.*below 0"),
        ({"margin": 0.8, "measure": "rate_ratio", "direction": "lower"}, "margin is on the wrong side.*above 1"),
        ({"margin": -1, "equivalence_margin": -2, "sd": 1}, "equivalence_margin is on the wrong side"),
        ({"margin": -1, "difference": -1, "sd": 1}, "difference puts the true effect at or beyond"),
        ({"margin": -1e-5, "sd": 1}, "margin needs more than the limit"),
        ({"margin": -0.2, "measure": "rate_difference", "control_rate": 0.1}, "margin means a treatment rate of -0.1"),
        ({"margin": -1, "sd": 1, "power": 0.8, "n_control": 9}, "power cannot be given"),
    ],
)
def test_bad_input_is_named(asked, message):
    with pytest.raises(InputError, match=message):
        size_non_inferiority(**asked)


def test_equivalence_with_two_degrees_of_freedom_and_a_tiny_alpha():
    found = size_non_inferiority(margin=-700, equivalence_margin=1400, sd=1, alpha=1e-6, n_control=2)
    # The variance is exponential, and the test at the nearer margin decides.
    bound = stats.t.isf(1e-6, 2)
    power = integrate.quad(lambda z: stats.norm.pdf(z) * stats.expon.cdf(((700 + z) / bound) ** 2), -9, 9)[0]
    assert found.power == approx(power, abs=1e-8)
