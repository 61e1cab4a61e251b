"""The connection to SQLite or PostgreSQL, and the one place that commits, rolls back and translates errors."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection, exc
from sqlalchemy.pool import ConnectionPoolEntry

from stagewise.storage.backend import WAIT_SECONDS, Backend, Fault, Query, Row
from stagewise.storage.lookups import Lookups
from stagewise.storage.readiness import Readiness
from stagewise.storage.sqlite import Sqlite
from stagewise.storage.turns import LockedError, Turns

# The scope that may change the format. On PostgreSQL it waits for locks and answers as long as they take.
MIGRATIONS = "/migrations"

_FORMAT = sa.select(sa.table("alembic_version", sa.column("version_num")))
_FORMAT_TEXT = "SELECT max(version_num) FROM alembic_version"
_MOVED_ON = "another release of Stagewise has changed its format"
_LEAST_WAIT_SECONDS = 1.0

_Store = Callable[[Connection, list[Any]], None]


class StoreUnavailableError(Exception):
    """The database cannot be reached, is full or stayed locked. The transaction may be tried again.

    The text names the cause and quotes no stored value.
    """


class StoreSetupError(Exception):
    """The database's address or format is not one that this release can use."""


class Database:
    def __init__(self, url: str) -> None:
        self._backend = _backend(url)
        self.engine = self._backend.engine
        self.is_sqlite = isinstance(self._backend, Sqlite)
        self._lookups = Lookups(self._backend)
        self._turns = Turns(self._backend.max_writers)
        self._readiness = Readiness(self._find_problem)
        self._unwritable = threading.Event()
        self._format: str | None = None  # as this process's last migration left it
        self._generation = 0
        sa.event.listen(self.engine, "checkout", self._refuse_if_old)

    def fetch(self, query: Query, **parameters: Any) -> list[Row]:
        """One quick SELECT outside any transaction. `query` is a constant, as it is compiled only once."""
        try:
            return self._lookups.fetch(query, parameters)
        except Exception as error:
            self._translate(error)
            raise

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A consistent snapshot."""
        with self._transaction(self._backend.begin_read) as connection:
            yield connection

    @contextmanager
    def write(self, scope: str) -> Iterator[Connection]:
        """A transaction that commits whole or not at all. Writers with one `scope` (a trial's ID) take turns."""
        migrating = scope == MIGRATIONS
        deadline = math.inf if migrating else time.monotonic() + WAIT_SECONDS
        known = None if migrating else self._format

        def begin(raw: Any) -> None:
            seconds = max(deadline - time.monotonic(), _LEAST_WAIT_SECONDS)
            if self._backend.begin_write(raw, scope, seconds, _FORMAT_TEXT if known else "SELECT NULL") != known:
                raise StoreUnavailableError(_MOVED_ON)

        with (
            self._translated(),
            self._turns.take(self._backend.turn(scope), deadline),
            self._transaction(begin) as connection,
        ):
            deferred: dict[_Store, list[Any]] = {}
            yield connection.execution_options(deferred=deferred)
            for store, items in deferred.items():
                store(connection, items)
            if migrating and sa.inspect(connection).has_table("alembic_version"):
                known = connection.scalar(_FORMAT)
        if migrating:
            self._format = known

    def is_reachable(self) -> bool:
        """Whether writes can succeed, but for locks. Answers within two seconds."""
        return self._readiness.holds()

    def library_engine(self, size: int) -> sa.Engine:
        """A separate pool for a library that keeps tables in this database. The caller disposes of it."""
        engine = self._backend.library_engine(size)

        @sa.event.listens_for(engine, "handle_error")
        def replace_connections(context: sa.engine.ExceptionContext) -> None:
            if self._backend.fault(context.original_exception) is Fault.UNWRITABLE:
                context.is_disconnect = True  # they would stay read-only after a failover

        return engine

    def close(self) -> None:
        self._lookups.close()
        self.engine.dispose()

    @contextmanager
    def _transaction(self, begin: Callable[[Any], None]) -> Iterator[Connection]:
        """A read commits too, as psycopg forgets its prepared statements at a rollback."""
        with self._translated(), self._begun(begin) as connection, connection.begin():
            yield connection

    def _begun(self, begin: Callable[[Any], None], again: bool = True) -> Connection:
        connection = self.engine.connect()
        try:
            begin(connection.connection.driver_connection)
        except BaseException as error:
            if self._backend.fault(error) is Fault.LOST:
                connection.invalidate()
            connection.close()
            if not (again and self._backend.is_stale(error)):
                raise
            self._generation += 1
            return self._begun(begin, again=False)
        return connection

    def _refuse_if_old(self, raw: Any, entry: ConnectionPoolEntry, proxy: Any) -> None:
        if entry.info.setdefault("generation", self._generation) != self._generation:
            raise exc.DisconnectionError

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self._translate(error)
            raise

    def _translate(self, error: Exception) -> None:
        """Raise StoreUnavailableError if a retry may succeed."""
        if isinstance(error, LockedError):
            raise StoreUnavailableError("the database is locked") from None
        if isinstance(error, exc.TimeoutError):
            raise StoreUnavailableError("no connection became free") from error
        cause = error.orig if isinstance(error, exc.DBAPIError) and error.orig else error
        if (fault := self._backend.fault(cause)) is None:
            return
        if fault is not Fault.PASSING:
            # The other connections are as dead, or stay read-only after a failover.
            self._generation += 1
            self._lookups.close()
            self._readiness.forget()
        if fault is Fault.UNWRITABLE:
            self._unwritable.set()
        raise StoreUnavailableError(str(cause).partition("\n")[0]) from error

    def _find_problem(self) -> str:
        try:
            found = self.fetch(_FORMAT)
            if self._format and found != [(self._format,)]:
                return _MOVED_ON
            if not self._backend.looks_writable(self.fetch):
                self._lookups.close()  # a connection keeps the setting that it began with
                return "it is read-only or its disk is full"
            if self._unwritable.is_set():
                with self._translated(), closing(self._backend.connect()) as raw:
                    self._backend.try_writing(raw)
                self._unwritable.clear()
        except (StoreUnavailableError, self._backend.driver_error, OSError) as error:
            return str(error).partition("\n")[0] or type(error).__name__
        return ""


def at_commit(connection: Connection, store: _Store) -> list[Any]:
    """A list for this write, which `store` is given as the transaction's last step."""
    deferred: dict[_Store, list[Any]] = connection.get_execution_options()["deferred"]
    return deferred.setdefault(store, [])


def _backend(url: str) -> Backend:
    try:
        address = sa.make_url(url)
    except (exc.ArgumentError, ValueError):
        raise StoreSetupError("is not a SQLAlchemy URL, such as sqlite:///stagewise.db") from None
    if address.get_backend_name() in ("postgresql", "postgres"):
        from stagewise.storage.postgresql import Postgresql  # only its users pay for importing psycopg

        return Postgresql(address)
    if address.get_backend_name() != "sqlite":
        raise StoreSetupError(f"must name sqlite or postgresql, not {address.get_backend_name()}")
    if address.database in (None, "", ":memory:"):
        raise StoreSetupError("must name a file: an in-memory database would lose every trial")
    return Sqlite(address)
