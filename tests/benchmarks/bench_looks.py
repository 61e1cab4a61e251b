"""The slower of a trial's two looks, at ten times the usual size against the usual size."""

import statistics
from functools import partial

import numpy as np

from tests.benchmarks.rows import Baseline, Row
from tests.benchmarks.server import running_server
from tests.benchmarks.timing import median_seconds
from tests.support.service import new_trial
from tests.support.simon import AUTOMATIC

SPENDING = {
    "alpha": 0.025,
    "informationRates": [0.5, 1],
    "efficacy": {"family": "BOUNDARY_FAMILY_OBRIEN_FLEMING_SPENDING"},
}


def binary(n):
    return {
        "binary": {"p0": 0.4, "p1": 0.6, "stages": [{"n": n // 2, "futility": n // 10}, {"n": n, "futility": n // 2}]}
    }


def rank(n):
    first, whole = n // 4, n // 2
    stages = [{"n": [first] * 2, "futility": first**2 // 10}, {"n": [whole] * 2, "futility": whole**2 * 6 // 10}]
    return {"rank": {"stages": stages}}


def means(n):
    return {"groupSequential": SPENDING, "endpoint": {"measure": "MEASURE_MEAN_DIFFERENCE", "plannedSubjects": n}}


def permutation(n):
    return {"permutation": {"design": SPENDING, "maxN": n}}


# Each plan, and its usual number of subjects.
TRIALS = {
    "Single-arm": (binary, 40),
    "Rank": (rank, 20),
    "Group sequential": (means, 200),
    "Permutation": (permutation, 40),
}


def slower_look(client, plan, size, seed):
    trial, values = new_trial(client, plan(size), release=AUTOMATIC), np.random.default_rng(seed).normal(size=size)
    if plan is binary:
        subjects = [{"subject": f"S{i}", "value": int(value > 0)} for i, value in enumerate(values)]
    else:
        subjects = [
            {"subject": f"S{i}", "arm": ("control", "treatment")[i % 2], "value": values[i]} for i in range(size)
        ]
    times = []
    for half in (subjects[: size // 2], subjects[size // 2 :]):
        client.RecordObservations(parent=trial, observations=half)
        times.append(median_seconds(partial(client.RunLook, parent=trial), 1, warm_up=False))
    return max(times)


def rows():
    with running_server() as server:
        for name, (plan, usual) in TRIALS.items():
            small, large = (
                statistics.median(slower_look(server.rest, plan, size, seed) for seed in range(5))
                for size in (usual, 10 * usual)
            )
            yield Row(f"{name} look, {10 * usual:,} subjects", large, Baseline(f"{usual} subjects", small))
