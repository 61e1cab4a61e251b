"""Dates in their usual spellings."""

import re
from datetime import UTC, date, datetime, time
from functools import cached_property

from dateutil import parser

from stagewise.service.files.columns import Column
from stagewise.v1.mapping_pb2 import DATE_ORDER_DAY_FIRST, DATE_ORDER_MONTH_FIRST, ImportMapping

_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?(?:[ T,]+(.+))?")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[.日]?(?:[ T,]+(.+))?")
_DAY_MONTH_NAME = re.compile(r"(\d\d?)[-/. ]*([A-Za-z]{3,9})[-/., ]*(\d{4}|\d\d)(?:[ :T,]+(.+))?")


class Dates:
    """A column's dates. 03/04/2026 is read by the mapping's date order, or else as the other cells show."""

    def __init__(self, column: Column, mapping: ImportMapping) -> None:
        self._column = column
        self._declared = {DATE_ORDER_DAY_FIRST: True, DATE_ORDER_MONTH_FIRST: False}.get(mapping.date_order)
        self._known: dict[str, datetime] = {}

    def read(self, index: int) -> datetime:
        """In UTC if the cell gives a zone."""
        cell = self._column.cells[index]
        if isinstance(cell, date):
            return _in_utc(cell if isinstance(cell, datetime) else datetime.combine(cell, time()))
        written = str(cell)
        if written not in self._known:
            try:
                self._known[written] = _in_utc(self._parse(written, index))
            except (ValueError, ArithmeticError):
                order = " in the mapping's date order" if self._declared is not None else ""
                raise self._column.error(index, f"is not a whole date{order}. Write it as 2026-04-03.") from None
        return self._known[written]

    def _parse(self, written: str, index: int) -> datetime:
        if len(written) > 60:
            raise ValueError
        if match := _YEAR_FIRST.fullmatch(written):
            return _moment(*match.groups())
        if match := _YEAR_LAST.fullmatch(written):
            first, mark, second, year, clock = match.groups()
            day, month = (first, second) if self._day_first(int(first), int(second), mark, index) else (second, first)
            return _moment(year, month, day, clock)
        if match := _DAY_MONTH_NAME.fullmatch(written):
            return _moment(match[3], str(parser.parserinfo().month(match[2])), match[1], match[4])
        if not re.search(r"[A-Za-z]{3}|^\d{8}", written):
            raise ValueError
        # The parser fills what is absent from a default, so two defaults expose a partial date.
        one, other = (parser.parse(written, default=datetime(n, n, n), ignoretz=True) for n in (1, 3))
        if one != other:
            raise ValueError
        return one

    def _day_first(self, first: int, second: int, mark: str, index: int) -> bool:
        if self._declared is not None:
            return self._declared
        if first == second or max(first, second) > 12:
            return first > 12
        if len(self._orders) == 1:
            return True in self._orders
        if mark == "." and not self._orders:  # No country puts the month first with points.
            return True
        raise self._column.error(
            index, "is ambiguous: the day or the month could be first. Set the mapping's date order."
        )

    @cached_property
    def _orders(self) -> set[bool]:
        """Whether the day is first, in each cell that can only be read one way."""
        pairs = [(int(m[1]), int(m[3])) for m in map(_YEAR_LAST.fullmatch, self._column.texts) if m]
        return {first > 12 for first, second in pairs if (first > 12) != (second > 12)}


def _moment(year: str, month: str, day: str, clock: str | None) -> datetime:
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    midnight = datetime(century + int(year), int(month), int(day))
    if not clock:
        return midnight
    try:
        return datetime.combine(midnight, time.fromisoformat(clock))
    except ValueError:
        # Left to itself, the parser reads a zone's name by the server's zone, or quotes it in a warning.
        return datetime.combine(
            midnight, parser.parse(clock, default=midnight, tzinfos=lambda _, offset: offset).timetz()
        )


def _in_utc(moment: datetime) -> datetime:
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
