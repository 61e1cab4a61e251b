"""SQLite: one file, and one writer at a time."""

import os
import shutil
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from stagewise.storage.backend import LOOKUP_SECONDS, ROOM_BYTES, WAIT_SECONDS, Backend, Fault, Fetch

# For each connection, as is SQLite's default.
CACHE_KIB = 2_000

_UNWRITABLE = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)


class Sqlite(Backend):
    driver_error = sqlite3.Error
    max_writers = 1
    max_lookups = 16

    def __init__(self, address: sa.URL) -> None:
        self._file = Path(str(address.database)).absolute()
        with suppress(OSError):  # connecting reports the cause
            os.close(os.open(self._file, os.O_CREAT | os.O_EXCL, 0o600))
        # hide_parameters keeps outcomes out of exception messages.
        self.engine = sa.create_engine(
            address, connect_args={"timeout": WAIT_SECONDS}, hide_parameters=True, pool_size=16, max_overflow=-1
        )
        sa.event.listen(self.engine, "connect", lambda raw, record: _configure(raw))

    def connect(self) -> sqlite3.Connection:
        arguments, options = self.engine.dialect.create_connect_args(self.engine.url)
        raw: sqlite3.Connection = sqlite3.connect(arguments[0], **{**options, "timeout": LOOKUP_SECONDS})
        _configure(raw)
        return raw

    def library_engine(self, size: int) -> sa.Engine:
        options = {"timeout": WAIT_SECONDS, "isolation_level": "IMMEDIATE"}
        engine = sa.create_engine(self.engine.url, connect_args=options, hide_parameters=True, pool_size=size)
        sa.event.listen(engine, "connect", lambda raw, record: raw.execute("PRAGMA foreign_keys=ON"))
        return engine

    def begin_read(self, raw: sqlite3.Connection) -> None:
        raw.execute("BEGIN")

    def begin_write(self, raw: sqlite3.Connection, scope: str, seconds: float, query: str) -> Any:
        """Never without a limit, as no signal can end this wait."""
        raw.execute(f"PRAGMA busy_timeout={1000 * min(seconds, WAIT_SECONDS):.0f}")
        try:
            raw.execute("BEGIN IMMEDIATE")
        finally:
            raw.execute(f"PRAGMA busy_timeout={1000 * WAIT_SECONDS:.0f}")
        return raw.execute(query).fetchall()[0][0]

    def turn(self, scope: str) -> str:
        return ""

    def looks_writable(self, fetch: Fetch) -> bool:
        return os.access(self._file, os.W_OK) and shutil.disk_usage(self._file).free >= ROOM_BYTES

    def try_writing(self, raw: sqlite3.Connection) -> None:
        raw.execute("PRAGMA cache_size=8")  # so that the pages reach the disk without a commit
        raw.execute("BEGIN IMMEDIATE")
        try:
            raw.execute(f"CREATE TABLE room AS SELECT randomblob({ROOM_BYTES})")
        finally:
            raw.rollback()

    def fault(self, error: BaseException) -> Fault | None:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _UNWRITABLE:
            return Fault.UNWRITABLE
        return Fault.PASSING if isinstance(error, sqlite3.OperationalError) else None


def _configure(raw: sqlite3.Connection) -> None:
    raw.isolation_level = None  # transactions are begun above, so that reads and DDL are in them too
    # Without recursive triggers, REPLACE would get past the append-only ones.
    for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "recursive_triggers=ON"):
        raw.execute(f"PRAGMA {pragma}")
    raw.execute(f"PRAGMA cache_size=-{CACHE_KIB}")
