"""A database's format, and bringing it to this release's."""

import functools
import re
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from stagewise.storage.database import MIGRATIONS, Database, StoreSetupError

VERSION_TABLE = "alembic_version"


def migrate(database: Database, revision: str = "head") -> None:
    """Upgrade in one transaction. Replicas that start together take turns."""
    with database.write(MIGRATIONS) as connection:
        format_of(connection)
        upgrade(connection, revision)


def upgrade(connection: sa.Connection, revision: str = "head") -> None:
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, revision)


@functools.cache
def formats() -> tuple[str, ...]:
    """Oldest first. The last is this release's."""
    return tuple(script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions())[::-1]


def format_of(connection: sa.Connection) -> str | None:
    """None for an empty database. Raises StoreSetupError for a format that this release does not know."""
    found = MigrationContext.configure(connection).get_current_heads()
    if len(found) > 1 or not all(re.fullmatch("[0-9]{4}", name) for name in found):
        raise StoreSetupError("names the database of another program")
    if found and found[0] not in formats():
        raise StoreSetupError(
            f"holds format {found[0]}, written by a newer release of Stagewise than this one, whose format is "
            f"{formats()[-1]}. Run the newer release, or restore a backup from before the upgrade into a new database."
        )
    return found[0] if found else None


@functools.cache
def tables_at(revision: str) -> tuple[sa.Table, ...]:
    """The tables of a format, each after those that it refers to. The job queue's own are not among them."""
    engine, metadata = sa.create_engine("sqlite://"), sa.MetaData()
    with engine.begin() as connection:
        upgrade(connection, revision)
        metadata.reflect(connection, only=lambda name, _: name != VERSION_TABLE)
    engine.dispose()
    return tuple(metadata.sorted_tables)


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return config
