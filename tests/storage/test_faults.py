"""Look-ups, locks and readiness in one process. tests/soak has the outages of real servers."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
import sqlalchemy as sa

from stagewise.storage import accounts, schema, trials
from stagewise.storage.accounts import Account, Role
from stagewise.storage.database import Database, StoreUnavailableError
from tests.support.jobs import eventually

ACCOUNTS = schema.accounts.c
OLDER = sa.select(ACCOUNTS.name, ACCOUNTS.created_at, ACCOUNTS.disabled, ACCOUNTS.reset_at).where(
    ACCOUNTS.role == "edc", ACCOUNTS.name.like("a%"), ACCOUNTS.created_at <= sa.bindparam("time")
)
TRIALS = sa.select(schema.trials)
postgresql_only = pytest.mark.parametrize("store_url", ["postgresql"], indirect=True)


def test_a_look_up_gives_what_a_read_does(database):
    before = schema.now()
    assert database.fetch(OLDER, time=before) == []
    with database.write("t") as connection:
        for name, role in (("ada", Role.EDC), ("al", Role.ADMIN), ("bo", Role.EDC)):
            accounts.create(connection, "a", Account(name, role))
        trials.create(connection, "a", "t", {"title": "ř"})
    with database.read() as connection:
        (expected,) = connection.execute(OLDER, {"time": schema.now()}).all()
        assert database.fetch(TRIALS) == [tuple(connection.execute(TRIALS).one())]
    (row,) = database.fetch(OLDER, time=schema.now())
    assert repr(row) == repr(tuple(expected)) and row[0] == "ada"
    assert database.fetch(OLDER, time=before) == []


@postgresql_only
def test_ended_connections_are_replaced_unseen(database, store_url):
    def use(number):
        with database.write("t") as writer, database.read() as one, database.read() as two:
            trials.create(writer, "a", f"t{number}", {})
            assert len(one.execute(TRIALS).all()) == len(two.execute(TRIALS).all()) == number
        assert len(database.fetch(TRIALS)) == number + 1

    use(0)
    with closing(Database(store_url)) as other, other.read() as connection:
        ended = connection.exec_driver_sql(
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
            "WHERE datname = current_database() AND pid != pg_backend_pid()"
        ).all()
    assert len(ended) >= 4
    use(1)


def test_a_held_lock_is_given_up_on(database, store_url, monkeypatch):
    monkeypatch.setattr("stagewise.storage.database.WAIT_SECONDS", 0.05)
    monkeypatch.setattr("stagewise.storage.database._LEAST_WAIT_SECONDS", 0.05)
    with closing(Database(store_url)) as other:
        for holder in (other, database):
            with holder.write("t"), pytest.raises(StoreUnavailableError, match="lock"), database.write("t"):
                pass
    assert database.is_reachable()
    with database.write("t") as connection:
        trials.create(connection, "a", "t", {})


@postgresql_only
def test_writers_that_wait_for_one_trial_hold_up_nothing_else(database, store_url):
    arrived = threading.Semaphore(0)

    def wait(number):
        arrived.release()
        with database.write("t") as connection:
            trials.create(connection, "a", f"t{number}", {})

    with closing(Database(store_url)) as other, ThreadPoolExecutor(40) as pool:
        with other.write("t"):
            waiters = [pool.submit(wait, number) for number in range(40)]
            assert all(arrived.acquire(timeout=60) for _ in waiters)
            time.sleep(0.1)
            assert eventually(database.engine.pool.checkedout) == 1
            with database.write("u") as connection:
                trials.create(connection, "a", "u", {})
            assert len(database.fetch(TRIALS)) == 1
        assert [waiter.result() for waiter in waiters] == [None] * 40


def test_a_format_changed_by_another_release_ends_writing(database, store_url):
    with closing(Database(store_url)) as other, other.write("t") as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StoreUnavailableError, match="another release"), database.write("t"):
        pass
    assert not database.is_reachable()
    assert database.fetch(TRIALS) == []
