"""Excel's xlsx workbooks."""

import io
import pickle
import re
import sys
import warnings
import zipfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from datetime import date
from itertools import islice, repeat
from typing import IO, Any, NamedTuple
from xml.parsers import expat

import openpyxl

from stagewise.service.files import grid, limits
from stagewise.service.files.cells import key, listed, shown, text
from stagewise.service.files.confinement import MAX_GIB, output_of
from stagewise.service.files.table import UNCALCULATED, Cell, FileError, FileLimitError, Table

# openpyxl's warnings quote cells, which must not reach a log, and Python would keep each one's text for good.
warnings.filterwarnings("ignore", module=r"openpyxl\.")

MAX_SECONDS = 300

_WORKER = [sys.executable, "-P", "-m", "stagewise.service.files.workbook_worker"]
# Up to these a workbook can do no harm, and is spared the start of a process.
_SMALL_BYTES, _FEW_SHEETS = 2**20, 10
_LAST_ROW = 2**20
_FORMULA = re.compile(rb"<(\w{1,20}:)?f[ >/]")
_HIDDEN_ROW = re.compile(rb'<(\w{1,20}:)?row [^<>]{0,300}hidden="(1|true)"')
# Formats that make a label of a number, such as 000, 00-000 and "S"000.
_PART = re.compile(r'"[^"]*"|\\.|[-0]')
_PADDED = re.compile(rf"(?:{_PART.pattern})*00")


class _Survey(NamedTuple):
    small: bool
    formulas: bool
    hidden_rows: bool


def read(data: bytes, names: Collection[str], sheet_name: str) -> Table:
    with _errors():
        survey = _survey(data)
    if survey.small:
        table = read_sheet(data, names, sheet_name, survey.formulas)
    else:
        # openpyxl holds whole parts and rows in memory, at many times their size.
        arguments = pickle.dumps((data, names, sheet_name, survey.formulas))
        if isinstance(answer := pickle.loads(output_of(_WORKER, arguments, "xlsx", MAX_SECONDS)), FileError):
            raise answer
        table = answer
    hidden = "The workbook has hidden rows. They are read like any other: use a row filter to leave rows out."
    return replace(table, notes=[hidden, *table.notes]) if survey.hidden_rows else table


def read_sheet(data: bytes, names: Collection[str], sheet_name: str, formulas: bool) -> Table:
    """Of a workbook that has passed the survey."""
    with _errors(), ExitStack() as stack:
        book = stack.enter_context(closing(_open(data, values=True)))
        sheet = _choose(book.worksheets, names, sheet_name)
        written = stack.enter_context(closing(_open(data, values=False)))[sheet.title] if formulas else None
        table = grid.to_table("xlsx", _rows(sheet, written), names)
        notes = [f"Sheet {shown(sheet.title)} was read, and no other."] if len(book.worksheets) > 1 else []
    return replace(table, notes=[*notes, *table.notes])


@contextmanager
def _errors() -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except Exception as error:  # A damaged workbook raises almost anything in openpyxl.
        if isinstance(error, MemoryError) or "out of memory" in str(error):
            raise FileLimitError(
                f"The workbook needs more than the limit of {MAX_GIB} GiB of memory. Save the data's sheet as CSV."
            ) from None
        raise FileError("The workbook is damaged or incomplete. Save it again as xlsx or CSV.") from None


def _open(data: bytes, *, values: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)


def _survey(data: bytes) -> _Survey:
    """Refuse what is no workbook or is past a limit, far sooner than parsing would."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        # zipfile reads no more than a part's declared size.
        size = sum(part.file_size for part in parts)
        if size > min(limits.MAX_DECOMPRESSED_BYTES, max(2**23, limits.MAX_WORKBOOK_RATIO * len(data))):
            raise FileLimitError(
                f"The workbook unpacks to more than the limit of {limits.MAX_DECOMPRESSED_BYTES // 2**20} MiB "
                f"or {limits.MAX_WORKBOOK_RATIO} times its size. Save the data's sheet as CSV."
            )
        if not any(re.fullmatch(r"xl/workbook\w*\.xml", part.filename) for part in parts):
            raise FileError("The file is a zip archive but not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        formulas = hidden_rows = False
        values = 0
        for part in parts:
            with archive.open(part) as stream:
                _refuse_entities(stream)
            if part.filename.startswith("xl/worksheets/"):
                with archive.open(part) as stream:
                    chunk = b""
                    while more := stream.read(2**20):
                        limits.check_cells(values := values + more.count(b"</v>") + more.count(b"</is>"))
                        chunk = chunk[-400:] + more
                        formulas = formulas or bool(_FORMULA.search(chunk))
                        hidden_rows = hidden_rows or (b"hidden=" in chunk and bool(_HIDDEN_ROW.search(chunk)))
        small = size <= _SMALL_BYTES and sum(archive.read(part).count(b"sheetId") for part in parts) <= _FEW_SHEETS
    return _Survey(small, formulas, hidden_rows)


def _refuse_entities(part: IO[bytes]) -> None:
    """Where lxml is installed, openpyxl reads some parts with it, and it expands entities in attributes."""

    def refuse(*declaration: object) -> None:
        raise FileError("The workbook declares XML entities, which are not allowed. Save it again.")

    def stop(*root: object) -> None:
        raise expat.ExpatError  # Nothing can be declared after the first element.

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler, parser.StartElementHandler = refuse, stop
    with suppress(expat.ExpatError):  # Some parts, such as images, are not XML.
        while chunk := part.read(2**20):
            parser.Parse(chunk)


def _choose(sheets: Sequence[Any], names: Collection[str], wanted: str) -> Any:
    if wanted:
        for sheet in sorted(sheets, key=lambda sheet: sheet.title != wanted):
            if key(sheet.title) == key(wanted):
                return sheet
        raise FileError(f"The workbook has no sheet {shown(wanted)}. It has {listed(s.title for s in sheets)}.")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    if len(visible) == 1:
        return visible[0]
    fits = [
        max((grid.named(row, names) for _, row in islice(_rows(sheet, None), grid.HEADER_WITHIN)), default=-1)
        for sheet in visible
    ]
    best = [sheet for sheet, fit in zip(visible, fits, strict=True) if fit == max(fits)]
    if len(best) > 1 and max(fits) > 0:
        raise FileError(f"The sheets {listed(s.title for s in best)} all have the columns. Set the mapping's sheet.")
    return best[0]


def _rows(sheet: Any, written: Any) -> Iterator[grid.Line]:
    """`written` is the same sheet with formulas in place of their values, if it has any."""
    for each in filter(None, (sheet, written)):
        each.reset_dimensions()  # Many writers state them wrongly.
    formulas = written.iter_rows(values_only=True) if written else repeat(())
    visited = 0
    for number, (cells, sources) in enumerate(zip(sheet.iter_rows(), formulas, strict=False), 1):
        visited += len(cells)
        if number > _LAST_ROW or visited > 2 * limits.MAX_CELLS:
            raise FileLimitError(
                f"With its empty ones, the sheet is past the limit of {_LAST_ROW:,} rows or "
                f"{2 * limits.MAX_CELLS:,} cells. Copy the data to a new workbook."
            )
        row = [None if cell.value is None else _value(cell) for cell in cells]
        for index, source in enumerate(sources):
            # A formula whose result is empty text has the type "str".
            if source is not None and cells[index].value is None and cells[index].data_type != "str":
                row[index] = UNCALCULATED
        while row and row[-1] is None:
            row.pop()
        if row:
            yield number, row


def _value(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, bool | date):
        return value
    if not isinstance(value, int | float):
        return text(str(value)) or None
    pattern = cell.number_format if cell.has_style else ""
    if value >= 0 and value % 1 == 0 and len(pattern) < 40 and _PADDED.fullmatch(pattern):
        parts = _PART.findall(pattern)
        digits = list(str(int(value)).zfill(parts.count("0")))
        extra = len(digits) - parts.count("0")
        places = iter(["".join(digits[: extra + 1]), *digits[extra + 1 :]])
        return "".join(next(places) if part == "0" else part.strip('"').removeprefix("\\") for part in parts)
    return float(value)
