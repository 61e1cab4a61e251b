"""SIGKILL at random moments: under load, during a start, and inside a migration."""

import os
import random
import sqlite3
import time
from collections import Counter
from contextlib import closing, suppress

import pytest
import sqlalchemy as sa

from stagewise.storage import schema
from stagewise.storage.database import Database, StoreUnavailableError
from stagewise.storage.migrations import migrate
from tests.soak.load import Load, batch
from tests.soak.scale import scaled
from tests.soak.servers import Server, client, new_token
from tests.support.jobs import response, start
from tests.support.simon import SEARCH
from tests.support.stores import empty_store
from tests.support.tampering import tamper

KILLS = int(os.environ.get("STAGEWISE_TEST_KILLS", scaled(8, 100)))  # on each store
SEED = int(os.environ.get("STAGEWISE_TEST_SEED", 1))
CLIENTS = 6


def test_kills_under_load_lose_and_double_nothing(database, store_url):
    draw, early, busy = random.Random(SEED), 0, 0
    with Load(new_token(database), CLIENTS, SEED) as load:
        for number in range(KILLS):
            started = time.monotonic()
            with Server(store_url) as server:
                load.servers = [server.ready()]
                start_seconds = time.monotonic() - started
                load.go_on(draw.randrange(1, 30))  # so that a slow machine gets as far as a fast one
                time.sleep(draw.uniform(0, 0.2))
                load.servers = []
                busy += bool(load.in_flight)
            if number % 5 == 0:  # and another while the next server recovers what this one left
                with Server(store_url):
                    time.sleep(start_seconds * draw.random() ** 2)
                    early += 1
        with Server(store_url) as server:
            load.servers = [server.ready()]
            load.go_on(10)
            load.finish()
    ledger = load.ledger
    assert ledger.problems(database) == []
    assert load.counts["cut off"] >= KILLS / 2 and ledger.releases
    print(
        f"{database.engine.name}: {KILLS} kills under load ({busy} with calls in flight) and {early} during a start, "
        f"seed {SEED}; {load.counts['cut off']:,} calls cut off and repeated; {load.answered:,} writes acknowledged: "
        f"{len(ledger.versions):,} observations and corrections, {len(ledger.looks):,} looks, "
        f"{len(ledger.releases):,} releases, {len(ledger.allocations):,} allocations; none lost, changed or doubled"
    )


def _tables(database):
    with database.read() as connection:
        return set(sa.inspect(connection).get_table_names())


def _is_changing(database):
    """Whether another process is inside a transaction that writes."""
    if database.is_sqlite:
        with closing(sqlite3.connect(database.engine.url.database, timeout=0, isolation_level=None)) as raw:
            with suppress(sqlite3.OperationalError):
                raw.execute("BEGIN IMMEDIATE")
                return False
            return True
    query = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND backend_xid IS NOT NULL"
    with database.read() as connection:
        return connection.exec_driver_sql(query).scalar_one() > 0


def _queue_version(database):
    table = "dbos_migrations" if database.is_sqlite else "dbos.dbos_migrations"
    with suppress(sa.exc.ProgrammingError, StoreUnavailableError), database.read() as connection:
        return connection.exec_driver_sql(f"SELECT version FROM {table}").scalar()


def _kill_when(url, condition, delay):
    """Gives up on the moment once the server is up."""
    with Server(url) as server:
        while not condition() and not server.output.stat().st_size:
            assert server.process.is_alive(), server.log.read_text()
            time.sleep(0.002)
        time.sleep(delay)


@pytest.mark.parametrize("store", ["sqlite", "postgresql"])
def test_a_kill_inside_a_migration_leaves_a_database_that_starts(store, tmp_path):
    draw, hits, rounds = random.Random(SEED), Counter(), 0
    while rounds < scaled(1, 6) or len(+hits) < 2:
        rounds += 1
        assert rounds <= 20, f"too few kills fell inside a migration: {hits}"
        with empty_store(store, tmp_path) as url, closing(Database(url)) as database:
            if rounds % 2 == 0:
                migrate(database, "0005")
            before = _tables(database)
            _kill_when(url, lambda: _is_changing(database), draw.uniform(0, 0.04))
            after = _tables(database)
            assert after == before or after >= schema.metadata.tables.keys()
            hits["the store's"] += after == before
            migrate(database)
            _kill_when(url, lambda: _is_changing(database), draw.uniform(0, 0.02))
            reached = _queue_version(database)
            with Server(url) as server:
                statistician = client(server.ready(), "rest", new_token(database))
                assert response(statistician, start(statistician)) == statistician.SearchBinary(**SEARCH)
                hits["the queue's"] += reached != _queue_version(database)
    print(f"{store}: {2 * rounds} kills in first starts and upgrades; migrations cut short: {dict(hits)}")


def test_the_ledger_finds_each_kind_of_damage(tmp_path):
    url = f"sqlite:///{tmp_path}/sound.db"
    with closing(Database(url)) as database:
        migrate(database)
        with Server(url) as server, Load(new_token(database), 1) as load:
            load.servers = [server.ready()]
            load.go_on(26)
            load.finish()
        assert load.ledger.problems(database) == []
        first = "trial = 't0-0' AND"
        damage = {
            "observation lost": f"DELETE FROM observations WHERE {first} sequence = 7",
            "observation changed": "UPDATE observations SET fields = json_set(fields, '$.value', 1) WHERE sequence = 7",
            "observation never acknowledged": "UPDATE observations SET version = 3 WHERE version = 2",
            "look never acknowledged": "INSERT INTO looks SELECT trial, 9, final, subject_count, next_subjects, "
            "recommendation, closed, data, engine_version, created_at, created_by, 1 FROM looks WHERE number = 1",
            "look does not replay": "UPDATE looks SET data = json_set(data, '$[0].value', 1)",
            "release lost": "DELETE FROM releases",
            "allocation changed": "UPDATE randomized_subjects SET number = 1 WHERE number = 2",
            "allocations do not replay": "UPDATE randomizations SET seed = randomblob(32)",
            "audit entry changed": f"DELETE FROM audit_entries WHERE {first} detail = 'file 1'",
            "audit chain": "UPDATE audit_entries SET created_by = 'eve' WHERE sequence = 2",
        }
        for number, (problem, statement) in enumerate(damage.items()):
            with closing(sqlite3.connect(tmp_path / "sound.db")) as raw:
                raw.execute("VACUUM INTO ?", [f"{tmp_path}/{number}.db"])
            with closing(Database(f"sqlite:///{tmp_path}/{number}.db")) as copy:
                tables = ("observations", "randomizations", "randomized_subjects")
                drops = (f"DROP TRIGGER IF EXISTS {name}_no_{act}" for name in tables for act in ("update", "delete"))
                tamper(copy, *drops, statement)
                assert any(line.startswith(problem) for line in load.ledger.problems(copy)), problem
        load.ledger.recorded("t0-0", batch("half", 2), {"recordedCount": 1, "unchangedCount": 1})
        assert "receipt: 1 of 2 in t0-0" in load.ledger.problems(database)
    print(f"{len(damage) + 1} kinds of damage, each found by the ledger")
