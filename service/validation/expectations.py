"""What one value of an answer must be, and whether it is."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

# A right simulation lies further than this from the exact value once in 16,000 seeds.
STANDARD_ERRORS = 4


@dataclass(frozen=True, kw_only=True)
class Check:
    """`path` is dotted, with list positions from 0. `obtained` is None for a value that the answer lacks."""

    path: str
    expected: Any
    tolerance: str
    obtained: Any
    passed: bool


def check(answer: Any, path: str, wanted: Any) -> Check:
    """`wanted` is a plain value, or one of the forms below. Any other form is an error, so that no typo passes."""
    value = _at(answer, path)
    number = isinstance(value, int | float) and not isinstance(value, bool)
    match sorted(wanted) if isinstance(wanted, Mapping) else None:
        case None if wanted is not None:
            expected, tolerance = wanted, "exact"
            passed = value == wanted and isinstance(value, bool) == isinstance(wanted, bool)
        case ["absent"]:
            expected, tolerance, passed = None, "exact", value is None
        case ["contains"]:
            expected, tolerance = wanted["contains"], "part of the text"
            passed = isinstance(value, str) and expected in value
            value = expected if passed else value
        case ["near", "within"]:
            expected, tolerance = wanted["near"], f"± {wanted['within']:g}"
            passed = number and abs(value - expected) <= wanted["within"]
        case ["near", "standardError"]:
            expected, within = wanted["near"], STANDARD_ERRORS * wanted["standardError"]
            tolerance = f"± {within:.2g} ({STANDARD_ERRORS} standard errors)"
            passed = number and abs(value - expected) <= within
        case ["atLeast"]:
            expected, tolerance = wanted["atLeast"], "or more"
            passed = number and value >= expected
        case ["atMost"]:
            expected, tolerance = wanted["atMost"], "or less"
            passed = number and value <= expected
        case _:
            raise ValueError(f"{path} has an expectation of unknown form: {wanted}")
    return Check(path=path, expected=expected, tolerance=tolerance, obtained=value, passed=passed)


def _at(value: Any, path: str) -> Any:
    for key in path.split("."):
        try:
            value = value[int(key)] if isinstance(value, list) else value[key]
        except (LookupError, TypeError, ValueError):
            return None
    return value
