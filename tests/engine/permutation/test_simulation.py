from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

from stagewise.engine import Decision, InputError, group_sequential
from stagewise.engine.group_sequential import Boundary, Design
from stagewise.engine.permutation import Shape, StageData, infer, simulate
from stagewise.engine.permutation.schedule import schedule
from stagewise.engine.permutation.simulation import draw, permutation_stops

POCOCK = Boundary("pocock_spending")
DESIGN = Design(alpha=0.05, sides=2, information_rates=[0.5, 1], efficacy=POCOCK)


def test_trials_stop_where_the_analysis_stops_them():
    design, sizes = Design(alpha=0.3, sides=2, information_rates=[0.5, 1], efficacy=POCOCK), [(4, 2), (7, 4)]
    choices = product(combinations(range(6), 4), combinations(range(6, 11), 3))
    assignments = np.array([np.isin(range(11), first + second) for first, second in choices]).T.copy()
    values = np.random.default_rng(2).exponential(size=(63, 11))
    stops = permutation_stops(values, assignments, sizes, schedule(design, [0.5, 1], sizes).usable, 2)
    signs = {Decision.EFFICACY: 1, Decision.HARM: -1, Decision.FUTILITY: 0}
    results = [
        infer(
            design,
            [StageData(treatment=x[:4], control=x[4:6]), StageData(treatment=x[6:9], control=x[9:])],
            skip_interval=True,
        )
        for x in values
    ]
    assert stops.tolist() == [signs[result.decision] * len(result.looks) for result in results]
    assert set(stops) == {-2, -1, 0, 1, 2}


@pytest.mark.parametrize(
    ("shape", "parameter", "law"),
    [
        (Shape.NORMAL, 0, stats.norm()),
        (Shape.T, 5, stats.t(5)),
        (Shape.EXPONENTIAL, 0, stats.expon()),
        (Shape.LAPLACE, 0, stats.laplace()),
        (Shape.LOGNORMAL, 0.8, stats.lognorm(0.8)),
    ],
)
def test_errors_are_scipys_laws_standardized(shape, parameter, law):
    errors = draw(np.random.default_rng(1), shape, parameter, (1, 20_000))[0]
    assert stats.kstest(errors * law.std() + law.mean(), law.cdf).pvalue > 0.001


def test_large_normal_trials_have_the_designs_characteristics():
    planned = group_sequential.compute(DESIGN)
    found = simulate(DESIGN, [60, 120], effect=planned.drift / 60**0.5, trials=3000, permutations=400)
    for method in (found.normal, found.t, found.permutation):
        assert abs(method.type1_error - 0.05) < 4 * method.null_method.standard_error
        assert abs(method.power - 0.9) < 4 * method.alt_method.standard_error
        assert method.expected_n_alt == pytest.approx(
            240 * planned.expected_fraction_alt / planned.inflation_factor, abs=6
        )


def test_threads_do_not_matter():
    options = {"shape": "lognormal", "allocation_ratio": 2, "trials": 350, "permutations": 200, "effect": 1}
    assert simulate(DESIGN, [3, 6], threads=1, **options) == simulate(DESIGN, [3, 6], threads=3, **options)


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"control_n": [5]}, "control_n"),
        ({"control_n": [5, 5]}, "control_n[1]"),
        ({"allocation_ratio": 0.1}, "allocation_ratio"),
        ({"effect": -1}, "effect"),
        ({"shape_parameter": 3}, "shape_parameter"),
        ({"trials": 10**6}, "trials"),
    ],
)
def test_bad_input_is_named(options, field):
    with pytest.raises(InputError) as error:
        simulate(DESIGN, **{"control_n": [5, 10]} | options)
    assert error.value.field == field
