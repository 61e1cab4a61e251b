"""PostgreSQL: connections that never wait for good, and one advisory lock for each scope."""

import hashlib
import math
import time
from typing import Any, TypeVar

import psycopg
import sqlalchemy as sa
from psycopg import errors
from psycopg.abc import PQGen

from stagewise.storage.backend import LOOKUP_SECONDS, ROOM_BYTES, WAIT_SECONDS, Backend, Fault, Fetch
from stagewise.storage.database import StoreSetupError

_T = TypeVar("_T")

# A wait for a lock is silent too, so this is the longer.
SILENCE_SECONDS = WAIT_SECONDS + 5
# After this the database takes the locks from a writer that has frozen or been cut off.
IDLE_WRITER_SECONDS = 60

# The URL's own options come first.
_DEFAULTS = {
    "application_name": "stagewise",
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
}
# A read-only file system is reported as a lack of privilege.
_UNWRITABLE = (errors.DiskFull, errors.IoError, errors.ReadOnlySqlTransaction, errors.InsufficientPrivilege)
_LOST = (errors.AdminShutdown, errors.CrashShutdown, errors.IdleInTransactionSessionTimeout, errors.IdleSessionTimeout)
# An acknowledged record must outlive a crash, whatever the server's default.
_DURABLE = "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"
_READ_ONLY = sa.select(sa.func.current_setting("transaction_read_only"))


class _Silent(psycopg.OperationalError):
    pass


class _Connection(psycopg.Connection[Any]):
    """A frozen server keeps its sockets open, so only a limit on this side ends the wait."""

    patience: float = SILENCE_SECONDS

    def wait(self, gen: PQGen[_T], *arguments: Any, **options: Any) -> _T:
        try:
            return super().wait(_impatient(gen, self.patience), *arguments, **options)
        except _Silent:
            self.pgconn.finish()
            raise


def _impatient(steps: PQGen[_T], seconds: float) -> PQGen[_T]:
    """The driver resumes `steps` with nothing ready several times a second."""
    try:
        wanted, heard = next(steps), time.monotonic()
        while True:
            if ready := (yield wanted):
                heard = time.monotonic()
            elif time.monotonic() - heard > seconds:
                raise _Silent(f"the database did not answer for {seconds:g} seconds")
            wanted = steps.send(ready)
    except StopIteration as end:
        result: _T = end.value
        return result


def _engine(address: sa.URL, **options: Any) -> sa.Engine:
    engine = sa.create_engine(
        address.set(drivername="postgresql+psycopg"), hide_parameters=True, pool_timeout=WAIT_SECONDS, **options
    )
    sa.event.listen(engine, "do_connect", lambda dialect, record, arguments, given: _connect(given, WAIT_SECONDS))
    return engine


def _connect(options: dict[str, Any], lock_seconds: float, *statements: str) -> _Connection:
    raw = _Connection.connect(**{**_DEFAULTS, **options, "autocommit": True, "client_encoding": "UTF8"})
    try:
        # Another would take a trial, and then refuse a subject's name.
        if (encoding := raw.info.parameter_status("server_encoding")) != "UTF8":
            raise StoreSetupError(
                f"names a database whose encoding is {encoding}. "
                "Create one with `createdb --encoding UTF8 --template template0`."
            )
        limits = {"lock_timeout": lock_seconds, "idle_in_transaction_session_timeout": IDLE_WRITER_SECONDS}
        settings = [f"SET {name} = {1000 * seconds:.0f}" for name, seconds in limits.items()]
        raw.execute("; ".join([*settings, *statements, _DURABLE]), prepare=False)
    except BaseException:
        raw.close()
        raise
    raw.autocommit = options.get("autocommit", False)
    return raw


class Postgresql(Backend):
    driver_error = psycopg.Error
    max_writers = 12  # of the pool's 20
    max_lookups = 4

    def __init__(self, address: sa.URL) -> None:
        # No ping: BEGIN finds a dead connection just as well.
        self.engine = _engine(address, connect_args={"autocommit": True}, pool_size=12, max_overflow=8)

    def connect(self) -> _Connection:
        _, options = self.engine.dialect.create_connect_args(self.engine.url)
        # Planning a look-up afresh for each value takes several times as long as running it.
        planned_once = "SET plan_cache_mode = force_generic_plan"
        raw = _connect({**options, "autocommit": True, "prepare_threshold": 0}, LOOKUP_SECONDS - 1, planned_once)
        raw.patience = LOOKUP_SECONDS
        return raw

    def library_engine(self, size: int) -> sa.Engine:
        return _engine(self.engine.url, pool_pre_ping=True, pool_size=size, max_overflow=0)

    def begin_read(self, raw: _Connection) -> None:
        raw.patience = SILENCE_SECONDS
        # A reader holds up nobody, and may pause for long, as a backup to a slow disk does.
        begin = "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY; SET LOCAL idle_in_transaction_session_timeout = 0"
        raw.execute(begin, prepare=False)

    def begin_write(self, raw: _Connection, scope: str, seconds: float, query: str) -> Any:
        """In one round trip. Each later statement sees what the lock's last holder committed."""
        patient = math.isinf(seconds)
        raw.patience = math.inf if patient else SILENCE_SECONDS
        key = int.from_bytes(hashlib.sha256(scope.encode()).digest()[:8], signed=True)
        statements = (
            "BEGIN ISOLATION LEVEL READ COMMITTED",
            f"SET LOCAL lock_timeout = {0 if patient else math.ceil(1000 * seconds)}",
            f"SELECT pg_advisory_xact_lock(CAST({key} AS bigint))",
            query,
        )
        cursor = raw.execute("; ".join(statements), prepare=False)
        while cursor.nextset():
            pass
        return cursor.fetchall()[0][0]

    def turn(self, scope: str) -> str:
        return scope

    def looks_writable(self, fetch: Fetch) -> bool:
        return fetch(_READ_ONLY) == [("off",)]

    def try_writing(self, raw: _Connection) -> None:
        """A new table, as old ones may have free pages while the disk has none."""
        if raw.execute("SELECT has_schema_privilege(current_schema(), 'CREATE')").fetchall() != [(True,)]:
            return  # then only the next write can tell
        with raw.transaction(force_rollback=True):
            rows = f"SELECT repeat('x', 1024) FROM generate_series(1, {ROOM_BYTES // 1024})"
            raw.execute(f"CREATE UNLOGGED TABLE room_{raw.info.backend_pid} AS {rows}", prepare=False)

    def fault(self, error: BaseException) -> Fault | None:
        if not isinstance(error, psycopg.Error):
            return None
        # A quota has no code of its own, but comes from the part of PostgreSQL that writes files.
        if isinstance(error, _UNWRITABLE) or (error.sqlstate == "XX000" and error.diag.source_file == "md.c"):
            return Fault.UNWRITABLE
        if isinstance(error, _LOST):
            return Fault.LOST
        if isinstance(error, psycopg.OperationalError | psycopg.InterfaceError):
            return Fault.PASSING if error.sqlstate else Fault.LOST
        return None

    def is_stale(self, error: BaseException) -> bool:
        return self.fault(error) is Fault.LOST and not isinstance(error, _Silent)
