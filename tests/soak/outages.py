"""The ways in which a store fails. Each gives a new store's URL, and the outage as a function of the server."""

import resource
import signal
import sqlite3
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil
import psycopg

from stagewise.storage.database import Database
from tests.soak.cluster import Cluster, Relay, filled, small_disk
from tests.support.stores import unavailable

PROBED = "probed"  # the trial that is called during the outage


class Outage(NamedTuple):
    """`reads` is whether open data can still be read. With `room`, small writes may fit in what the store has."""

    url: str
    during: Callable
    ready: bool = False
    reads: bool = False
    room: bool = False


@contextmanager
def _cluster():
    with tempfile.TemporaryDirectory() as folder, Cluster(Path(folder)) as cluster:
        yield cluster


def sqlite_disk_full(folder):
    with small_disk(64) as disk:
        yield Outage(f"sqlite:///{disk}/x.db", lambda server: filled(disk), reads=True, room=True)


def sqlite_no_file_may_be_written(folder):
    """Unlike a full disk, a limit shows only in a write. The log is under it too."""

    @contextmanager
    def limited(server):
        process = psutil.Process(server.process.pid)
        limits = process.rlimit(resource.RLIMIT_FSIZE)
        process.rlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        yield
        process.rlimit(resource.RLIMIT_FSIZE, limits)

    yield Outage(f"sqlite:///{folder}/x.db", limited, reads=True)


def sqlite_read_only(folder):
    """Immutable files, since permissions bind neither root nor a file that is already open."""
    files = [folder / "x.db", folder / "x.db-wal"]

    @contextmanager
    def immutable(server):
        try:
            if subprocess.run(["chattr", "+i", *files], capture_output=True).returncode:
                unavailable("The right to make a file immutable")
            yield
        finally:
            subprocess.run(["chattr", "-i", *files], capture_output=True)

    yield Outage(f"sqlite:///{files[0]}", immutable, reads=True)


def sqlite_locked(folder):
    @contextmanager
    def locked(server):
        with closing(sqlite3.connect(folder / "x.db", timeout=60, isolation_level=None)) as other:
            other.execute("BEGIN EXCLUSIVE")
            yield

    yield Outage(f"sqlite:///{folder}/x.db", locked, ready=True, reads=True)


def postgresql_disk_full(folder):
    with small_disk(96) as disk, Cluster(disk) as cluster:
        yield Outage(cluster.url, lambda server: filled(disk), reads=True, room=True)


def _stopped(how):
    @contextmanager
    def stopped(server):
        cluster.stop(how)
        yield
        cluster.start()

    with _cluster() as cluster:
        yield Outage(cluster.url, stopped)


def postgresql_restarts(folder):
    yield from _stopped(signal.SIGINT)


def postgresql_crashes(folder):
    yield from _stopped(signal.SIGQUIT)


def postgresql_frozen(folder):
    with _cluster() as cluster:
        yield Outage(cluster.url, lambda server: cluster.frozen())


def postgresql_cut_off(folder):
    """The old connections never answer again, and the database keeps their locks until it gives up on them."""
    with _cluster() as cluster, closing(Relay(cluster.port)) as relay:
        yield Outage(cluster.url.replace(str(cluster.port), str(relay.port)), lambda server: relay.cut())


def postgresql_read_only(folder):
    """As after a failover to a standby: sessions that begin meanwhile stay read-only for good."""

    @contextmanager
    def read_only(server):
        with psycopg.connect(cluster.url, autocommit=True) as owner:
            owner.execute("ALTER DATABASE postgres SET default_transaction_read_only = on")
            others = "backend_type = 'client backend' AND pid != pg_backend_pid()"
            owner.execute(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}")
            yield
            owner.execute("ALTER DATABASE postgres RESET default_transaction_read_only")

    with _cluster() as cluster:
        yield Outage(cluster.url, read_only, reads=True)


def postgresql_table_locked(folder):
    @contextmanager
    def locked(server):
        with psycopg.connect(cluster.url) as other:
            other.execute("LOCK TABLE audit_entries IN EXCLUSIVE MODE")
            yield

    with _cluster() as cluster:
        yield Outage(cluster.url, locked, ready=True, reads=True)


def postgresql_trial_locked(folder):
    with _cluster() as cluster, closing(Database(cluster.url)) as other:
        yield Outage(cluster.url, lambda server: other.write(PROBED), ready=True, reads=True)


OUTAGES = {
    name: contextmanager(function)
    for name, function in dict(vars()).items()
    if name.startswith(("sqlite_", "postgresql_"))
}
