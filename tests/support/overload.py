"""Keeping every compute thread of a server busy."""

import http.client
import re
import select
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager

from stagewise.service.api.registry import all_rpcs
from tests.support.clients import http_request, rest_request
from tests.support.jobs import eventually

_RUNNING = "stagewise_computations_running"
_SPENDING = {"alpha": 0.025, "informationRates": [0.5, 1], "efficacy": {"family": "BOUNDARY_FAMILY_POCOCK_SPENDING"}}
_TWO_STAGE = {"alpha": 0.025, "power": 0.8, "alternative": 30, "sd": 35, "firstN": 10, "plannedN": 22, "maxN": 40}
_CRM = {"rule": "DOSE_RULE_CRM", "target": 0.25, "maxN": 60, "skeleton": [0.05, 0.12, 0.25, 0.4, 0.55]}
# Each takes seconds or more.
HEAVY = {
    "SearchBinary": {"p0": 0.4, "p1": 0.48, "alpha": 0.05, "power": 0.9, "stageCount": 5},
    "SearchRank": {"alternative": {"means": [0, 0.5], "sd": 1}, "alpha": 0.05, "power": 0.9},
    "SimulatePermutation": {"design": _SPENDING, "controlN": [20, 40], "trials": 100_000},
    "SimulateAdaptive": {"design": _TWO_STAGE, "replicates": 10_000_000},
    "SimulateDoseFinding": {"designs": [_CRM], "scenarios": [{"rates": _CRM["skeleton"]}], "replicates": 1_000_000},
    "SimulateRandomization": {
        "schemes": [{"procedure": "RANDOMIZATION_PROCEDURE_SIMPLE", "ratio": [1, 1]}],
        "subjects": 2_000,
        "replicates": 100_000,
    },
    "SizeExactProportions": {"p0": 0.2, "p1": 0.24, "alpha": 0.05, "power": 0.8, "curve": True},
}


def gauge(address, name):
    text = http_request(address, "GET", "/metrics")[2].decode()
    return float(re.search(rf'^{name}{{lane="compute"}} (.*)', text, re.MULTILINE)[1])


@contextmanager
def saturated(address, token, name, fields):
    """Every slot runs this request again and again. At the end the callers hang up, which cancels the work."""
    slots, ended = int(gauge(address, "stagewise_computation_slots")), threading.Event()
    request = rest_request(all_rpcs()[name], fields, token)

    def occupy():
        while not ended.is_set():
            with closing(http.client.HTTPConnection(str(address), timeout=60)) as connection:
                connection.request(*request)
                while not ended.is_set():
                    if select.select([connection.sock], [], [], 0.2)[0]:
                        response = connection.getresponse()
                        assert response.status in (200, 429), response.read()
                        break

    with ThreadPoolExecutor(slots) as pool:
        callers = [pool.submit(occupy) for _ in range(slots)]
        try:
            eventually(lambda: any(map(Future.done, callers)) or gauge(address, _RUNNING) == slots)
            yield
        finally:
            ended.set()
            for caller in callers:
                caller.result()
    eventually(lambda: gauge(address, _RUNNING) == 0)
