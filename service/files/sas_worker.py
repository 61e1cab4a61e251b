"""The process in which ReadStat parses one SAS file: its bytes on standard input, JSON on standard output."""

import json
import math
import re
import sys
from contextlib import suppress
from io import BytesIO
from typing import Any

from stagewise.service.files import limits
from stagewise.service.files.confinement import confine
from stagewise.service.files.table import Cell, FileError, FileLimitError

_CARD = 80  # A transport file is a deck of 80-byte records.
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8) +HEADER RECORD!{7}")
_OBSERVATIONS = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8)? +HEADER RECORD!{7}")
_CUT_SHORT = "The SAS file is cut short or damaged. Export it again, and transfer it as a binary file."


class _Text:
    """A transport file names no encoding, so it is read as Latin-1, which keeps the bytes, and decoded here."""

    def __init__(self, undeclared: bool) -> None:
        self._undeclared = undeclared
        self.notes: set[str] = set()

    def __call__(self, text: str) -> str:
        if not self._undeclared or text.isascii():
            return text
        raw = text.encode("latin-1")
        with suppress(UnicodeDecodeError):
            return raw.decode()
        self.notes.add("The file names no encoding and is not UTF-8. Its text was read as Windows-1252.")
        with suppress(UnicodeDecodeError):
            return raw.decode("cp1252")
        return text


def _transport_rows(data: bytes, width: int) -> int:
    """The format has no row count, and ReadStat takes a cut file, or a second data set, for ordinary rows."""
    if len(_MEMBER.findall(data)) > 1:
        raise FileError("The transport file holds several data sets. Export the one with the outcomes alone.")
    header = _OBSERVATIONS.search(data)
    if header is None or len(data) % _CARD:
        raise FileError(_CUT_SHORT)
    rows, rest = divmod(len(data) - header.start() - _CARD, width)
    if data[len(data) - rest :].strip(b" \0"):
        raise FileError(_CUT_SHORT)
    return rows


def _cell(value: Any, text: _Text) -> Cell:
    if isinstance(value, str):
        return text(value) or None
    return None if value is None or not math.isfinite(value) else float(value)


def _parse(kind: str, data: bytes) -> dict[str, Any]:
    import pyreadstat  # Only after `confine`, since it loads numpy.

    transport = kind == "xpt"
    reader: Any = pyreadstat.read_xport if transport else pyreadstat.read_sas7bdat
    options = {"output_format": "dict", "encoding": "ISO-8859-1" if transport else None}
    _, about = reader(BytesIO(data), metadataonly=True, **options)
    width = sum(about.variable_storage_width.values())
    if width <= 0:
        raise FileError("The SAS file has no columns. Export it again.")
    rows = _transport_rows(data, width) if transport else about.number_rows
    limits.check_size(rows, len(about.column_names))
    limits.check_decompressed(rows * width)
    values, about = reader(BytesIO(data), disable_datetime_conversion=True, **options)
    lengths = {len(column) for column in values.values()}
    if len(lengths) != 1 or (not transport and lengths != {rows}):
        raise FileError(_CUT_SHORT)
    text = _Text(undeclared=transport)
    columns = [
        {
            "name": text(name or ""),
            "label": text(label or ""),
            "format": (about.original_variable_types.get(name) or "").upper(),
            "values": [_cell(value, text) for value in values[name]],
        }
        for name, label in zip(about.column_names, about.column_labels, strict=True)
    ]
    return {"columns": columns, "notes": sorted(text.notes)}


def _answer(kind: str, data: bytes) -> dict[str, Any]:
    try:
        return _parse(kind, data)
    except FileError as error:
        return {"error": str(error), "limit": isinstance(error, FileLimitError)}
    except Exception as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            return {"error": "The SAS file's text is not in the encoding it names. Export it as UTF-8.", "limit": False}
        return {"error": _CUT_SHORT, "limit": False}


if __name__ == "__main__":
    confine()
    sys.stdout.write(json.dumps(_answer(sys.argv[1], sys.stdin.buffer.read())))
