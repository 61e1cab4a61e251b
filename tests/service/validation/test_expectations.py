import math

import pytest

from stagewise.service.validation.expectations import check

ANSWER = {"p": 0.5, "one": 1, "yes": True, "text": "power 0.805", "nan": math.nan, "looks": [{"z": 2.0}]}


@pytest.mark.parametrize(
    ("path", "right", "wrong"),
    [
        ("one", 1, True),
        ("yes", True, 1),
        ("looks.0.z", 2, 2.000001),
        ("p", {"near": 0.49, "within": 0.011}, {"near": 0.49, "within": 0.009}),
        ("p", {"near": 0.54, "standardError": 0.0101}, {"near": 0.54, "standardError": 0.0099}),
        ("p", {"atMost": 0.5}, {"atMost": 0.4999}),
        ("p", {"atLeast": 0.5}, {"atLeast": 0.5001}),
        ("text", {"contains": "0.805"}, {"contains": "0.806"}),
        ("looks.1.z", {"absent": True}, 0),
        ("p", 0.5, {"absent": True}),
    ],
)
def test_each_form_passes_and_fails(path, right, wrong):
    assert check(ANSWER, path, right).passed and not check(ANSWER, path, wrong).passed


@pytest.mark.parametrize("path", ["missing", "nan", "text", "yes", "looks", "p.deeper", "looks.z"])
@pytest.mark.parametrize(
    "wanted", [{"near": 0, "within": 9}, {"near": 0, "standardError": 9}, {"atMost": 9}, {"atLeast": -9}]
)
def test_only_a_number_meets_a_numeric_expectation(path, wanted):
    assert not check(ANSWER, path, wanted).passed


@pytest.mark.parametrize("wanted", [{}, None, {"near": 0.5}, {"atmost": 1}])
def test_an_unknown_form_is_an_error(wanted):
    with pytest.raises(ValueError, match="unknown form"):
        check(ANSWER, "p", wanted)
