"""Every compute thread busy. How much slower the quick calls get is measured by `make bench ARGS=overload`."""

import json

import pytest

from stagewise.service.api.registry import all_rpcs
from tests.soak.scale import scaled
from tests.support.clients import GrpcClient, RestClient, http_request, rest_request
from tests.support.overload import HEAVY, saturated
from tests.support.process import create_token, server_process
from tests.support.simon import SEARCH, at_once, batch, simon_trial


@pytest.mark.parametrize("name", scaled(["SimulatePermutation"], ["SimulatePermutation", "SimulateDoseFinding"]))
def test_extra_work_is_told_to_come_back_while_a_trial_goes_on(store_url, name):
    token = create_token(store_url, "ada", "statistician")
    with server_process(store_url) as server:
        rest, grpc = RestClient(server.http, token), GrpcClient(server.grpc, token)
        trial = simon_trial(rest)
        with saturated(server.http, token, name, HEAVY[name]):
            status, headers, body = http_request(server.http, *rest_request(all_rpcs()["SearchBinary"], SEARCH, token))
            assert (status, headers["Retry-After"]) == (429, "1"), json.loads(body)
            refusals = at_once(lambda index: (rest, grpc)[index % 2].SearchBinary(**SEARCH), 100)
            assert {(error.status, error.details[-1]["retryDelay"]) for error in refusals} == {
                ("RESOURCE_EXHAUSTED", "1s")
            }
            assert [http_request(server.http, "GET", path)[0] for path in ("/healthz", "/readyz")] == [200, 200]
            for client, first in ((rest, 1), (grpc, 10)):
                assert client.RecordObservations(parent=trial, observations=batch(9, 2, first))["recordedCount"] == 9
            assert rest.RunLook(parent=trial)["recommendation"] == "DECISION_CONTINUE"
        assert rest.SearchBinary(**SEARCH)["optimal"]
    print(f"{len(refusals) + 1} calls refused with a retry time beside {name}; recording and a look went through")
