import logging
from dataclasses import replace
from datetime import timedelta

import pytest
import standardwebhooks

from stagewise.service.integration.signing import new_secret
from stagewise.storage import outbox
from tests.support.clients import refused
from tests.support.integration import working
from tests.support.jobs import eventually
from tests.support.service import new_trial
from tests.support.simon import AUTOMATIC, PLAN, actions, batch, simon_trial


def _deliveries(statistician, trial):
    return statistician.ListDeliveries(parent=trial)["deliveries"]


def _settled(statistician, trial):
    eventually(lambda: "DELIVERY_STATE_PENDING" not in [item["state"] for item in _deliveries(statistician, trial)])
    return _deliveries(statistician, trial)


def test_each_event_comes_once_signed_and_with_nothing_closed(live, listed, caplog):
    caplog.set_level(logging.DEBUG, "stagewise")
    statistician = live.client()
    trial = simon_trial(statistician, 17, 1)
    secret = statistician.CreateWebhook(parent=trial, webhook={"url": listed.url})["secret"]
    with refused("OBSERVATION_CONFLICT"):
        statistician.RecordObservations(parent=trial, observations=batch(18))
    assert _deliveries(statistician, trial) == []
    for subject in (18, 19):
        statistician.RecordObservations(parent=trial, observations=batch(1, first=subject))
    look = statistician.RunLook(parent=trial)
    with working(live), working(live):
        assert len(_settled(statistician, trial)) == 1
        for _ in range(2):
            statistician.ReleaseLook(name=look["name"])
        assert {item["state"] for item in _settled(statistician, trial)} == {"DELIVERY_STATE_DELIVERED"}
    # The specification's own library checks the signature.
    events = [standardwebhooks.Webhook(secret).verify(item.body, item.headers) for item in listed.received]
    assert [(event["type"], event["data"]) for event in events] == [
        ("look.due", {"trial": trial, "look": 1}),
        ("recommendation.released", {"trial": trial, "look": 1, "recommendation": "DECISION_FUTILITY"}),
    ]
    with pytest.raises(standardwebhooks.WebhookVerificationError):
        standardwebhooks.Webhook(new_secret()).verify(listed.received[0].body, listed.received[0].headers)
    shown = [statistician.ListWebhooks(parent=trial), statistician.ListAuditEntries(parent=trial)]
    assert secret[6:] not in str([shown, [vars(record) for record in caplog.records]])


@pytest.mark.parametrize(
    ("statuses", "state"), [([500, 404, 200], "DELIVERED"), ([500, 500, 500], "FAILED"), ([410], "FAILED")]
)
def test_retries_keep_the_message_id(live, listed, statuses, state):
    statistician = live.client()
    trial = simon_trial(statistician, 18)
    listed.answer = lambda received: (statuses[len(listed.received) - 1], {}, b"")
    statistician.CreateWebhook(parent=trial, webhook={"url": listed.url})
    with working(live):
        (delivery,) = _settled(statistician, trial)
    assert (delivery["state"], delivery["attemptCount"]) == (f"DELIVERY_STATE_{state}", len(statuses))
    assert [item.headers["webhook-id"] for item in listed.received] == [delivery["messageId"]] * len(statuses)


def test_a_host_taken_off_the_list_gets_nothing(live, listed):
    statistician = live.client()
    trial = simon_trial(statistician, 18)
    statistician.CreateWebhook(parent=trial, webhook={"url": listed.url})
    live.dispatcher.settings = replace(live.dispatcher.settings, outbound_hosts=frozenset())
    with working(live):
        assert "has not listed" in _settled(statistician, trial)[0]["error"]
    assert listed.received == []


def test_creating_and_deleting(live, listed, unlisted):
    statistician = live.client()
    trial = simon_trial(statistician, 18)
    for fault, words in [
        ({"url": unlisted.url}, "listed"),
        ({"secret": "a"}, "whsec_"),
        ({"eventTypes": ["a"]}, "due"),
    ]:
        with refused("INVALID_FIELD", words):
            statistician.CreateWebhook(parent=trial, webhook={"url": listed.url, **fault})
    webhook = statistician.CreateWebhook(parent=trial, webhook={"url": listed.url, "secret": new_secret()})
    assert webhook["secret"] == ""
    with refused("ALREADY_EXISTS"):
        statistician.CreateWebhook(parent=trial, webhook={"url": listed.url})
    other = {"url": f"{listed.url}2", "eventTypes": ["recommendation.released"]}
    other = statistician.CreateWebhook(parent=trial, webhook=other)
    assert [item["webhook"] for item in _deliveries(statistician, trial)] == [webhook["name"]]
    statistician.DeleteWebhook(name=webhook["name"])
    assert [item["name"] for item in statistician.ListWebhooks(parent=trial)["webhooks"]] == [other["name"]]
    assert _deliveries(statistician, trial) == []


def test_automatic_looks_outlive_a_crash_and_follow_a_release(live, listed):
    statistician = live.client()
    trial = new_trial(statistician, PLAN, automaticLooks=True)
    statistician.CreateWebhook(parent=trial, webhook={"url": listed.url})
    live.client("edc", trial).RecordObservations(parent=trial, observations=batch(43, 10))
    # A server takes both tasks and dies.
    with live.database.write(trial.removeprefix("trials/")) as connection:
        lost = [
            outbox.claim(connection, t, timedelta(seconds=0.1)) for t in outbox.due(connection, ["look", "delivery"])
        ]
    assert len(lost) == 2
    with working(live), working(live):
        for number in (1, 2):
            eventually(lambda: statistician.GetTrial(name=trial)["state"] == "TRIAL_STATE_IN_REVIEW")
            statistician.ReleaseLook(name=f"{trial}/looks/{number}")
        _settled(statistician, trial)
    looks = statistician.ListLooks(parent=trial)["looks"]
    assert [(look["subjectCount"], look["creator"]) for look in looks] == [(n, "automatic look") for n in (18, 43)]
    assert actions(statistician, trial).count("look.run") == 2
    assert sorted(listed.events()) == [(kind, n) for kind in ("look.due", "recommendation.released") for n in (1, 2)]


def test_a_spending_plan_is_due_at_its_planned_subjects(live, listed):
    statistician, arms = live.client(), ["control", "drug"]
    design = {"alpha": 0.025, "informationRates": [0.5, 1], "efficacy": {"family": "BOUNDARY_FAMILY_OBRIEN_FLEMING"}}
    plan = {"groupSequential": design, "endpoint": {"measure": "MEASURE_MEAN_DIFFERENCE", "plannedSubjects": 20}}
    trial = new_trial(statistician, plan, arms=arms, release=AUTOMATIC)
    statistician.CreateWebhook(parent=trial, webhook={"url": listed.url})
    subjects = [{"subject": str(i), "arm": arms[i % 2], "value": i} for i in range(10)]
    for size, count in ((9, 0), (10, 1)):
        statistician.RecordObservations(parent=trial, observations=subjects[:size])
        assert len(_deliveries(statistician, trial)) == count
    plan["endpoint"] = {"measure": "MEASURE_MEAN_DIFFERENCE", "maxInformation": 10}
    with refused("INVALID_FIELD", "automaticLooks"):
        new_trial(statistician, plan, arms=arms, automaticLooks=True)


def test_a_pause_holds_a_look_back_and_the_committees_decision_is_what_is_told(live, listed):
    statistician = live.client()
    trial = simon_trial(statistician, 18, 3)
    statistician.PauseTrial(name=trial, reason="Supply")
    statistician.CreateWebhook(parent=trial, webhook={"url": listed.url})
    assert _deliveries(statistician, trial) == []
    statistician.ResumeTrial(name=trial, reason="Supply restored")
    statistician.ReleaseLook(
        name=statistician.RunLook(parent=trial)["name"], decision="DECISION_FUTILITY", reason="Why"
    )
    with working(live):
        assert len(_settled(statistician, trial)) == 2
    bodies = b"".join(item.body for item in listed.received)
    assert b"DECISION_FUTILITY" in bodies and b"CONTINUE" not in bodies and b"Why" not in bodies
