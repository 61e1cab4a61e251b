"""Single SELECTs that every call makes, run on the driver's own connections with no transaction."""

import functools
import queue
from collections.abc import Callable, Mapping
from typing import Any

import sqlalchemy as sa

from stagewise.storage.backend import LOOKUP_SECONDS, Backend, Query, Row

_Processor = Callable[[Any], Any] | None


class _Statement:
    """A query compiled once, with its types' conversions in both directions."""

    def __init__(self, dialect: sa.Dialect, query: Query) -> None:
        compiled = query.compile(dialect=dialect)
        if compiled.post_compile_params:
            raise ValueError("a look-up cannot hold a list for IN")
        self._dialect, self._sql, self._order = dialect, str(compiled), compiled.positiontup
        binds = {name: bind for bind, name in compiled.bind_names.items()}
        self._constants = {name: bind.value for name, bind in binds.items() if not bind.required}
        inward = {name: bind.type.dialect_impl(dialect).bind_processor(dialect) for name, bind in binds.items()}
        self._inward = [(name, convert) for name, convert in inward.items() if convert]
        self._types = [column.type.dialect_impl(dialect) for column in query.selected_columns]
        self._outward: list[_Processor] | None = None

    def run(self, raw: Any, parameters: Mapping[str, Any]) -> list[Row]:
        values = {**self._constants, **parameters}
        for name, convert in self._inward:
            values[name] = convert(values[name])
        cursor = raw.execute(self._sql, values if self._order is None else [values[name] for name in self._order])
        rows: list[Row] = cursor.fetchall()
        if self._outward is None:  # some conversions depend on the type that the database names
            described = zip(self._types, cursor.description, strict=True)
            self._outward = [kind.result_processor(self._dialect, column[1]) for kind, column in described]
        if not any(outward := self._outward):
            return rows
        return [tuple([f(value) if f else value for f, value in zip(outward, row, strict=True)]) for row in rows]


class Lookups:
    """Its connections are its own, so no reader or writer can keep a look-up waiting for one."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._compiled = functools.lru_cache(64)(functools.partial(_Statement, backend.engine.dialect))
        self._idle: list[Any] = []
        self._places: queue.SimpleQueue[None] = queue.SimpleQueue()
        for _ in range(backend.max_lookups):
            self._places.put(None)

    def fetch(self, query: Query, parameters: Mapping[str, Any]) -> list[Row]:
        statement = self._compiled(query)
        try:
            self._places.get(timeout=LOOKUP_SECONDS)
        except queue.Empty:
            raise sa.exc.TimeoutError from None
        try:
            if (raw := self._take()) is not None:
                try:
                    return self._run(statement, raw, parameters)
                except self._backend.driver_error as error:
                    if not self._backend.is_stale(error):
                        raise
            return self._run(statement, self._backend.connect(), parameters)
        finally:
            self._places.put(None)

    def close(self) -> None:
        while (raw := self._take()) is not None:
            raw.close()

    def _take(self) -> Any:
        try:
            return self._idle.pop()
        except IndexError:
            return None

    def _run(self, statement: _Statement, raw: Any, parameters: Mapping[str, Any]) -> list[Row]:
        try:
            rows = statement.run(raw, parameters)
        except BaseException:
            raw.close()
            raise
        self._idle.append(raw)
        return rows
