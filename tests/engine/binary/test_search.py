import itertools
import random

import pytest

from stagewise.engine import InfeasibleError, InputError, LimitError, binary
from stagewise.engine.binary import multi_stage
from stagewise.engine.frontier import admissible_weights
from tests.engine.binary import slow


def rule(candidate):
    return [(stage.futility, stage.n) for stage in candidate.design.stages]


def test_admissible_designs_and_weights_of_koyama_7_4_3():
    found = binary.find_designs(p0=0.3, p1=0.45, alpha=0.05, power=0.9)
    assert [rule(candidate) for candidate in found.admissible] == [
        [(27, 77), (33, 88)],
        [(14, 46), (34, 91)],
        [(12, 40), (35, 94)],
        [(16, 48), (37, 101)],
        [(14, 43), (38, 104)],
        [(13, 40), (40, 110)],
    ]
    edges = [1, 0.827, 0.303, 0.182, 0.136, 0.006, 0]
    assert [c.weights.upper for c in found.admissible] == pytest.approx(edges[:-1], abs=5e-4)
    assert [c.weights.lower for c in found.admissible] == pytest.approx(edges[1:], abs=5e-4)
    # The notes print 34/90, whose power is 0.8987.
    assert rule(found.single_stage) == [(35, 93)]


def test_balanced_design_of_koyama_7_4_3():
    found = binary.find_designs(p0=0.3, p1=0.45, alpha=0.05, power=0.9, balanced=True)
    assert rule(found.optimal) == [(18, 53), (39, 106)]


def test_the_optimal_design_may_be_larger_than_the_single_stage_one():
    """From enumeration. The hypergeometric paper stops at the single-stage size and misses it."""
    found = binary.find_designs(p0=0.2, p1=0.35, alpha=0.05, power=0.8, population_size=80)
    assert (found.single_stage.characteristics.max_n, found.optimal.characteristics.max_n) == (36, 38)


def test_a_finite_population_is_shown_beside_the_binomial_designs():
    """Simon (1989), table 1. The comparison ignores `max_n`."""
    found = binary.find_designs(p0=0.2, p1=0.4, alpha=0.05, power=0.8, population_size=50, max_n=30)
    assert rule(found.binomial.minimax) == [(4, 18), (10, 33)]
    assert rule(found.binomial.optimal) == [(3, 13), (12, 43)]
    assert found.binomial.single_stage.design.population_size is None
    assert binary.find_designs(p0=0.2, p1=0.4, alpha=0.05, power=0.8).binomial is None


def test_a_binomial_search_that_is_too_large_is_absent_with_a_note():
    found = binary.find_designs(p0=0.4, p1=0.41, alpha=0.05, power=0.8, population_size=100)
    assert found.binomial is None
    assert "too large" in found.notes[0]


def test_a_size_of_exactly_alpha_is_allowed():
    """One patient in 20 responds under the null hypothesis, so one response in one subject has size 1/20."""
    found = binary.find_designs(p0=0.05, p1=0.8, alpha=0.05, power=0.8, population_size=20)
    assert rule(found.single_stage) == [(0, 1)]
    assert (found.single_stage.characteristics.type1_error, found.single_stage.characteristics.power) == (0.05, 0.8)


def random_problem(seed):
    chance = random.Random(seed)
    population = chance.choice([None, None, 20, 40])
    p0 = chance.randint(1, 11) / 20
    return {
        "p0": p0,
        "p1": p0 + chance.randint(6, 8) / 20,
        "alpha": chance.choice([0.05, 0.1, 0.2]),
        "power": chance.choice([0.7, 0.8, 0.9]),
        "population_size": population,
        "stopping": chance.choice(["futility", "efficacy", "both"]),
        "optimal_under": chance.choice(["null", "alternative"]),
    }, chance.choice([{}, {}, {"balanced": True}, {"min_first_stage": 5, "max_first_stage": 9}, {"max_n": 16}])


def enumerated(problem, schedules):
    *rates, stopping, under = problem.values()
    return slow.best_designs(*rates, stopping, under == "null", schedules)


def assert_same_frontier(found, best, problem):
    expected = "expected_n_null" if problem["optimal_under"] == "null" else "expected_n_alt"
    ours = {c.characteristics.max_n: getattr(c.characteristics, expected) for c in found.admissible}
    assert ours == pytest.approx({n: best[n] for n in admissible_weights(best)}, abs=1e-9)
    for design in (candidate.design for candidate in found.admissible):
        assert slow.rejection(design.stages, design.p0, design.population_size) <= problem["alpha"]
        assert slow.rejection(design.stages, design.p1, design.population_size) >= problem["power"]


@pytest.mark.parametrize("seed", [*range(24), 353, 536])  # in the last two, the first stage could decide alone
def test_two_stage_search_agrees_with_enumeration(seed):
    problem, constraints = random_problem(seed)
    try:
        found = binary.find_designs(**problem, **constraints)
    except InfeasibleError:
        found = None
    # Past our optimum, to show that the search did not end too soon.
    largest = constraints.get("max_n") or (found.optimal.characteristics.max_n + 5 if found else 25)
    first = range(constraints.get("min_first_stage", 1), constraints.get("max_first_stage", largest) + 1)
    schedules = [
        (n1, n)
        for n in range(2, min(largest, problem["population_size"] or largest) + 1)
        for n1 in first
        if n1 < n and (n == 2 * n1 or "balanced" not in constraints)
    ]
    best = enumerated(problem, schedules)
    assert bool(best) == bool(found)
    if found:
        assert found.exhaustive
        assert_same_frontier(found, best, problem)


def small_problem(seed):
    """Small enough to enumerate with three or four stages."""
    chance = random.Random(seed)
    problem, _ = random_problem(seed)
    p0 = chance.randint(1, 8) / 20
    problem |= {"p0": p0, "p1": p0 + chance.randint(9, 11) / 20}
    count = chance.choice([3, 3, 4])
    largest = {3: 12, 4: 9}[count] - 3 * (problem["stopping"] == "both")
    shape = chance.choice([{}, {}, {"balanced": True}, {"min_first_stage": 2, "max_first_stage": 3}])
    return problem, {"stage_count": count, "max_n": largest, **shape}


def schedules_of(stage_count, max_n, balanced=False, min_first_stage=1, max_first_stage=99):
    return [
        sizes
        for sizes in itertools.combinations(range(1, max_n + 1), stage_count)
        if min_first_stage <= sizes[0] <= max_first_stage
        and (not balanced or sizes == tuple(range(sizes[0], sizes[-1] + 1, sizes[0])))
    ]


@pytest.mark.parametrize("seed", range(24))
def test_multi_stage_search_agrees_with_enumeration(seed):
    problem, limits = small_problem(seed)
    best = enumerated(problem, schedules_of(**limits))
    if not best:
        with pytest.raises(InfeasibleError):
            binary.find_designs(**problem, **limits)
        return
    found = binary.find_designs(**problem, **limits)
    assert found.exhaustive
    assert {len(candidate.design.stages) for candidate in found.admissible} == {limits["stage_count"]}
    assert_same_frontier(found, best, problem)


def test_a_three_stage_search_without_max_n_does_not_end_too_soon():
    problem = {"p0": 0.1, "p1": 0.6, "alpha": 0.05, "power": 0.8, "population_size": None}
    problem |= {"stopping": "futility", "optimal_under": "null"}
    found = binary.find_designs(**problem, stage_count=3)
    assert found.exhaustive
    assert_same_frontier(found, enumerated(problem, schedules_of(3, 14)), problem)


def test_a_stage_more_is_never_worse():
    found = [binary.find_designs(p0=0.1, p1=0.35, alpha=0.05, power=0.8, stage_count=k) for k in range(2, 7)]
    for fewer, more in itertools.pairwise(found):
        assert more.optimal.characteristics.expected_n_null <= fewer.optimal.characteristics.expected_n_null
        assert more.minimax.characteristics.max_n <= fewer.minimax.characteristics.max_n
    assert not found[1].notes
    assert "stops no trial" in found[-1].notes[0]


def test_a_search_that_runs_out_of_work_says_so(monkeypatch):
    question = {"p0": 0.3, "p1": 0.45, "alpha": 0.05, "power": 0.9}
    monkeypatch.setattr(multi_stage, "_WORK", 50_000_000)
    found = binary.find_designs(**question, stage_count=3)
    assert not found.exhaustive
    assert "best designs found" in found.notes[0]
    assert found == binary.find_designs(**question, stage_count=3)
    two_stages = binary.find_designs(**question)
    assert found.optimal.characteristics.expected_n_null < two_stages.optimal.characteristics.expected_n_null
    for candidate in found.admissible:
        assert len(candidate.design.stages) == 3
        assert candidate.characteristics.type1_error <= 0.05
        assert candidate.characteristics.power >= 0.9


def test_no_design_within_max_n_names_the_smallest():
    with pytest.raises(InfeasibleError, match=r"max_n .* 47 subjects or fewer; the smallest has 48"):
        binary.find_designs(p0=0.15, p1=0.3, alpha=0.05, power=0.8, max_n=47)


def test_a_single_stage_design_past_max_n_is_absent_with_a_note():
    found = binary.find_designs(p0=0.3, p1=0.45, alpha=0.05, power=0.9, max_n=90)
    assert found.single_stage is None
    assert "the smallest has 93" in found.notes[0]


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        ({"p1": 0.2}, InputError, "p1 must be above"),
        ({"p0": float("nan")}, InputError, "p0 must be a finite number"),
        ({"alpha": 0}, InputError, "alpha must be from"),
        ({"power": 0.04}, InputError, "power must be above"),
        ({"max_n": 2.5}, InputError, "max_n must be a whole number"),
        ({"stopping": "never"}, InputError, "stopping must be one of"),
        ({"p0": 0.21, "population_size": 80}, InputError, r"p0 .* 0.2 \(16 patients\) and 0.2125 \(17 patients\)"),
        ({"p1": 0.2001}, LimitError, "search would be too large"),
        ({"stage_count": 1}, InputError, "stage_count must be"),
        ({"stage_count": 7}, InputError, "stage_count must be"),
        ({"stage_count": 6, "population_size": 5}, InputError, "stage_count must be at most `population_size`"),
        ({"stage_count": 3, "p1": 0.225}, LimitError, "stage_count must be 2 for this problem"),
        ({"stage_count": 3, "max_n": 20}, InfeasibleError, "max_n is too small: no feasible design has 20"),
        ({"stage_count": 3, "max_first_stage": 1}, InfeasibleError, "max_first_stage leaves no feasible design"),
        ({"max_first_stage": 1}, InfeasibleError, "max_first_stage leaves no feasible design"),
    ],
)
def test_bad_input_is_named(change, kind, message):
    with pytest.raises(kind, match=message):
        binary.find_designs(**{"p0": 0.2, "p1": 0.4, "alpha": 0.05, "power": 0.8, **change})


@pytest.mark.parametrize(("stage_count", "p1"), [(2, 0.43), (4, 0.6)])
def test_the_progress_callback_can_cancel(stage_count, p1):
    def cancel(fraction):
        if fraction > 0.5:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        binary.find_designs(p0=0.4, p1=p1, alpha=0.05, power=0.9, stage_count=stage_count, progress=cancel)


def test_thousands_of_two_stage_designs_do_not_each_cost_a_hull(monkeypatch):
    """That would take seconds, during which no deadline could end the search."""
    sizes = []

    def counted(expected):
        sizes.append(len(expected))
        return admissible_weights(expected)

    monkeypatch.setattr("stagewise.engine.binary.found.admissible_weights", counted)
    binary.find_designs(p0=0.1, p1=0.25, alpha=1e-6, power=0.8, stage_count=3)
    assert max(sizes) > 5_000 and len(sizes) < 500
