import base64
import logging
import re
import threading

import pytest

from stagewise.storage import outbox
from tests.support.clients import http_request, refused
from tests.support.integration import TOKEN, Redcap, working
from tests.support.jobs import eventually
from tests.support.pages import signed_in
from tests.support.service import new_trial
from tests.support.simon import PLAN, simon_trial

MAPPING = {"subject": "record_id", "outcome": "Response"}


@pytest.fixture
def project(listed):
    listed.answer = Redcap()
    return listed.answer


def _connect(statistician, trial, listed, **more):
    source = {"url": listed.url, "token": TOKEN, "projectId": 7}
    return statistician.SetRedcapSource(parent=trial, source=source, **more)["triggerPath"]


def _trigger(live, path):
    status, _, body = http_request(live.http, "POST", path, "project_id=7&record=001&instrument=outcome")
    return status, body


def _task(live, trial):
    with live.database.read() as connection:
        return outbox.find(connection, trial.removeprefix("trials/"), "pull", "")


def test_a_pull_asks_for_the_mapped_fields_and_records_what_is_new(live, listed, project):
    statistician = live.client()
    trial = simon_trial(statistician)
    _connect(statistician, trial, listed)
    filters = [{"column": "redcap_event_name", "values": ["week_8_arm_1"]}, {"column": "consent___1", "values": ["1"]}]
    with refused("INVALID_FIELD", "mapping"):
        statistician.PullRedcap(parent=trial)
    assert "no records" in statistician.PullRedcap(parent=trial, mapping={**MAPPING, "filters": filters})["notes"][0]
    project.enter(3, 1)
    assert statistician.PullRedcap(parent=trial, validateOnly=True)["recordedCount"] == 3
    assert [statistician.PullRedcap(parent=trial)["recordedCount"] for _ in range(2)] == [3, 0]
    asked = [value for key, value in listed.received[-1].form.items() if key.startswith("fields[")]
    assert asked == ["record_id", "response", "consent"]
    stored = statistician.ListObservations(parent=trial)["observations"]
    assert [(item["subject"], item["value"]) for item in stored] == [("001", 1), ("002", 0), ("003", 0)]
    project.records[1]["response"] = 1
    with refused("OBSERVATION_CONFLICT"):
        statistician.PullRedcap(parent=trial)
    assert "002" in statistician.GetRedcapSource(parent=trial)["lastPullError"]
    assert statistician.PullRedcap(parent=trial, reason="Read again")["changedCount"] == 1
    assert statistician.GetRedcapSource(parent=trial)["lastPullError"] == ""


def test_a_blinded_accounts_mapping_does_not_steer_a_pull(live, listed, project):
    statistician = live.client()
    trial = simon_trial(statistician)
    _connect(statistician, trial, listed)
    statistician.PullRedcap(parent=trial, mapping=MAPPING)
    project.enter(5, 2)
    responders = {**MAPPING, "filters": [{"column": "response", "values": ["1"]}]}
    file = base64.b64encode(b"record_id,response\n001,1\n").decode()
    live.client("edc", trial).ImportObservations(parent=trial, file=file, mapping=responders)
    assert statistician.PullRedcap(parent=trial)["subjectCount"] == 5


def test_errors_are_told_without_secrets(live, listed, unlisted, caplog):
    caplog.set_level(logging.DEBUG, "stagewise")
    statistician = live.client()
    trial = simon_trial(statistician)
    with refused("INVALID_FIELD", "has not listed"):
        _connect(statistician, trial, unlisted)
    _connect(statistician, trial, listed)
    # PyCap looks for the three formats of error, and REDCapR for the database's.
    for status, body, reason, words in [
        (403, f'{{"error": "The token {TOKEN.lower()} is not valid"}}', "SOURCE_REFUSED", "[token] is not valid"),
        (200, "ERROR: No export rights", "SOURCE_REFUSED", "No export rights"),
        (400, '<?xml version="1.0"?>\n<hash><error>API off</error></hash>', "SOURCE_REFUSED", "API off"),
        (200, "The hostname (a) / username (b) / password (hidden) combination", "SOURCE_UNAVAILABLE", "database"),
        (200, "<!DOCTYPE html><title>Log in</title>", "SOURCE_REFUSED", "/api/"),
        (200, '{"project_id": "8"}', "SOURCE_REFUSED", "'8', not 7"),
        (503, "", "SOURCE_UNAVAILABLE", "503"),
        (307, "", "SOURCE_UNAVAILABLE", "redirect"),
    ]:
        answer = status, {"Location": unlisted.url}, body.encode()
        listed.answer = lambda received, answer=answer: answer
        with refused(reason, words):
            statistician.PullRedcap(parent=trial, mapping=MAPPING)
        source = statistician.GetRedcapSource(parent=trial)
        assert words in source["lastPullError"]
        assert not re.search(f"{TOKEN}|hidden", str(source), re.IGNORECASE)
    assert TOKEN not in str([statistician.ListAuditEntries(parent=trial), [vars(item) for item in caplog.records]])


def test_a_burst_of_triggers_makes_one_pull_and_then_the_look(live, listed, project, caplog):
    caplog.set_level(logging.DEBUG, "stagewise")
    statistician = live.client()
    trial = new_trial(statistician, PLAN, automaticLooks=True)
    old, path = _connect(statistician, trial, listed), _connect(statistician, trial, listed, renewTrigger=True)
    assert _connect(statistician, trial, listed) == statistician.GetRedcapSource(parent=trial)["triggerPath"] == ""
    statistician.PullRedcap(parent=trial, mapping=MAPPING)
    ignored = _trigger(live, old)
    assert _task(live, trial) is None
    project.enter(18, 3)
    listed.received.clear()
    assert {_trigger(live, path) for _ in range(10)} == {ignored}
    with working(live):
        eventually(lambda: statistician.GetTrial(name=trial)["lookCount"])
    assert [item.form["content"] for item in listed.received] == ["project", "record"]
    assert path.split("/")[-1] not in str([vars(item) for item in caplog.records])


def test_a_save_during_a_pull_is_not_lost(live, listed, project):
    statistician = live.client()
    trial = simon_trial(statistician)
    path = _connect(statistician, trial, listed)
    statistician.PullRedcap(parent=trial, mapping=MAPPING)
    saved = threading.Event()

    def export_then_save(received):
        answer = project(received)
        if received.form["content"] == "record" and not saved.is_set():
            saved.set()
            project.enter(1)
            _trigger(live, path)
        return answer

    listed.answer = export_then_save
    _trigger(live, path)
    with working(live):
        eventually(lambda: statistician.GetTrial(name=trial)["subjectCount"] == 1)
    statistician.DeleteRedcapSource(parent=trial)
    _trigger(live, path)
    assert _task(live, trial) is None


def test_the_page(live, listed, project):
    statistician = live.client()
    trial = simon_trial(statistician, 18)
    visitor, path = signed_in(live, "statistician", trial), f"{trial}/integrations"
    assert visitor.get(trial).find(href=f"/admin/{path}")
    assert signed_in(live, "sponsor", trial).get(path).status == 403
    assert "whsec_" in visitor.post(path, action="webhook", receiver=listed.url).text
    faulty = visitor.post(path, action="source", url=listed.url, token=TOKEN, projectId="0")
    assert (faulty.status, TOKEN in faulty.html) == (400, False)
    assert "/triggers/" in visitor.post(path, action="source", url=listed.url, token=TOKEN, projectId="7").text
    assert "mapping is required" in visitor.post(path, action="pull").text
    page = visitor.get(path)
    assert "look.due" in page.text and "The last pull failed" in page.text
    assert not re.search(f"whsec_|/triggers/|{TOKEN}", page.html)
    project.enter(2)
    statistician.PullRedcap(parent=trial, mapping=MAPPING)
    project.records[0]["response"] = 1
    assert "Subject 001: value from 0.0 to 1.0" in visitor.post(path, action="preview").text
    webhook = page.find(name="webhook")[0]["value"]
    assert visitor.post(path, action="delete-webhook", webhook=webhook).status == 303
    assert statistician.ListWebhooks(parent=trial)["webhooks"] == []
