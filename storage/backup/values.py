"""How each type of column is written in a backup, the same on both stores."""

import base64
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.types import TypeEngine

from stagewise.storage.audit_hashes import time_text
from stagewise.storage.schema import Instant


class _JsonText(sa.TypeDecorator[str]):
    """JSON as the text that is stored, so that no number is rounded and null stays apart from no value."""

    impl = sa.JSON
    cache_ok = True

    def column_expression(self, column: sa.ColumnElement[str]) -> sa.ColumnElement[str]:
        return sa.cast(column, sa.Text)

    def bind_processor(self, dialect: sa.Dialect) -> None:
        return None

    def result_processor(self, dialect: sa.Dialect, coltype: object) -> None:
        return None


class Kind(NamedTuple):
    """`written` is the Python type of a value in the file."""

    sql: TypeEngine[Any]
    written: type
    encode: Callable[[Any], Any] = lambda value: value
    decode: Callable[[Any], Any] = lambda value: value

    def write(self, value: Any) -> Any:
        """Raises ValueError or TypeError, as SQLite keeps a value of any type in any column."""
        return None if value is None else self._checked(self.encode(value))

    def read(self, value: Any) -> Any:
        return None if value is None else self.decode(self._checked(value))

    def _checked(self, value: Any) -> Any:
        if type(value) is not self.written:
            raise TypeError
        return value


_KINDS = {
    "TEXT": Kind(sa.Text(), str),
    "INTEGER": Kind(sa.BigInteger(), int),
    "BIGINT": Kind(sa.BigInteger(), int),
    "BOOLEAN": Kind(sa.Boolean(), bool),
    "DOUBLE": Kind(sa.Double(), float),
    "JSON": Kind(_JsonText(), str),
    "DATETIME": Kind(Instant(), str, time_text, lambda text: datetime.fromisoformat(text).astimezone(UTC)),
    "BLOB": Kind(sa.LargeBinary(), str, lambda data: base64.b64encode(data).decode(), base64.b64decode),
}


def portable(table: sa.Table) -> tuple[sa.TableClause, dict[str, Kind]]:
    """A table from `migrations.tables_at` in a form that either store reads and writes, and its columns' kinds."""
    kinds = {column.name: _KINDS[str(column.type)] for column in table.c}
    return sa.table(table.name, *(sa.column(name, kind.sql) for name, kind in kinds.items())), kinds
