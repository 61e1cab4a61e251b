"""A real server under load while its store fails, and afterwards without a restart."""

import fcntl
import json
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext

import pytest

from stagewise.storage import backend, postgresql
from stagewise.storage.accounts import TokenKind
from stagewise.storage.database import Database
from stagewise.storage.migrations import migrate
from tests.soak.cluster import filled, small_disk
from tests.soak.load import MARK, PLAN, Load, batch
from tests.soak.outages import OUTAGES, PROBED
from tests.soak.scale import scaled
from tests.soak.servers import ONE_JOB, SLOW_SEARCH, TRANSPORTS, Server, client, new_token
from tests.support.clients import Refused, http_request
from tests.support.integration import mock
from tests.support.jobs import eventually, metadata, response, start
from tests.support.pages import Visitor
from tests.support.simon import SEARCH, outcome

TRIAL = f"trials/{PROBED}"
# The short form does not sit out the real waits.
SHORT_WAITS = {
    "stagewise.storage.database.WAIT_SECONDS": 2,
    "stagewise.storage.postgresql.WAIT_SECONDS": 2,
    "stagewise.storage.postgresql.SILENCE_SECONDS": 3,
    "stagewise.storage.postgresql.IDLE_WRITER_SECONDS": 3,
}
# Several times what the limits allow, as only a hang is looked for.
HUNG_SECONDS = 3 * (backend.WAIT_SECONDS + postgresql.SILENCE_SECONDS)
# About 6 MB. SQLite's write-ahead log grows to 4 MB and is then reused, so less could be written to a full disk.
TOO_BIG_FOR_ROOM = 30_000


@contextmanager
def _serving(url, constants=None, **options):
    with closing(Database(url)) as database:
        migrate(database)
        token, link = new_token(database), new_token(database, kind=TokenKind.LINK)
    with Server(url, constants={**scaled(SHORT_WAITS, {}), **(constants or {})}, **options) as server:
        visitor = Visitor(server.ready().http)
        assert visitor.get("sign-in", code=link).status == 303
        yield server, token, visitor


def _timed(calls):
    """The calls' outcomes when made at once, and the longest time."""
    started, pool = time.monotonic(), ThreadPoolExecutor(len(calls))
    futures = {name: pool.submit(outcome, call) for name, call in calls.items()}
    pool.shutdown(wait=False)
    return {name: future.result(HUNG_SECONDS) for name, future in futures.items()}, time.monotonic() - started


@pytest.mark.parametrize("name", OUTAGES)
def test_an_outage_is_refused_clearly_and_outlived(name, tmp_path):
    with (
        OUTAGES[name](tmp_path) as outage,
        mock() as receiver,
        _serving(outage.url, STAGEWISE_OUTBOUND_HOSTS=receiver.host, **ONE_JOB) as (server, token, visitor),
        Load(token, 2) as load,
    ):
        rest, grpc = (client(server, transport, token) for transport in TRANSPORTS)
        ledger, size = load.ledger, TOO_BIG_FOR_ROOM if outage.room else 50
        rest.CreateTrial(trialId=PROBED, trial={"plan": PLAN})
        ledger.created(PROBED)
        rest.CreateWebhook(parent=TRIAL, webhook={"url": receiver.url})
        receiver.answer = lambda received: (503, {}, b"")
        ledger.recorded(PROBED, due := batch("due", 80), rest.RecordObservations(parent=TRIAL, observations=due))
        csrf = visitor.get("").find(name="csrf")[0]["value"]
        batches = {
            transport: {"requestId": transport, "observations": batch(transport, size)} for transport in TRANSPORTS
        }
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        load.servers = [server]
        load.go_on(8)
        job = start(rest, SLOW_SEARCH)
        eventually(lambda: metadata(rest, job)["state"] != "JOB_STATE_QUEUED")

        with outage.during(server):
            path, body = f"/v1/{TRIAL}/observations:record", json.dumps(batches["rest"])
            answers, seconds = _timed(
                {
                    "rest": lambda: http_request(server.http, "POST", path, body, headers),
                    "grpc": lambda: grpc.RecordObservations(parent=TRIAL, **batches["grpc"]),
                    "page": lambda: visitor.post(f"{TRIAL}/conduct", csrf=csrf, action="PauseTrial", reason="A test"),
                    "read": lambda: grpc.GetTrial(name=TRIAL),
                    "alive": lambda: server.status("/healthz"),
                    "metrics": lambda: server.status("/metrics"),
                }
            )
            load.servers = []
            status, told, text = answers["rest"]
            assert (status, told["Retry-After"]) == (503, "2") and b"STORE_UNAVAILABLE" in text
            assert (answers["grpc"].status, answers["grpc"].reason) == ("UNAVAILABLE", "STORE_UNAVAILABLE")
            assert any("retryDelay" in detail for detail in answers["grpc"].details)
            if (page := answers["page"]).status != 303 or not outage.room:
                assert page.status == 503 and "The database is unavailable" in page.text
                assert page.headers["Retry-After"] == "2"
            assert isinstance(answers["read"], Refused) != outage.reads
            assert (answers["alive"], answers["metrics"]) == (200, 200)
            for _ in range(2):  # the second time from a new check
                eventually(lambda: server.status("/readyz") == (200 if outage.ready else 503), 20)
                time.sleep(0.6)
            assert outage.ready or server.status("/readyz") == 503
            receiver.answer = lambda received: (204, {}, b"")

        ended = time.monotonic()
        eventually(lambda: server.status("/readyz") == 200)
        recovery = time.monotonic() - ended
        load.servers = [server]
        for transport, fields in batches.items():
            receipt = load.answer(transport, "RecordObservations", {"parent": TRIAL, **fields})
            ledger.recorded(PROBED, fields["observations"], receipt)
        load.go_on(10)
        load.finish()
        for finished in (job, start(rest, SEARCH)):  # the one worker must have become free
            assert response(rest, finished)["optimal"]["characteristics"]["power"] >= 0.8
        eventually(lambda: rest.ListDeliveries(parent=TRIAL)["deliveries"][0]["state"] == "DELIVERY_STATE_DELIVERED")
        assert visitor.get(TRIAL).status == 200
        with closing(Database(outage.url)) as database:
            assert ledger.problems(database) == []
        log = server.log.read_text()
        assert str(MARK) not in log and "DECISION" not in log and '"INTERNAL"' not in log
    print(
        f"{name}: refused within {seconds:.1f} s, ready {recovery:.1f} s after its end, all caught up after "
        f"{time.monotonic() - ended:.1f} s; {load.counts['STORE_UNAVAILABLE']} calls repeated, "
        f"{load.answered} writes acknowledged and kept"
    )


@contextmanager
def _log_on_a_small_disk(folder):
    with small_disk(1) as disk:
        yield disk / "log", lambda: filled(disk), (disk / "log").read_text


@contextmanager
def _log_in_a_pipe(folder):
    os.mkfifo(path := folder / "log")
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as pipe:
        fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 8192)
        yield path, nullcontext, lambda: (pipe.read() or b"").decode()


@pytest.mark.parametrize("destination", [_log_on_a_small_disk, _log_in_a_pipe], ids=["disk", "pipe"])
def test_a_full_log_breaks_no_call(destination, tmp_path):
    with (
        destination(tmp_path) as (path, full, read),
        _serving(f"sqlite:///{tmp_path}/x.db", log=path) as (server, token, visitor),
        Load(token, 2) as load,
    ):
        with full():
            load.servers = [server]
            load.go_on(80)
            assert visitor.get("").status == server.status("/readyz") == 200
        dropped = eventually(lambda: re.search(r'"log lines were dropped", "count": (\d+)', read()))[1]
        load.finish()
    assert load.counts.keys().isdisjoint({"cut off", "STORE_UNAVAILABLE"})
    print(f"a full log: {load.answered} writes acknowledged, none refused, {dropped} lines dropped")


def test_sigterm_ends_a_server_whose_database_is_frozen(tmp_path):
    limit = scaled({"stagewise.service.cli.serve.STOP_SECONDS": 3}, {})
    with OUTAGES["postgresql_frozen"](tmp_path) as outage, _serving(outage.url, limit) as (server, token, _):
        rest = client(server, "rest", token)
        job = start(rest, SLOW_SEARCH)
        eventually(lambda: metadata(rest, job)["state"] != "JOB_STATE_QUEUED")
        with outage.during(server):
            started = time.monotonic()
            server.process.terminate()
            server.process.join(HUNG_SECONDS)
            assert server.process.exitcode in (0, 1)
    print(f"SIGTERM with a frozen database: exit {server.process.exitcode} after {time.monotonic() - started:.0f} s")
