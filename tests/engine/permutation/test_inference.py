import math
from collections import Counter
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from stagewise.engine import Decision, InputError, group_sequential
from stagewise.engine.group_sequential import Boundary, Design
from stagewise.engine.permutation import StageData, infer, law
from stagewise.engine.permutation.assignments import Dealer, every_sum
from tests.engine.permutation import slow


def design(rates=(0.5, 1), family="pocock_spending", alpha=0.025, **options):
    return Design(alpha=alpha, information_rates=rates, efficacy=Boundary(family), **options)


def normal_stages(*sizes, effect=0.0, seed=0):
    generator = np.random.default_rng(seed)
    return [
        StageData(treatment=generator.normal(effect, 1, m).round(3), control=generator.normal(0, 1, n).round(3))
        for m, n in sizes
    ]


def arm(least, most):
    return st.lists(st.sampled_from([0, 0, 0.1, 0.2, 0.3, 0.7, 1.1, 25]), min_size=least, max_size=most)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(arm(2, 4), arm(2, 3), arm(0, 3), arm(1, 2), st.sampled_from([1, 2]), st.sampled_from([0, 1e9]))
def test_bounds_match_an_enumeration_in_fractions(x1, y1, x2, y2, sides, offset):
    spending = Boundary("user_spending", values=[0.1 * sides, 0.2 * sides])
    plan = Design(alpha=0.2 * sides, sides=sides, information_rates=[0.5, 1], efficacy=spending)
    stages = [(x1, y1), (x2, y2)]
    shifted = [StageData(treatment=[offset + v for v in x], control=[offset + v for v in y]) for x, y in stages]
    result = infer(plan, shifted)
    wanted = slow.looks(stages, [0.1, 0.2], sides)
    for look, (upper, *lower) in zip(result.looks, wanted, strict=True):
        assert (look.statistic, look.boundary) == pytest.approx((upper["statistic"], upper["bound"]), abs=1e-8)
        for side in lower:
            assert look.harm_boundary == pytest.approx(side["bound"] and -side["bound"], abs=1e-8)
        assert look.cumulative_alpha == pytest.approx(float(sum(side["spent"] for side in (upper, *lower))))
    assert result.p_value == pytest.approx(min(1, sides * float(min(side["tail"] for side in wanted[-1]))))
    assert (result.p_value <= plan.alpha) == (result.decision is not Decision.FUTILITY)


def test_the_share_of_assignments_that_reject_is_the_alpha_spent():
    pools, plan, results = ([0.3, 1.2, 2.9, 0.1, 7.5], [1.7, 0.4, 3.3, 0.9]), design(alpha=0.2), []
    for chosen in product(combinations(pools[0], 3), combinations(pools[1], 2)):
        stages = [
            StageData(treatment=x, control=[v for v in pool if v not in x])
            for x, pool in zip(chosen, pools, strict=True)
        ]
        results.append(infer(plan, stages, skip_interval=True))
    spent = max(result.looks[-1].cumulative_alpha for result in results)
    assert np.mean([result.decision is Decision.EFFICACY for result in results]) == pytest.approx(spent)
    assert spent == pytest.approx(0.2)


@pytest.mark.parametrize(("subjects", "treated"), [(6, 2), (7, 5), (3, 0), (3, 3), (13, 2), (23, 21)])
def test_assignments_are_listed_once_and_sampled_evenly(subjects, treated):
    terms = np.tile(2.0 ** np.arange(subjects), (2, 1))
    listed = every_sum(terms, treated)[0]
    assert sorted(listed) == sorted(map(sum, combinations(terms[0], treated)))
    assert listed[0] == terms[0, :treated].sum()
    sums = np.zeros((2, 30_000))
    Dealer(terms, treated).add_to(sums, np.random.default_rng(1))
    counts = Counter(sums[0])
    assert set(counts) == set(listed)
    assert len(listed) == 1 or stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize("room", [0, 300])
def test_sampling_agrees_with_enumeration(monkeypatch, room):
    stages, plan = normal_stages((5, 5), (6, 4), effect=0.6), design(sides=2, alpha=0.05)
    exact = infer(plan, stages)
    monkeypatch.setattr(law, "MAX_ENUMERATED", room)
    sampled = infer(plan, stages)
    assert (exact.exact, sampled.exact, len(sampled.looks)) == (True, False, 2)
    assert abs(sampled.p_value - exact.p_value) < 4 * sampled.p_value_method.standard_error
    assert sampled.looks[1].boundary == pytest.approx(exact.looks[1].boundary, abs=0.08)
    assert sampled.estimate == pytest.approx(exact.estimate, abs=0.01)


def test_neither_later_stages_nor_threads_change_a_look():
    stages, plan = normal_stages((6, 6), (9, 9), (30, 15), (4, 4)), design((0.2, 0.4, 0.9, 1))
    whole = infer(plan, stages, seed=7, threads=3, skip_interval=True)
    assert [look.method.kind for look in whole.looks] == ["exact", "simulated", "simulated", "simulated"]
    for count in (1, 2, 3):
        assert infer(plan, stages[:count], seed=7, threads=1).looks == whole.looks[:count]
    assert infer(plan, stages[:2], seed=8).looks[1].boundary != whole.looks[1].boundary


def test_a_sample_includes_the_observed_assignment():
    result = infer(design([1]), normal_stages((20, 20), effect=50), permutations=200)
    assert (result.p_value, result.decision) == (1 / 200, Decision.EFFICACY)


def test_direction_and_null_value_mirror_and_move_everything():
    stages = normal_stages((4, 4), (5, 3), effect=1)
    upward = infer(design(), stages)
    mirrored = [StageData(treatment=(2 - stage.treatment).round(3), control=-stage.control) for stage in stages]
    downward = infer(design(direction="lower", null_value=2), mirrored)
    assert downward.p_value == upward.p_value
    for name in ("statistic", "boundary", "normal_boundary", "t_boundary"):
        assert getattr(downward.looks[1], name) == pytest.approx(-getattr(upward.looks[1], name))
    assert (downward.estimate, downward.interval.lower) == pytest.approx(
        (2 - upward.estimate, 2 - upward.interval.upper)
    )


@pytest.mark.parametrize("effect", [1, 1e8])
def test_one_looks_interval_ends_where_scipys_test_changes(effect):
    (stage,) = normal_stages((6, 4), effect=effect)
    interval = infer(design([1]), [stage]).interval

    def p_value(shift, side):
        def welch(x, y, axis):
            return stats.ttest_ind(x, y, axis=axis, equal_var=False).statistic

        return stats.permutation_test((stage.treatment - shift, stage.control), welch, alternative=side).pvalue

    assert p_value(interval.lower - 1e-5, "greater") <= 0.025 < p_value(interval.lower + 1e-5, "greater")
    assert p_value(interval.upper + 1e-5, "less") <= 0.025 < p_value(interval.upper - 1e-5, "less")


def test_a_large_trial_agrees_with_normal_theory():
    stages, plan = normal_stages((300, 300), (300, 300), effect=0.12, seed=3), design()
    result = infer(plan, stages, permutations=50_000)
    looks = [
        group_sequential.Look(estimate=look.difference, standard_error=look.standard_error) for look in result.looks
    ]
    assert len(looks) == 2
    normal = group_sequential.infer(
        plan, looks=looks, max_information=2 / looks[0].standard_error ** 2, final_look=True
    )
    assert [look.boundary for look in result.looks] == pytest.approx([2.157, 2.201], abs=0.05)
    found, wanted = ((r.interval.lower, r.interval.upper) for r in (result, normal))
    assert found == pytest.approx(wanted, abs=0.05 * looks[1].standard_error)


def test_shapes_spend_their_cumulative_alpha_and_t_bounds_keep_the_level():
    stages = normal_stages((4, 4), (4, 4))
    looks = infer(design(family="pocock", sides=2, alpha=0.05), stages).looks
    # Pocock (1977): two looks at a two-sided 0.05 have z = 2.178, a nominal level of 0.0294.
    assert [look.normal_boundary for look in looks] == pytest.approx([2.178] * 2, abs=5e-4)
    assert [look.available_alpha for look in looks] == pytest.approx([0.0294, 0.05], abs=5e-5)
    welch = stats.ttest_ind(stages[0].treatment, stages[0].control, equal_var=False)
    assert (looks[0].statistic, looks[0].degrees_of_freedom) == pytest.approx((welch.statistic, welch.df))
    assert 2 * stats.t.sf(looks[0].t_boundary, welch.df) == pytest.approx(looks[0].available_alpha)


def test_when_a_look_spends():
    (stage,) = normal_stages((5, 5))

    def first(stage, **options):
        return infer(design(), [stage], **options).looks[0]

    assert first(replace(stage, information_rate=0.3)).available_alpha == pytest.approx(
        0.025 * math.log1p(0.3 * (math.e - 1))
    )
    assert first(stage, final_look=True).available_alpha == 0.025
    information = 1 / (stage.treatment.var(ddof=1) / 5 + stage.control.var(ddof=1) / 5)
    assert first(stage, max_information=4 * information).information_rate == pytest.approx(0.25)
    assert infer(design(), [stage, stage], max_information=information / 2).looks == (first(stage, final_look=True),)


def test_a_skipped_look_does_not_spend_what_was_left_over():
    plan = replace(design((0.4, 0.7, 1)), efficacy=Boundary("pocock_spending", skipped_looks=[2]))
    result = infer(plan, normal_stages((3, 3), (5, 5), effect=9))
    assert (result.decision, result.looks[1].boundary) == (Decision.CONTINUE, None)
    assert "too small ever to reject" in result.notes[0]


def test_zero_variance():
    apart = infer(design(), [StageData(treatment=[0.3] * 5, control=[0.1] * 5)])
    assert (apart.decision, apart.looks[0].statistic, apart.interval) == (Decision.EFFICACY, math.inf, None)
    assert apart.p_value == pytest.approx(1 / 252)
    same = infer(design([1]), [StageData(treatment=[0.1] * 5, control=[0.1] * 5)])
    assert (same.decision, same.looks[0].statistic, same.p_value) == (Decision.FUTILITY, 0, 1)


@pytest.mark.parametrize(
    ("stages", "options", "field"),
    [
        ([], {}, "stages"),
        ([StageData(treatment=[1, 2], control=[3])], {}, "stages[0].control"),
        ([StageData(treatment=[1, math.nan], control=[3, 4])], {}, "stages[0].treatment[1]"),
        ([StageData(treatment=[1, 2], control=[3, 4]), StageData(treatment=[], control=[])], {}, "stages[1]"),
        ([StageData(treatment=[1, 2], control=[3, 4])] * 3, {}, "stages[2]"),
        ([StageData(treatment=[1, 2], control=[3, 4], information_rate=0.4)] * 2, {}, "stages[1].information_rate"),
        ([StageData(treatment=[1] * 2000, control=[3, 4])], {}, "stages"),
        ([StageData(treatment=[1, 2], control=[3, 4])], {"permutations": 10**7}, "permutations"),
        ([StageData(treatment=[1, 2], control=[3, 4])], {"max_information": 0}, "max_information"),
    ],
)
def test_bad_input_is_named(stages, options, field):
    with pytest.raises(InputError) as error:
        infer(design(), stages, **options)
    assert error.value.field == field


def test_futility_bounds_are_not_applied():
    stages, futile = normal_stages((5, 5), effect=-3), design(futility=Boundary("pocock_spending"))
    result = infer(futile, stages)
    assert (result.decision, result.looks) == (Decision.CONTINUE, infer(design(), stages).looks)
    assert "futility bound is not applied" in result.notes[0]
    with pytest.raises(InputError, match="binding_futility"):
        infer(replace(futile, binding_futility=True), stages)


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("overruled", [1, 2])
def test_after_an_overrule_the_p_value_is_that_of_the_rule_without_the_bound(sides, overruled):
    first = ([2.1, 3.4, 2.8], [0.2, 1.1]) if overruled == 1 else ([2.1, 3.4, 0.8], [0.2, 1.1])
    stages = [first, ([2.5, 3.9], [0.4, 1.3]), ([0.9, 2.2], [1.7, 0.9])]
    spending = Boundary("user_spending", values=[alpha * sides for alpha in (0.1, 0.15, 0.2)])
    plan = Design(alpha=0.2 * sides, sides=sides, information_rates=[0.4, 0.7, 1], efficacy=spending)
    data = [StageData(treatment=x, control=y) for x, y in stages]
    assert len(infer(plan, data, skip_interval=True).looks) == overruled
    result = infer(plan, data, overruled=[overruled], skip_interval=True)
    wanted = slow.looks(stages, [0, 0.15, 0.2] if overruled == 1 else [0.1, 0, 0.2], sides)
    assert len(wanted) == overruled + 1
    assert [look.boundary for look in result.looks] == pytest.approx([look[0]["bound"] for look in wanted])
    assert result.p_value == pytest.approx(sides * float(min(side["tail"] for side in wanted[-1])))
