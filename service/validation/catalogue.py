"""The cases that ship with the package: one file in `cases/` for each family."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FOLDER = Path(__file__).parent / "cases"
# Listed, so that an installation that has lost a file cannot pass.
FAMILIES = {
    "binary": "Single-arm binary designs",
    "rank": "Rank tests",
    "group_sequential": "Group sequential designs",
    "permutation": "Permutation bounds",
    "adaptive": "Adaptive designs",
    "dose_finding": "Dose finding",
    "randomization": "Randomization",
    "planning": "Sample size, intervals and Bayesian updates",
    "fixed_sample": "Fixed-sample trials and meta-analysis",
    "live": "Looks of live trials",
}


class CatalogueError(Exception):
    """The installation's cases are missing or damaged."""


@dataclass(frozen=True, kw_only=True)
class Case:
    """`source` says where the values in `expect` come from, which is never this engine."""

    family: str
    method: str
    name: str
    source: str
    route: str
    request: Mapping[str, Any]
    expect: Mapping[str, Any]


def load() -> list[Case]:
    return [case for family in FAMILIES for case in _family(family)]


def _family(family: str) -> list[Case]:
    path = FOLDER / f"{family}.json"
    try:
        cases = [Case(family=family, **fields) for fields in json.loads(path.read_bytes())]
    except (OSError, TypeError, ValueError) as error:
        raise CatalogueError(f"{path} cannot be read: {error}") from None
    if not cases or not all(case.expect for case in cases):
        raise CatalogueError(f"{path} lacks cases or their expected values")
    return cases
