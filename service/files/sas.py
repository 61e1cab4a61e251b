"""SAS transport files (XPT, versions 5 and 8) and sas7bdat data sets."""

import json
import re
import sys
from datetime import datetime, timedelta
from typing import Any

from stagewise.service.files.confinement import output_of
from stagewise.service.files.table import Cell, FileError, FileLimitError, Table

MAX_SECONDS = 60

_TRANSPORT = (b"HEADER RECORD*******LIBRARY ", b"HEADER RECORD*******LIBV8 ")
_DATA_SET = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_CPORT = b"**COMPRESSED**"
_WORKER = [sys.executable, "-P", "-m", "stagewise.service.files.sas_worker"]

# SAS has only numbers: a column's display format tells whether they count days or seconds since 1960.
_EPOCH = datetime(1960, 1, 1)
_DAYS = re.compile(
    r"(DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(E|B|IS)8601DA|(WEEK|WORD)DAT[EX]|MONYY|YYMON|NLDATE|JULIAN)[\d.]*"
)
_SECONDS = re.compile(r"(DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|(E|B|IS)8601D[NTZ])[\d.]*")


def recognises(data: bytes) -> bool:
    return data.startswith((*_TRANSPORT, _DATA_SET, _CPORT))


def read(data: bytes) -> Table:
    if data.startswith(_CPORT):
        raise FileError("The file was made by PROC CPORT, which only SAS can read. Export it with the XPORT engine.")
    kind = "xpt" if data.startswith(_TRANSPORT) else "sas7bdat"
    answer = _parse_apart(kind, data)
    columns = answer["columns"]
    rows = list(zip(*(_cells(column["values"], column["format"]) for column in columns), strict=True))
    return Table(
        format=kind,
        columns=[column["name"] for column in columns],
        rows=rows,
        row_numbers=range(1, len(rows) + 1),
        aliases={position: [column["label"]] for position, column in enumerate(columns) if column["label"]},
        notes=answer["notes"],
    )


def _parse_apart(kind: str, data: bytes) -> Any:
    """ReadStat is C, and a damaged file can crash or hang it. It runs in a process that the server can lose."""
    answer = json.loads(output_of([*_WORKER, kind], data, "SAS", MAX_SECONDS))
    if "error" in answer:
        raise (FileLimitError if answer["limit"] else FileError)(answer["error"])
    return answer


def _cells(values: list[Cell], display_format: str) -> list[Cell]:
    in_days = bool(_DAYS.fullmatch(display_format))
    if not in_days and not _SECONDS.fullmatch(display_format):
        return values
    return [_moment(value, in_days) if isinstance(value, float) else value for value in values]


def _moment(count: float, in_days: bool) -> Cell:
    try:
        return (_EPOCH + timedelta(days=count)).date() if in_days else _EPOCH + timedelta(seconds=count)
    except OverflowError:
        # As text it is refused only if the mapping uses this cell.
        return f"SAS date {count:g}"
