"""Empty databases for tests, on SQLite or PostgreSQL."""

import functools
import os
import secrets
from contextlib import contextmanager

import pytest
import sqlalchemy as sa

POSTGRESQL = sa.make_url(os.environ.get("STAGEWISE_TEST_POSTGRESQL", "postgresql://127.0.0.1/test")).set(
    drivername="postgresql+psycopg"
)


def unavailable(what):
    """Skip on a developer's machine. CI provides everything, so there it is a failure."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is not available")


@functools.cache
def _server():
    engine = sa.create_engine(POSTGRESQL, isolation_level="AUTOCOMMIT", connect_args={"connect_timeout": 3})
    try:
        engine.connect().close()
    except sa.exc.OperationalError:
        return None
    return engine


@contextmanager
def empty_store(kind, folder, options=""):
    """The URL of a new database. `options` are those of PostgreSQL's CREATE DATABASE."""
    name = f"stagewise_{secrets.token_hex(6)}"
    if kind == "sqlite":
        yield f"sqlite:///{folder}/{name}.db"
        return
    if _server() is None:
        unavailable("PostgreSQL (set STAGEWISE_TEST_POSTGRESQL)")
    with _server().connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name} {options}")
    try:
        yield POSTGRESQL.set(database=name).render_as_string(hide_password=False)
    finally:
        with _server().connect() as connection:
            connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
