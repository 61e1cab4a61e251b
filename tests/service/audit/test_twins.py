"""Two servers hold the same trial with other outcomes: one crosses a bound, and one continues.

Until the look is released, no blinded role can tell which is which.
"""

import logging
import math
from functools import partial
from itertools import zip_longest

import pytest

from stagewise.service import examples
from stagewise.service.api import open_view
from stagewise.service.api.metrics import Metrics
from stagewise.service.integration.hosts import listed_sites
from stagewise.service.logs import JsonFormatter
from stagewise.service.monitoring import looks
from stagewise.storage import audit
from tests.support import twins
from tests.support.integration import mock
from tests.support.service import new_trial, serving
from tests.support.simon import outcome

DEMOS = {demo.id: demo for demo in examples.demo_trials()}
# The others take as long each, so `make test-slow` has them.
_QUICK = {"demo-lymphoma"}


def _variants(observations):
    """The demo's own outcomes, then extreme ones in each direction."""
    yield observations
    arms = sorted({item.get("arm", "") for item in observations})
    binary = {item["value"] for item in observations} <= {0, 1}
    for order in (arms, arms[::-1]):
        levels = [order.index(item.get("arm", "")) for item in observations]
        values = levels if binary else [1 + 100 * level + index for index, level in enumerate(levels)]
        yield [{**item, "value": value} for item, value in zip(observations, values, strict=True)]
    if binary:
        yield [{**item, "value": 1} for item in observations]


def _outcomes(service, demo):
    """Data with which the first look continues, and data with which it stops."""
    statistician, found = service.client(), {}
    for observations in _variants(demo.batches[0]):
        trial = new_trial(statistician, **demo.trial)
        statistician.RecordObservations(parent=trial, observations=observations)
        if isinstance(look := outcome(statistician.RunLook, parent=trial), dict):
            found.setdefault(look["recommendation"] == "DECISION_CONTINUE", observations)
    assert len(found) == 2, f"no outcomes tried make {demo.id} both stop and continue"
    return found[True], found[False]


def _seen(path, receiver, caplog, demo, observations, subject):
    caplog.clear()
    receiver.received.clear()
    with serving(f"sqlite:///{path}", outbound_hosts=listed_sites(receiver.host)) as service:
        recommendation, job = twins.prepare(service, demo.trial, observations, receiver)
        seen = [*twins.page_answers(service, job), *twins.rpc_answers(service, job, subject)]
        seen += [("webhooks", twins.webhooks(service, receiver))]
        seen += [("trails", twins.trails(service)), ("metrics", twins.metrics(service))]
        seen += [("log", "\n".join(map(JsonFormatter().format, caplog.records)))]
        normalize = twins.normalizer(service)
    return recommendation, [(where, normalize(text)) for where, text in seen]


@pytest.fixture
def differences(sqlite_service, tmp_path, caplog, monkeypatch):
    """The places where a demo's twins differ, each with the first text that does."""
    caplog.set_level(logging.DEBUG, "stagewise")
    monkeypatch.setattr("stagewise.service.audit.allowance.WINDOW_SECONDS", math.inf)

    def compare(demo):
        first, second = _outcomes(sqlite_service, demo)
        # A correction that changes nothing in one twin, and something in the other.
        subject = next(one for one, other in zip(first, second, strict=True) if one != other)
        see = partial(_seen, receiver=receiver, caplog=caplog, demo=demo, subject=subject)
        (going, left), (stopping, right) = (
            see(tmp_path / "a", observations=first),
            see(tmp_path / "b", observations=second),
        )
        assert going == "DECISION_CONTINUE" != stopping
        assert "In review" in dict(left)["sponsor GET /admin/trials/<trial_id>"]
        assert "look.due" in dict(left)["webhooks"] or demo.id not in _QUICK
        found = {}
        for (where, one), (_, other) in zip(left, right, strict=True):
            if one != other:
                start = max(0, next(i for i, (a, b) in enumerate(zip_longest(one, other)) if a != b) - 60)
                found[where] = one[start : start + 160], other[start : start + 160]
        return found

    with mock() as receiver:
        yield compare


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name in _QUICK else pytest.mark.slow) for name in DEMOS]
)
def test_twin_trials_look_the_same_to_every_blinded_role(differences, name):
    found = differences(DEMOS[name])
    assert not found, "\n".join(map(str, found.items()))


@pytest.mark.slow
def test_planted_leaks_are_found(differences, monkeypatch):
    def store(connection, call, trial, look, data):
        keep(connection, call, trial, look, data)
        audit.add(connection, "leak", "look.note", look.recommendation)
        logging.getLogger("stagewise").info(look.recommendation)
        if made:
            made[-1].requests("RunLook", look.recommendation, "rest").inc()

    def metrics_of_a_twin():
        made.append(Metrics())
        return made[-1]

    keep, made = looks._store, []
    monkeypatch.setattr("stagewise.service.api.dispatcher.Metrics", metrics_of_a_twin)
    monkeypatch.setattr(looks, "_store", store)
    monkeypatch.setitem(open_view._OPEN_FIELDS, "Look", open_view._OPEN_FIELDS["Look"] + " recommendation")
    assert differences(DEMOS["demo-lymphoma"]).keys() >= {
        "edc RunLook",
        "sponsor GetLook",
        "sponsor GET /admin/trials/<trial_id>",
        "admin ListInstallationAuditEntries",
        "admin ExportInstallationAuditEntries",
        "trails",
        "log",
        "metrics",
    }


def test_an_unknown_path_parameter_is_an_error(sqlite_service, monkeypatch):
    monkeypatch.delitem(twins.PARAMETERS, "trial_id")
    with pytest.raises(AssertionError, match="trial_id"):
        list(twins.page_answers(sqlite_service, "job"))
