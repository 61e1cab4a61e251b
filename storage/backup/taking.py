"""Writing one snapshot of a store to a backup."""

from collections import Counter
from collections.abc import Generator
from contextlib import ExitStack, closing
from typing import IO, Any, NamedTuple

import sqlalchemy as sa

from stagewise.storage import audit, migrations
from stagewise.storage.audit_hashes import time_text
from stagewise.storage.backup import file, values
from stagewise.storage.backup.file import BackupError, Header, Section
from stagewise.storage.database import Database, StoreUnavailableError
from stagewise.storage.schema import now

# They are computed again when needed.
LEFT_OUT = ("cache_entries", "cache_claims")

_SCOPE = "/backup"
# Rows in memory at once. One row of the tables named can hold a whole trial's data.
_BATCH = 1_000
_BATCHES = {"looks": 4, "jobs": 4, "replies": 16}
# A slow pipe must not end the snapshot, nor the server's settings round a number.
_POSTGRESQL = ("statement_timeout = 0", "idle_in_transaction_session_timeout = 0", "extra_float_digits = 3")


class Contents(NamedTuple):
    """`rows` is by table."""

    header: Header
    rows: Counter[str]
    checksum: str


def announce(database: Database, actor: str) -> str:
    """Add the audit entry, or give the reason why not: a store that takes no writes needs its backup all the more.

    It comes before the snapshot, so that a checkpoint taken just after a backup holds for the restored store too.
    """
    try:
        with database.write(_SCOPE) as connection:
            if migrations.format_of(connection) != migrations.formats()[-1]:
                return "the database has an older format"
            audit.add(connection, actor, "backup.start", "every trial, with its closed data")
    except StoreUnavailableError as error:
        return str(error)
    except sa.exc.DBAPIError as error:
        return str(error.orig).partition("\n")[0]
    return ""


def take(database: Database, stream: IO[bytes], release: str) -> Contents:
    """The store keeps its format, and so does the backup."""
    counts: Counter[str] = Counter()
    with database.read() as connection:
        schema = migrations.format_of(connection)
    assert schema is not None, "an empty database has nothing to back up"
    tables = migrations.tables_at(schema)
    # The readers are closed first: a failed write leaves one open.
    with database.read() as connection, ExitStack() as readers:
        if not database.is_sqlite:
            for setting in _POSTGRESQL:
                connection.exec_driver_sql(f"SET LOCAL {setting}")
            # A table made anew after the snapshot would seem empty. This holds off upgrades and restores, not writers.
            connection.exec_driver_sql(f"LOCK TABLE {', '.join(table.name for table in tables)} IN ACCESS SHARE MODE")
        if migrations.format_of(connection) != schema:
            raise StoreUnavailableError("it has just been upgraded")
        header = Header(schema, release, time_text(now()))
        sections = (
            Section(table.name, table.c.keys(), readers.enter_context(closing(_rows(connection, table, counts))))
            for table in tables
        )
        return Contents(header, counts, file.write(stream, header, sections))


def _rows(connection: sa.Connection, table: sa.Table, counts: Counter[str]) -> Generator[list[Any], None, None]:
    if table.name in LEFT_OUT:
        return
    source, kinds = values.portable(table)
    query = sa.select(source).order_by(*(source.c[column.name] for column in table.primary_key))
    with connection.execute(query.execution_options(yield_per=_BATCHES.get(table.name, _BATCH))) as rows:
        try:
            for row in rows:
                counts[table.name] += 1
                yield [kind.write(value) for kind, value in zip(kinds.values(), row, strict=True)]
        except (ValueError, TypeError):
            raise BackupError(f"cannot be written: the table {table.name} holds a value of the wrong type") from None
