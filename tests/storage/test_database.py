import os
from contextlib import closing
from datetime import UTC

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from stagewise.storage import accounts, audit, looks, observations, replies, schema, trials
from stagewise.storage.accounts import Account, Role, TokenKind
from stagewise.storage.database import Database, StoreSetupError
from stagewise.storage.migrations import migrate
from tests.support.simon import at_once
from tests.support.stores import empty_store


def test_migrations_build_the_schema_and_refuse_a_newer_one(database):
    migrate(database)
    with database.write("test") as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
        for name, table in schema.metadata.tables.items():  # Alembic does not compare primary keys
            key = sa.inspect(connection).get_pk_constraint(name)["constrained_columns"]
            assert key == table.primary_key.columns.keys()
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(StoreSetupError, match="newer release"):
        migrate(database)


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_that_is_not_utf8_is_refused(encoding, tmp_path):
    with (
        empty_store("postgresql", tmp_path, f"ENCODING {encoding} LOCALE 'C' TEMPLATE template0") as url,
        closing(Database(url)) as database,
        pytest.raises(StoreSetupError, match=f"encoding is {encoding}"),
    ):
        migrate(database)


def test_the_shell_s_encoding_does_not_limit_text(tmp_path, monkeypatch):
    with empty_store("postgresql", tmp_path) as url, closing(Database(url)) as database:
        monkeypatch.setenv("PGCLIENTENCODING", "LATIN1")
        assert database.fetch(sa.select(sa.literal("試験"))) == [("試験",)]


def test_replicas_can_start_together(store_url):
    def start(index):
        with closing(Database(store_url)) as database:
            migrate(database)
            return database.is_reachable()

    assert at_once(start, 4) == [True] * 4


def test_records_cannot_be_changed_or_removed(database):
    look = looks.NewLook(
        number=1,
        final=False,
        subject_count=1,
        next_subjects=None,
        recommendation="DECISION_CONTINUE",
        closed={},
        engine_version="1",
        created_at=schema.now(),
    )
    with database.write("t") as connection:
        trials.create(connection, "a", "t", {})
        observations.append(connection, "a", "t", [observations.Version("s", 1, {"value": 1})], 0)
        looks.add(connection, "a", "t", look, [])
        looks.release(connection, "a", "t", 1, look.recommendation, automatic=False)
        replies.add(connection, "t", "r", replies.Reply("f", {}))
    for name in ("trials", "observations", "looks", "releases", "replies", "audit_entries"):
        column = schema.metadata.tables[name].c[1].name
        third = f"REPLACE INTO {name} SELECT * FROM {name}" if database.is_sqlite else f"TRUNCATE {name} CASCADE"
        for statement in (f"UPDATE {name} SET {column} = {column}", f"DELETE FROM {name}", third):
            with pytest.raises(sa.exc.IntegrityError, match="append-only"), database.write("t") as connection:
                connection.exec_driver_sql(statement)
    with database.read() as connection:
        stored = looks.find(connection, "t", 1)
    assert (stored.created_at, stored.created_at.tzinfo) == (look.created_at, UTC)


def test_a_failed_write_leaves_nothing_and_quotes_no_value(database):
    twice = [observations.Version("s", 1, {"value": 0.123456})] * 2
    with pytest.raises(sa.exc.IntegrityError) as error, database.write("t") as connection:
        trials.create(connection, "a", "t", {})
        observations.append(connection, "a", "t", twice, 0)
    assert "0.123456" not in str(error.value)
    with database.read() as connection:
        assert (trials.find(connection, "t"), audit.entries(connection, "t")) == (None, [])


def test_a_read_is_one_snapshot(database):
    with database.read() as reader:
        assert trials.find(reader, "t") is None
        with database.write("t") as writer:
            trials.create(writer, "a", "t", {})
        assert trials.find(reader, "t") is None


def test_no_table_holds_a_token(database):
    with database.write(accounts.SCOPE) as connection:
        accounts.create(connection, "a", Account("ada", Role.EDC))
        token = accounts.issue_token(connection, "a", "ada", TokenKind.BEARER)
        everything = str([connection.execute(table.select()).all() for table in schema.metadata.tables.values()])
    assert "ada" in everything and token.removeprefix("sw_") not in everything


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_new_sqlite_file_is_private(tmp_path):
    with closing(Database(f"sqlite:///{tmp_path}/x.db")) as database:
        migrate(database)
        assert {path.stat().st_mode & 0o077 for path in tmp_path.iterdir()} == {0}
