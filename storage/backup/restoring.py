"""Loading a backup into a store that has no trial, in one transaction, whether or not servers run on it."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from stagewise.storage import audit, migrations, schema
from stagewise.storage.accounts import TokenKind
from stagewise.storage.backup import values
from stagewise.storage.backup.file import DAMAGED, BackupError, Reader, Section
from stagewise.storage.backup.taking import Contents
from stagewise.storage.database import MIGRATIONS, Database, StoreSetupError, StoreUnavailableError
from stagewise.storage.outbox import Kind

_BATCH_CHARACTERS = 2**20
_BATCH_ROWS = 1_000
_LOCK_SECONDS = 15
_LOCK_NOT_AVAILABLE = "55P03"


class AccountsInUseError(Exception):
    """The store has no trial, but somebody has set up accounts in it."""


class Restored(NamedTuple):
    """`replaced` says what the store held before, if anything. `outbound` counts unfinished deliveries and pulls."""

    contents: Contents
    replaced: str
    outbound: int


def check_format(backup: Reader) -> None:
    if backup.header.schema not in migrations.formats():
        backup.finish()
        raise BackupError(
            f"holds format {backup.header.schema}, written by Stagewise {backup.header.release}, a newer release "
            "than this one. Restore it with that or a later one"
        )


def restore(database: Database, backup: Reader, actor: str, *, replace_accounts: bool = False) -> Restored:
    """The tables are made as they were in the backup's format, filled, and then upgraded like any old database."""
    check_format(backup)
    with database.write(MIGRATIONS) as connection:
        replaced = _empty(connection, replace_accounts)
        migrations.upgrade(connection, backup.header.schema)
        contents = Contents(backup.header, _load(connection, backup), backup.finish())
        migrations.upgrade(connection)
        # Any of the others may have been used up or signed out since.
        connection.execute(schema.tokens.delete().where(schema.tokens.c.kind != TokenKind.BEARER.value))
        detail = f"backup of {backup.header.time} with checksum {contents.checksum}"
        audit.add(connection, actor, "backup.restore", f"{detail}, in place of {replaced}" if replaced else detail)
        unfinished = schema.outbox.c.due_at.is_not(None), schema.outbox.c.kind != Kind.LOOK.value
        return Restored(contents, replaced, connection.scalar(sa.select(sa.func.count()).where(*unfinished)) or 0)


def _empty(connection: sa.Connection, replace_accounts: bool) -> str:
    """Drop Stagewise's tables, and say what they held."""
    found = migrations.format_of(connection)
    if found is None:
        return ""
    tables = {table.name: table for table in migrations.tables_at(found)}

    def count(name: str, *conditions: sa.ColumnElement[bool]) -> int:
        query = sa.select(sa.func.count()).select_from(sa.table(name)).where(*conditions)
        return connection.execute(query).scalar_one() if name in tables else 0

    def refuse_if_used() -> None:
        if count("trials"):
            raise StoreSetupError("names a database that holds trials, which a restore never replaces. Name a new one.")
        # A server's first start makes one account, with a link and nothing lasting to sign in with.
        bearer = sa.column("kind") == TokenKind.BEARER.value
        lasting = count("tokens", bearer) + count("passwords") + count("identities")
        if (count("accounts") > 1 or lasting) and not replace_accounts:
            raise AccountsInUseError

    refuse_if_used()  # also before the lock, so that naming a live store by mistake holds nobody up
    _lock(connection, [*tables, migrations.VERSION_TABLE])
    refuse_if_used()
    accounts, entries = count("accounts"), count("audit_entries")
    for name in (*reversed(tables), migrations.VERSION_TABLE):
        connection.exec_driver_sql(f"DROP TABLE {name}")
    return f"{accounts} account(s) and {entries} audit entries" if accounts or entries else ""


def _lock(connection: sa.Connection, tables: Sequence[str]) -> None:
    """All at once or none, as waiting for one while holding another could deadlock with a server."""
    deadline = time.monotonic() + _LOCK_SECONDS
    while connection.dialect.name == "postgresql":  # a writer on SQLite is already alone
        try:
            with connection.begin_nested():
                connection.exec_driver_sql(f"LOCK TABLE {', '.join(tables)} NOWAIT")
            return
        except sa.exc.OperationalError as error:
            if getattr(error.orig, "sqlstate", None) != _LOCK_NOT_AVAILABLE:
                raise
        if time.monotonic() > deadline:
            raise StoreUnavailableError("its tables stayed in use. Stop the servers, and restore again.")
        time.sleep(0.02)


def _load(connection: sa.Connection, backup: Reader) -> Counter[str]:
    waiting = {table.name: table for table in migrations.tables_at(backup.header.schema)}
    counts: Counter[str] = Counter()
    for section in backup.sections():
        table = waiting.pop(section.table, None)
        if table is None or sorted(section.columns) != sorted(table.c.keys()):
            raise BackupError(f"{DAMAGED}: its tables are not those of format {backup.header.schema}")
        target, kinds = values.portable(table)
        try:
            for batch in _batches(section, kinds):
                connection.execute(target.insert(), batch)
                counts[table.name] += len(batch)
        except (ValueError, TypeError, OverflowError, sa.exc.IntegrityError, sa.exc.DataError) as error:
            backup.finish()  # damage is the likelier cause
            # The database's own words could quote closed data.
            cause = "text with a NUL character" if "NUL" in str(getattr(error, "orig", "")) else "a row"
            raise BackupError(f"has {cause} in the table {table.name} that this database cannot hold") from None
    if waiting:
        raise BackupError(f"{DAMAGED}: it lacks the table {min(waiting)}")
    return counts


def _batches(section: Section, kinds: dict[str, values.Kind]) -> Iterator[list[dict[str, Any]]]:
    batch, size = [], 0
    for row in section.rows:
        batch.append({name: kinds[name].read(value) for name, value in zip(section.columns, row, strict=True)})
        size += sum(len(value) for value in row if isinstance(value, str))
        if size >= _BATCH_CHARACTERS or len(batch) == _BATCH_ROWS:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
