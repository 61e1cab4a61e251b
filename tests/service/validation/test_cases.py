"""The cases cover every method, and can fail."""

import json
import pkgutil

import pytest

from stagewise import engine
from stagewise.service.transports.routes import stateless_routes
from stagewise.service.validation import catalogue, live
from stagewise.service.validation.running import run
from stagewise.v1.plan_pb2 import Plan

CASES = catalogue.load()
ANSWERED = [case for case in CASES if "error.status" not in case.expect]
# The families' own tests send these to a server.
OVER_REST = {"binary", "rank", "group_sequential", "permutation"}
# Cases reach these by leaving the field out.
DEFAULTS = {
    "ADAPTIVE_SIZE_RULE_FLAT_POWER",
    "BAYESIAN_RULE_PREDICTIVE",
    "CONDITIONAL_ERROR_FUNCTION_INVERSE_NORMAL",
    "CRM_MODEL_POWER",
    "HYPOTHESIS_NULL",
    "METHOD_KIND_EXACT",
    "PERMUTATION_SHAPE_NORMAL",
    "PLANNING_LAYOUT_TWO_SAMPLE",
    "PLANNING_MEAN_TEST_T",
    "PLANNING_PROPORTION_TEST_NORMAL",
}


def test_every_route_has_a_case():
    assert {case.route for case in ANSWERED} == {*stateless_routes(), *live.ROUTES}


def test_every_family_of_the_engine_has_cases():
    families = {module.name for module in pkgutil.iter_modules(engine.__path__) if module.ispkg}
    assert (
        {case.family for case in ANSWERED} == {path.stem for path in catalogue.FOLDER.iterdir()} == {*families, "live"}
    )


def test_every_kind_of_plan_has_a_live_case():
    planned = {name for case in ANSWERED if case.route == "trial/looks" for name in case.request["plan"]}
    assert planned == {field.json_name for field in Plan.DESCRIPTOR.fields}


def enums(message, seen):
    for field in message.fields:
        if field.enum_type:
            yield field.enum_type
        elif field.message_type and field.message_type not in seen:
            seen.add(field.message_type)
            yield from enums(field.message_type, seen)


def test_every_choice_of_method_has_a_case():
    found = {enum for rpc in stateless_routes().values() for enum in enums(rpc.method.input_type, set())}
    choices = {
        value.name for enum in found if enum.name not in ("ReportFormat", "TimeUnit") for value in enum.values[1:]
    }
    requests = json.dumps([case.request for case in ANSWERED])
    assert {choice for choice in choices if f'"{choice}"' not in requests} == DEFAULTS


def test_a_value_that_must_be_absent_is_a_real_field():
    """A misspelt one would always be absent."""
    for case in ANSWERED:
        for path in (path for path, wanted in case.expect.items() if wanted == {"absent": True}):
            if path.startswith("rows.") or case.route in live.ROUTES:
                siblings = {other.rstrip("0123456789").replace(".1.", ".0.") for other in case.expect if other != path}
                assert path.rstrip("0123456789").replace(".1.", ".0.") in siblings, (case.name, path)
                continue
            message = stateless_routes()[case.route].method.output_type
            for key in (key for key in path.split(".") if not key.isdigit()):
                message = message.fields_by_camelcase_name[key].message_type


def test_cases_can_be_told_apart():
    assert len({(case.family, case.method, case.name) for case in CASES}) == len(CASES)


@pytest.mark.parametrize("family", [family for family in catalogue.FAMILIES if family not in OVER_REST])
def test_the_engine_passes(family):
    outcomes = run(case for case in CASES if case.family == family)
    assert [outcome for outcome in outcomes if not outcome.passed] == []
