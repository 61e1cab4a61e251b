import json

import pytest

from stagewise.service.api.registry import MAX_REQUEST_BYTES, all_rpcs
from stagewise.v1.trial_pb2 import CreateTrialRequest
from tests.support.clients import http_request, refused
from tests.support.simon import PLAN, SEARCH


@pytest.mark.parametrize(
    ("change", "reason", "field", "words"),
    [
        ({"p1": 0.1}, "INVALID_FIELD", "p1", "p0"),
        ({"alpha": "NaN"}, "INVALID_FIELD", "alpha", "finite"),
        ({"power": "Infinity"}, "INVALID_FIELD", "power", "finite"),
        ({"stopping": 99}, "INVALID_FIELD", "stopping", "STOPPING_"),
        ({"p1": 0.1001}, "LIMIT_EXCEEDED", "p1", "too large"),
        ({"maxN": 20}, "NO_FEASIBLE_DESIGN", "maxN", "no feasible design"),
    ],
)
def test_a_bad_search_names_its_cause(stateless_service, change, reason, field, words):
    with refused(reason, words) as error:
        stateless_service.client().SearchBinary(**SEARCH | change)
    assert (error.value.status, error.value.field) == ("INVALID_ARGUMENT", field)


def test_more_responses_than_subjects(stateless_service):
    with refused("INVALID_FIELD", "looks[0].responses"):
        stateless_service.client().InferBinary(design=PLAN["binary"], looks=[{"n": 18, "responses": 19}])


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b'{"p0": 0.1,', "malformed JSON"),
        (b'{"p0": "\xff"}', "UTF-8"),
        (b"[" * 100_000, "nested too deeply"),
        (b"[]", "JSON object"),
        (b"null", "JSON object"),
        (b"", "p0 is required"),
        (b'{"p0": NaN}', "p0 must be a finite"),
        (b'{"p0": 1e999}', "p0 must be a finite"),
        (b'{"p0": true}', "p0 must be a number"),
        (b'{"p0": 0.1, "p0": 0.2}', "twice"),
        (b'{"maxN": 1, "max_n": 2}', "together"),
        (b'{"maxN": 1.5}', "maxN must be a whole"),
        (b'{"maxN": 4294967297}', "maxN must be a whole"),
        (b'{"beta": 0.2}', "beta is an unknown field"),
        (b'{"\\ud800": 0.2}', "unknown field"),
        (lambda: b" " * (MAX_REQUEST_BYTES + 1), "too large"),
        (lambda: (b" " * 2**20 for _ in range(12)), "too large"),  # sent in chunks
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_body_names_its_cause(sqlite_service, body, words):
    headers = {"Authorization": f"Bearer {sqlite_service.token('sponsor')}"}
    body = body() if callable(body) else body
    status, _, text = http_request(sqlite_service.http, "POST", "/v1/design/binary:search", body, headers)
    assert status == 400
    assert words in json.loads(text)["error"]["message"]


@pytest.mark.parametrize(
    ("data", "reason"),
    [(b"\xff", "MALFORMED_REQUEST"), (b"\xf8\x07\x01", "UNKNOWN_FIELD"), (MAX_REQUEST_BYTES + 1, "LIMIT_EXCEEDED")],
)
def test_a_bad_wire_message_names_its_cause(sqlite_service, data, reason):
    with refused(reason):
        sqlite_service.through("grpc").client().call_bytes(all_rpcs()["SearchBinary"], bytes(data))


@pytest.mark.parametrize("time", [{"nanos": 10**9}, {"nanos": -1}, {"seconds": 2**62}, {"seconds": -(2**40)}])
def test_a_time_that_json_cannot_hold_is_refused_on_the_wire(sqlite_service, time):
    request = CreateTrialRequest(trial_id="timeless", trial={"create_time": time})
    with refused("INVALID_FIELD", "not a valid Timestamp") as error:
        sqlite_service.through("grpc").client().call_bytes(all_rpcs()["CreateTrial"], request.SerializeToString())
    assert error.value.field == "trial.createTime"
