"""schemathesis on the server's own /openapi.json: no 5xx, hang or crash, and every answer fits the schema."""

import json

import hypothesis
import pytest
import requests
import schemathesis
from hypothesis import strategies as st
from schemathesis.checks import content_type_conformance, response_schema_conformance, status_code_conformance

from stagewise.service.api.errors import camel
from stagewise.service.api.registry import all_rpcs
from stagewise.service.transports.routes import Route
from stagewise.storage.accounts import Role
from tests.soak.inputs.computations import computations
from tests.soak.inputs.records import OUTBOUND, Records
from tests.soak.inputs.target import DEADLINE_SECONDS, running
from tests.soak.scale import SEED, scaled
from tests.support.clients import http_request

CHECKS = [status_code_conformance, content_type_conformance, response_schema_conformance]


def as_case(operation, route, request):
    fields = dict(request)
    parts = fields.pop(route.resource_field, "").split("/")
    path = dict(zip(route.placeholders, parts[1::2], strict=False))
    if route.body == "*":
        return operation.Case(path_parameters=path, body=fields, media_type="application/json")
    body = {"body": fields.pop(camel(route.body)), "media_type": "application/json"} if route.body else {}
    return operation.Case(path_parameters=path, query=fields, **body)


def generated(operation, count, seed):
    """Cases that fit the schema, and cases that break it."""
    cases = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=count, derandomize=False, phases=["generate"], suppress_health_check=list(hypothesis.HealthCheck)
    )
    @hypothesis.given(st.one_of(*map(operation.as_strategy, schemathesis.GenerationMode)))
    def collect(case):
        cases.append(case)

    collect()
    return cases


def tokens_of_each_role(target, rpc, valid):
    """With a grant on the request's trial."""
    trials = [valid.path_parameters["trial"]] if "trial" in (valid.path_parameters or {}) else []
    return [target.token(role, *(trials if role is not Role.ADMIN else [])) for role in sorted(rpc.roles)]


def check(target, session, case, token):
    with target.capped(label := f"{case.operation.label} with {(case.path_parameters, case.query, case.body)!a:.500}"):
        headers = {"Authorization": f"Bearer {token}", "X-Server-Timeout": str(DEADLINE_SECONDS)}
        response = case.call(f"http://{target.http}", session, headers, allow_redirects=False, timeout=300)
    target.note(label, response.status_code)
    case.validate_response(response, checks=CHECKS)
    return response.status_code


@pytest.mark.parametrize("store", ["sqlite", "postgresql"])
def test_generated_requests(store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # for the libraries' own files
    with running(store, tmp_path) as target, requests.Session() as session:
        session.trust_env = False
        schema = schemathesis.openapi.from_dict(json.loads(http_request(target.http, "GET", "/openapi.json")[2]))
        assert len(list(schema.get_all_operations())) == len(all_rpcs())
        statistician, reached = target.token("statistician"), 0
        for number, (name, rpc) in enumerate(all_rpcs().items()):
            # What stores nothing is the same on both stores, so they share it out.
            if rpc.stateless and number % 2 == (store == "sqlite"):
                continue
            route = Route.of(rpc)
            operation = schema[route.path][route.verb]
            token, request = (statistician, computations()[name][0]) if rpc.stateless else Records(target).request(name)
            valid = as_case(operation, route, request)
            assert check(target, session, valid, token) in (200, 504) or name in OUTBOUND, name
            reached += 1
            tokens = [token, *tokens_of_each_role(target, rpc, valid)]
            for index, case in enumerate(generated(operation, scaled(3, 15), f"{SEED} {store} {name}")):
                if index % 5 != 4:  # A generated name is nobody's trial, and would stop at the permission check.
                    case.path_parameters = valid.path_parameters
                check(target, session, case, tokens[(index + number) % len(tokens)])
        counts = target.assert_sound(f"schemathesis on {store}, {reached} of {len(all_rpcs())} operations")
        assert counts[401] + counts[403] < counts.total() / 4, "too few got past the permission check"
