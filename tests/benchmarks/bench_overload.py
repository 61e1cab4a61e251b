"""/healthz and recording while every compute thread is busy, against the same server when idle."""

import itertools
import statistics
import time

from tests.benchmarks.rows import Baseline, Row
from tests.benchmarks.server import running_server
from tests.benchmarks.timing import median_seconds
from tests.support.clients import http_request
from tests.support.overload import HEAVY, saturated
from tests.support.simon import batch, simon_trial


def latencies(calls):
    """With pauses between calls, so that each has to win the processor back."""
    times = []
    for _ in range(51):
        times.append([time.sleep(0.005) or median_seconds(call, 1, warm_up=False) for call in calls])
    return [statistics.median(column) for column in zip(*times, strict=True)]


def beside(client, name, store):
    trial, numbers = simon_trial(client), itertools.count()
    calls = {
        "`/healthz`": lambda: http_request(client.address, "GET", "/healthz"),
        "Recording": lambda: client.RecordObservations(parent=trial, observations=batch(1, 0, next(numbers))),
    }
    idle = latencies(calls.values())
    with saturated(client.address, client.token, name, HEAVY[name]):
        busy = latencies(calls.values())
    for what, ours, theirs in zip(calls, busy, idle, strict=True):
        yield Row(f"{what} beside `{name}`, {store}", ours, Baseline("when idle", theirs), target=0.2)


def rows():
    for store in ("sqlite", "postgresql"):
        with running_server(store) as server:
            for name in HEAVY:
                yield from beside(server.rest, name, store)
