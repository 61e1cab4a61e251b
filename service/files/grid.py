"""The table within a sheet or text file: below any title, above any footer, without blank rows."""

from collections.abc import Collection, Iterable, Sequence
from itertools import chain, islice

from stagewise.service.files import limits
from stagewise.service.files.cells import key, name_key, shown, text
from stagewise.service.files.table import Cell, FileError, Table

Line = tuple[int, list[Cell]]
"""A row that is not blank, after its number in the file."""

HEADER_WITHIN = 100


def filled(row: Sequence[Cell]) -> int:
    return len(row) - row.count(None)


def named(row: Sequence[Cell], names: Collection[str]) -> int:
    """How many of the mapping's names, given as keys, are in the row."""
    return len({name_key(cell) for cell in row[: limits.MAX_COLUMNS] if cell is not None}.intersection(names))


def header_place(top: Sequence[Line], names: Collection[str]) -> int:
    """The first row with the most of the mapping's names or, failing that, about as full as the fullest."""
    matches = [named(row, names) for _, row in top]
    wide = max(filled(row) for _, row in top)
    candidates = [place for place, count in enumerate(matches) if count == max(matches)]
    return next((place for place in candidates if filled(top[place][1]) > wide / 2), candidates[0])


def to_table(format: str, lines: Iterable[Line], names: Collection[str]) -> Table:
    """Rows are padded to one length, and a column without a name is called by its place, such as #3."""
    lines = iter(lines)
    top = []
    for line in islice(lines, HEADER_WITHIN):
        limits.check_size(1, len(line[1]))
        top.append(line)
    if not top:
        raise FileError("The file is empty. It needs a row of column names, then the data.")
    place = header_place(top, names)
    header_number, header = top[place]
    notes = [f"Row {header_number} has the column names; the rows above it were not read."] if place else []
    numbers, rows, width = [], [], len(header)
    for number, row in chain(top[place + 1 :], lines):
        if row != header:  # Joined exports repeat it.
            numbers.append(number)
            rows.append(row)
            width = max(width, len(row))
            limits.check_size(len(rows), width)
    limits.check_size(len(rows), width)
    if footer := _footer_start(rows, numbers, filled(header)):
        first = next(cell for cell in rows[-footer] if cell is not None)
        if footer > 1 or key(first) != "eof":
            notes.append(f"Row {numbers[-footer]}, {shown(first)}, and any below it were taken for a footer.")
        del rows[-footer:], numbers[-footer:]
    for row in chain([header], rows):
        row.extend([None] * (width - len(row)))
    columns = [text(cell) or f"#{index + 1}" for index, cell in enumerate(header)]
    return Table(format=format, columns=columns, rows=rows, row_numbers=numbers, notes=notes)


def _footer_start(rows: Sequence[Sequence[Cell]], numbers: Sequence[int], width: int) -> int:
    """How many last rows are a footer: lone cells, from one that is EOF, a comment, or words after a blank row."""
    footer = 0
    for back in range(1, min(len(rows), 20) + 1):
        if filled(rows[-back]) > 1:
            break
        words = text(next(cell for cell in rows[-back] if cell is not None))
        apart = back < len(rows) and numbers[-back] > numbers[-back - 1] + 1
        remark = " " in words and (apart or words.startswith(("#", "(", "*")) or words.count(" ") > 2)
        if key(words) in ("eof", "```") or (remark and width > 1):
            footer = back
    return footer
