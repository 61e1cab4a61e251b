"""CSV, TSV and their kin."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, pairwise

from stagewise.service.files import grid, limits
from stagewise.service.files.cells import text
from stagewise.service.files.code_pages import find_encoding
from stagewise.service.files.table import Cell, FileError, FileLimitError, Table

_DELIMITERS = "\t;,|"
_SEP_LINE = re.compile(r'"?sep=([^\r\n"])"?[,;\t ]*', re.IGNORECASE)
_MAX_LINE = 2**20


def read(data: bytes, names: Collection[str], declared_encoding: str, labels: Sequence[str]) -> Table:
    encoding, guesses = find_encoding(data, declared_encoding, labels)
    lines = _lines(data, encoding)
    top = list(islice(lines, 2 * grid.HEADER_WITHIN))
    if top and (stated := _SEP_LINE.fullmatch(top[0].strip("\r\n"))):
        delimiter, top[0] = stated[1], "\n"
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _fit(top, candidate, names))
    lengths: dict[int, int] = {}
    rows = _rows(chain(top, lines), delimiter, lengths)
    table = grid.to_table("TSV" if delimiter == "\t" else "CSV", rows, names)
    notes = [*table.notes, *_check_lengths(table, lengths, delimiter)]
    return replace(table, notes=notes, delimiter=delimiter, guessed_encodings=guesses)


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(data.rstrip(b"\0") if encoding == "utf-8" else data), encoding, newline="")
    for number, line in enumerate(iter(lambda: stream.readline(_MAX_LINE + 1), ""), 1):
        if "\0" in line:
            raise FileError(f"Row {number} is not text. Save the data as CSV or xlsx.")
        if len(line) > _MAX_LINE:
            raise FileLimitError(f"Row {number} is longer than the limit of {_MAX_LINE:,} characters.")
        if number > 4 * limits.MAX_ROWS:
            raise FileLimitError(f"The file has more than the limit of {4 * limits.MAX_ROWS:,} lines.")
        yield line.lstrip("\ufeff").rstrip("\x1a")


def _rows(lines: Iterable[str], delimiter: str, lengths: dict[int, int]) -> Iterator[grid.Line]:
    """The rows that are not blank. `lengths` gains the number of cells in each."""
    source: list[str] = []

    def remembered() -> Iterator[str]:
        for line in lines:
            source.append(line)
            yield line

    seen: dict[str, Cell] = {}  # Equal cells share one string.
    number = 1
    try:
        for fields in csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True):
            if len(source) > 1 or source[0].count('"') % 2:
                # A stray quote swallows the rows below it. Strict parsing tells, but objects to a space after a quote.
                trimmed = [re.sub('" +', '"', line) for line in source]
                list(csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True))
            if len(seen) > 50_000:
                seen.clear()
            row = [seen[field] if field in seen else seen.setdefault(field, _cell(field)) for field in fields]
            if any(row):
                lengths[number] = len(row)
                yield number, row
            number += len(source)
            source.clear()
    except csv.Error:
        raise FileError(
            f"Row {number} has a quote that is not closed, or a cell of over {csv.field_size_limit():,} characters. "
            "Close the quote, and double any quote within a cell."
        ) from None


def _cell(field: str) -> Cell:
    field = text(field)
    if field[:1] not in "'=":
        return field
    if field.startswith(("'=", "'+", "'-", "'@")):  # Exports add the apostrophe so that text is no formula.
        return field[1:]
    # Exports write ="007" to keep a spreadsheet from dropping the zeros.
    return (field[2:-1] if field.startswith('="') and field.endswith('"') else field) or None


def _fit(top: Sequence[str], delimiter: str, names: Collection[str]) -> tuple[int, bool, float, int]:
    """How well a delimiter splits the first lines: by the mapping's names found, then by rows of even length."""
    rows: list[grid.Line] = []
    with suppress(FileError):
        for row in islice(_rows(top, delimiter, {}), grid.HEADER_WITHIN):
            rows.append(row)
            if len(row[1]) > limits.MAX_COLUMNS:  # Enough to tell, and the file is then refused.
                break
    if not rows:
        return 0, False, 0, 0
    header, *below = (row for _, row in rows[grid.header_place(rows, names) :])
    even = sum(len(row) == len(header) for row in below) / max(len(below), 1)
    if len(header) == 1:
        return grid.named(header, names), False, delimiter == ",", 1
    return grid.named(header, names), True, even, len(header)


def _check_lengths(table: Table, lengths: dict[int, int], delimiter: str) -> list[str]:
    """Refuse a row whose cells have shifted right, and note those that end early."""
    if not table.rows:
        return []
    header_number = max(number for number in lengths if number < table.row_numbers[0])
    width = lengths[header_number]
    usual = Counter(lengths[number] for number in table.row_numbers).most_common(1)[0][0]
    short = []
    for number, row in zip(table.row_numbers, table.rows, strict=True):
        length = lengths[number]
        if length < width:
            short.append(number)
        elif length > width and (any(row[width:]) or (length > usual and delimiter == "," and _split(row[:width]))):
            raise FileError(
                f"Row {number} has {length} cells, but the header has {width}. "
                f"Put quotes around a value that holds {delimiter!r}, or name the extra column."
            )
    if not short:
        return []
    return [
        f"Rows with fewer cells than the header: {len(short):,}, from row {short[0]}. The last ones count as empty."
    ]


def _split(row: Sequence[Cell]) -> bool:
    """Whether a decimal comma may have cut a number in two, pushing only an empty cell past the header."""
    return row[-1] is not None and any(re.fullmatch(r"-?\d+,\d+", f"{a},{b}") for a, b in pairwise(row))
