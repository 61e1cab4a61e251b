"""All that a store holds, read without the backup's code."""

from contextlib import closing

import sqlalchemy as sa

from stagewise.storage import schema
from stagewise.storage.database import Database


def contents(url):
    """Each table's rows as text, in which 0.0 and -0.0 differ, and so do JSON's null and no value."""
    with closing(Database(url)) as database, database.read() as connection:
        present = sa.inspect(connection).get_table_names()
        return {
            name: {repr(row) for row in connection.execute(sa.select(*map(_as_stored, table.c)))}
            for name, table in schema.metadata.tables.items()
            if name in present
        }


def _as_stored(column):
    return sa.cast(column, sa.Text) if isinstance(column.type, sa.JSON) else column


def execute(url, *statements):
    with closing(Database(url)) as database, database.write("test") as connection:
        for statement in statements:
            connection.execute(sa.text(statement) if isinstance(statement, str) else statement)
