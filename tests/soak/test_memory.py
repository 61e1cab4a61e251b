"""Over many mixed calls, a server's memory, threads, open files and metrics stop growing."""

import http.client
import json
import random
import statistics
from contextlib import closing

import grpc
import pytest

from stagewise.service.api.registry import all_rpcs
from tests.soak.inputs.calls import as_rest, on_the_wire
from tests.soak.inputs.computations import SIMON
from tests.soak.inputs.records import Records
from tests.soak.inputs.target import running
from tests.soak.scale import SEED, scaled
from tests.support.clients import http_request, open_channel
from tests.support.files import MAPPING, csv_file
from tests.support.pages import signed_in

CALLS = scaled(1_000, 100_000)  # on each store
SAMPLES = 20
# Pools and the allocator settle within this. In the full run it is about 150 bytes a call.
MOST_GROWTH_MIB = 10
# SQLite's page caches fill as the database grows, up to their limit, which cannot be told from a leak.
SMALL_CACHES = {"stagewise.storage.sqlite.CACHE_KIB": 40}


def mixture(number, draw, trial):
    """Weights, RPCs and requests. No two of a kind are the same, so that anything kept by request would pile up."""
    rate, text = draw.uniform(0.05, 0.25), f"text-{number}-{'x' * 80}"
    spending = {"family": "BOUNDARY_FAMILY_KIM_DEMETS_SPENDING", "parameter": 1 + rate}
    design = {"alpha": 0.025, "informationRates": [0.3 + rate, 1], "efficacy": spending}
    ranks = {"stages": [{"n": [draw.randint(2, 12), draw.randint(2, 12)], "futility": 2}]}
    arms = {"treatment": [rate, 2, 3], "control": [0, 1, 1.5]}
    return [
        (20, "EstimateProportion", {"responses": 3, "n": 10 + number}),
        (10, "EvaluateBinary", {"design": {**SIMON, "p0": rate}}),
        (1, "SearchBinary", {"p0": rate, "p1": 0.6, "alpha": 0.05, "power": 0.8}),
        (2, "ComputeGroupSequential", {"design": design}),
        (1, "ComputeRankLaw", {"design": ranks}),
        (1, "InferPermutation", {"design": design, "stages": [arms]}),
        (0.2, "StartOperation", {"route": "design/binary:evaluate", "request": {"design": {**SIMON, "p0": rate}}}),
        (0.1, "RenderDesignReport", {"plan": {"binary": {**SIMON, "p0": rate}}, "title": text}),
        (0.3, "CreateTrial", {"trialId": f"t{number}", "trial": {"plan": {"binary": {**SIMON, "p0": rate}}}}),
        (8, "GetTrial", {"name": "trials/demo-lymphoma"}),
        (2, "ListLooks", {"parent": "trials/demo-lymphoma", "pageSize": 1 + number}),
        (
            4,
            "RecordObservations",
            {"parent": trial, "requestId": text, "observations": [{"subject": text, "value": 0}]},
        ),
        (2, "ReadFileColumns", {"parent": trial, "file": csv_file(f"id,y,{text}", "1,0,0"), "mapping": MAPPING}),
        (10, "EvaluateBinary", {"design": {**SIMON, "p0": 1 + rate}}),
        (5, "GetTrial", {"name": f"trials/absent-{number}"}),
        (5, "GetOperation", {"name": f"operations/{number}"}),
        (2, "ListAccounts", {"pageToken": text}),
    ]


def usage(target):
    metrics = http_request(target.http, "GET", "/metrics")[2].count(b"\n")
    return target.mib(), target.process.num_threads(), target.process.num_fds(), metrics


def call_many(target, connection, channel):
    """Yields each call's status. Connections are mostly kept, as clients do, and now and then made anew."""
    draw, records = random.Random(SEED), Records(target)
    trial = records.trial(plan={"binary": SIMON})
    token = target.token("statistician", "demo-lymphoma", name=records.name)
    cookie = signed_in(target, name=records.name).cookie
    for number in range(CALLS):
        options = mixture(number, draw, trial)
        ((_, name, request),) = draw.choices(options, [weight for weight, *_ in options])
        bearer = f"Bearer {token if draw.random() < 0.95 else f'sw_{number:043}'}"
        if number % 2:
            method = channel.unary_unary(f"/{all_rpcs()[name].method.containing_service.full_name}/{name}")
            try:
                method(on_the_wire(name, request), metadata=[("authorization", bearer)], timeout=300)
                yield 200
            except grpc.RpcError as error:
                yield 500 if error.code().name in ("INTERNAL", "UNKNOWN", "UNAVAILABLE") else 400
            continue
        others = [
            ("GET", f"/admin/design/?unused={number}", None),
            ("GET", f"/nowhere/{number}", None),
            ("POST", "/v1/design/binary:evaluate", json.dumps({f"unknown{number}": 1})),
        ]
        verb, path, body = draw.choice(others) if draw.random() < 0.1 else as_rest(name, request)
        connection.request(verb, path, body, {"Authorization": bearer, "Cookie": cookie})
        (response := connection.getresponse()).read()
        if number % 20 == 0:
            connection.close()
        yield response.status


@pytest.mark.parametrize("store", ["sqlite", "postgresql"])
def test_nothing_grows_with_the_number_of_calls(store, tmp_path):
    with (
        running(store, tmp_path, constants=SMALL_CACHES) as target,
        closing(http.client.HTTPConnection(target.http, timeout=300)) as connection,
        open_channel(target.grpc) as channel,
    ):
        samples = []
        for number, status in enumerate(call_many(target, connection, channel), 1):
            target.note(f"call {number}", status)
            if number % (CALLS // SAMPLES) == 0:
                samples.append(usage(target))
        counts = target.assert_sound(f"Mixed calls on {store}")
    # The first quarter loads code and fills pools. Medians pass over what a call in progress holds.
    early, late = (
        [statistics.median(each) for each in zip(*part, strict=True)] for part in (samples[5:8], samples[-3:])
    )
    names = ("MiB", "threads", "open files", "lines of metrics")
    print(", ".join(f"{name} {a:.0f} to {b:.0f}" for name, a, b in zip(names, early, late, strict=True)))
    print("MiB throughout:", *(f"{sample[0]:.0f}" for sample in samples))
    assert counts[200] > CALLS / 2
    # A label's first use adds lines, and a rare call may come late. A label made from a request would add hundreds.
    for name, a, b, allowed in zip(names, early, late, (MOST_GROWTH_MIB, 5, 5, 100), strict=True):
        assert b - a <= allowed, name
