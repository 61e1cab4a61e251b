"""Backup and restore beside real servers, each in its own process."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from stagewise.storage import schema
from tests.support import jobs
from tests.support.clients import RestClient, http_request, refused
from tests.support.commands import succeeds
from tests.support.contents import execute
from tests.support.integration import mock
from tests.support.jobs import eventually
from tests.support.process import create_token, run_command, server_process
from tests.support.simon import PLAN, batch, outcome
from tests.support.stores import empty_store

pytestmark = pytest.mark.slow

RATES = {
    "groupSequential": {"alpha": 0.025, "informationRates": [1], "efficacy": {"family": "BOUNDARY_FAMILY_POCOCK"}},
    "endpoint": {"measure": "MEASURE_RATE_DIFFERENCE"},
}
TRIAL = "trials/busy"
MOST_WRITES = 10_000


@pytest.fixture
def receiver():
    with mock() as server:
        yield server


def _redirected(url, receiver):
    """The kept addresses are of a receiver that is long gone."""
    execute(url, *(table.update().values(url=receiver.url) for table in (schema.webhooks, schema.redcap_sources)))
    return url


@contextmanager
def _writing(*writers):
    """Each `writer(i)` runs in a loop. Gives the lists of their answers, and raises any refusal."""
    stop, answers = threading.Event(), [[] for _ in writers]

    def loop(writer, answered):
        for i in itertools.takewhile(lambda _: not stop.is_set(), range(MOST_WRITES)):
            answered.append(writer(i))

    with ThreadPoolExecutor(len(writers)) as pool:
        running = [pool.submit(loop, *pair) for pair in zip(writers, answers, strict=True)]
        try:
            eventually(lambda: all(answers) or any(item.done() for item in running))
            yield answers
        finally:
            stop.set()
            for item in running:
                item.result()


@pytest.mark.parametrize(("first", "second"), [("sqlite", "postgresql"), ("postgresql", "sqlite")])
def test_a_store_under_load_moves_to_a_server_that_is_already_running(first, second, kept, receiver, tmp_path):
    token, file, checkpoint = kept.record["tokens"]["statistician"], tmp_path / "x", tmp_path / "checkpoint"
    with (
        empty_store(first, tmp_path) as source,
        empty_store(second, tmp_path) as target,
        server_process(_redirected(kept.restore(source), receiver)) as old_server,
        server_process(target) as new_server,
    ):
        old, new = RestClient(old_server.http, token), RestClient(new_server.http, token)
        old.CreateTrial(trialId="busy", trial={"plan": RATES})
        old.SetRandomization(parent=TRIAL, scheme={"procedure": "RANDOMIZATION_PROCEDURE_BLOCKS", "blockSizes": [2, 4]})
        simon = old.CreateTrial(trialId="simon", trial={"plan": PLAN})["name"]

        def allocate(i, client=old):
            return client.AllocateSubject(parent=TRIAL, subject=f"S{i}")

        def record(i, client=old):
            return client.RecordObservations(parent=simon, requestId=f"r{i}", observations=batch(5, 1, first=5 * i + 1))

        with _writing(allocate, record) as (allocated, recorded):
            checkpoint.write_text(succeeds(source, "audit", "checkpoint"))
            before = len(allocated), len(recorded)
            done = run_command(source, "backup", file)
            assert done.returncode == 0, done.stderr
            during = len(allocated)
            eventually(lambda: len(allocated) > during + 5)

        with refused("UNAUTHENTICATED"):
            new.GetTrial(name=TRIAL)

        def ask(i):
            time.sleep(0.02)
            return getattr(outcome(new.GetTrial, name=TRIAL), "reason", "OK")

        with _writing(ask) as (reasons,):
            done = run_command(target, "restore", file)
        assert done.returncode == 0 and "1 account(s)" in done.stdout, done.stderr
        assert set(reasons) <= {"UNAUTHENTICATED", "STORE_UNAVAILABLE", "OK"}

        succeeds(target, "audit", "verify", "--checkpoint", checkpoint)
        succeeds(target, "replay")
        count = new.GetRandomization(parent=TRIAL)["allocatedCount"]
        batches, rest = divmod(new.GetTrial(name=simon)["subjectCount"], 5)
        assert before[0] <= count <= during + 1 and before[1] <= batches and rest == 0
        assert record(batches - 1, new) == recorded[batches - 1]
        assert record(batches, new)["recordedCount"] == 5
        for i in range(count - 1, count + 4):  # the last that it has, and those given out since
            again = allocate(i, new)
            assert (again["kit"], again["arm"]) == (allocated[i]["kit"], allocated[i]["arm"])
        assert new.ReplayRandomization(parent=TRIAL)["matches"]
        assert jobs.response(new, jobs.start(new))["optimal"]
        assert http_request(new_server.http, "GET", "/readyz")[0] == 200
        succeeds(target, "audit", "verify")


def test_unfinished_work_is_taken_up_and_no_unlisted_host_is_called(kept, store_url, receiver):
    execute(_redirected(kept.restore(store_url), receiver), "UPDATE jobs SET state = 'running' WHERE state = 'queued'")
    with server_process(store_url, STAGEWISE_JOB_LEASE="2") as server:
        client = RestClient(server.http, kept.record["tokens"]["statistician"])
        for job in client.ListOperations(name="operations")["operations"]:
            assert jobs.response(client, job["name"])["optimal"]

        def errors():
            return " ".join(item["error"] for item in client.ListDeliveries(parent="trials/connected")["deliveries"])

        eventually(lambda: "STAGEWISE_OUTBOUND_HOSTS" in errors())
        assert receiver.received == []
        cookie = {"Cookie": f"stagewise_session={kept.record['tokens']['session']}"}
        assert "sign-in" in http_request(server.http, "GET", "/admin/", None, cookie)[1]["Location"]


def test_a_server_on_the_kept_file_finishes_its_job_and_its_delivery(kept, source, receiver):
    with server_process(_redirected(source, receiver), STAGEWISE_OUTBOUND_HOSTS=receiver.host) as server:
        client = RestClient(server.http, kept.record["tokens"]["statistician"])
        assert eventually(receiver.events) == [("recommendation.released", 1)]
        for job in client.ListOperations(name="operations")["operations"]:
            assert jobs.response(client, job["name"])["optimal"]


def test_an_old_replica_stops_writing_once_another_release_has_upgraded(store_url):
    with server_process(store_url) as server:
        client = RestClient(server.http, create_token(store_url, "ada", "statistician"))
        client.CreateTrial(trialId="before", trial={"plan": PLAN})
        execute(store_url, "UPDATE alembic_version SET version_num = '9999'")
        with refused("STORE_UNAVAILABLE"):
            client.CreateTrial(trialId="after", trial={"plan": PLAN})
        assert [trial["name"] for trial in client.ListTrials()["trials"]] == ["trials/before"]
        eventually(lambda: http_request(server.http, "GET", "/readyz")[0] == 503)
