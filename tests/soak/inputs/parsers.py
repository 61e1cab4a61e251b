"""Each parser that reads users' bytes: how to call it, the error that it may raise, and inputs to start from."""

import base64
import gzip
import hashlib
import io
import json
import math
import zipfile
import zlib
from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from typing import NamedTuple

import openpyxl

from stagewise.service.api import decoding, paging
from stagewise.service.api.errors import ApiError
from stagewise.service.audit import checkpoints
from stagewise.service.files import numerals
from stagewise.service.files.columns import Columns
from stagewise.service.files.dates import Dates
from stagewise.service.files.mapping import read_allocations, read_observations
from stagewise.service.files.reading import read_table
from stagewise.service.files.table import FileError, Table
from stagewise.service.pages import data_fields, shortlist
from stagewise.service.pages.forms import Field, Form
from stagewise.storage.audit import Head
from stagewise.storage.backup import file as backup
from stagewise.v1.imports_pb2 import ImportObservationsResponse, ReadFileColumnsResponse
from stagewise.v1.job_service_pb2 import StartOperationRequest
from stagewise.v1.mapping_pb2 import ImportMapping
from stagewise.v1.trial_pb2 import CreateTrialRequest, ListTrialsRequest

EXAMPLES = Path(__file__).parents[2] / "service" / "files" / "examples"
WORDS = [
    *(b'"', b'""', b",", b";", b"\t", b"\r\n", b"sep=", b"\xef\xbb\xbf", b"\xff\xfe", b"\xe9", b"\xed\xa0\x80", b"\0"),
    *(b"1e999", b"-0", b"NaN", b"Infinity", b"null", b"true", b"[]", b"{}", b"\\ud800", b"\\u0000", b"9" * 60, b"&#0;"),
    *(
        b"0001-01-01",
        b"9999-12-31",
        b"T23:59+23:59",
        b"Feb",
        b"PM",
        b"UTC+99",
        b"XFD1048576",
        b"utf-7",
        b"unicode_escape",
    ),
    *(b' TransactionType="Remove"', b"<!DOCTYPE", *map(str.encode, "²٣ǆİ\u2028\uffff")),
]
_MAPPING = ImportMapping(subject="id", arm="arm", outcome="y", order="day")
_ROWS = [["id", "arm", "y", "day"], ["007", "A", 1.5, date(2026, 1, 2)], ["Zoë", "B", 0, "03/14/2026"]]
_CSV = 'Export\n\nid,arm,y,day\n007,A,1.5,2026-01-02\n"Zoë",B,"1,234.5",03/14/2026\n9,A,NA,3 Feb 26\nEOF\n'
_LONG = b"id,visit,field,value\n1,1,y,Yes\n1,1,arm,1\n1,2,y,No\n1,1,c,0\n2,1,y,-99\n3,1,y,No\n3,1,arm,2\n3,1,c,1\n"
_DATASET = {"records": 2, "columns": [{"name": name, "dataType": "decimal"} for name in _ROWS[0]]}
_RECORDS = [["007", "A", "1.5", 2], ["Zoë", "B", 0, 1]]
_TRIAL = {
    "trialId": "t",
    "trial": {
        "arms": ["a"],
        "release": 1,
        "createTime": "2026-01-01T00:00:00Z",
        "plan": {"binary": {"p0": 0.1, "stages": [{"n": "18"}]}},
    },
}
_START = {"route": "design/binary:search", "request": {"p0": 0.1, "list": [None, True, {"a": "b"}]}}


class Parser(NamedTuple):
    parse: Callable[[bytes], object]
    error: type[Exception]
    samples: Sequence[bytes]
    cost: int = 1  # how many times fewer inputs it gets, for being slow


def _file(data, mapping=_MAPPING):
    """As an import does it, up to the answer, which refuses text that is not Unicode."""
    table = read_table(data, mapping=mapping)
    assert len(table.rows) == len(table.row_numbers)
    assert all(len(row) == len(table.columns) for row in table.rows)
    ReadFileColumnsResponse(columns=table.columns)
    reading = read_observations(table, mapping)
    assert all(math.isfinite(item.value) for item in reading.observations)
    ImportObservationsResponse(left_out=reading.left_out, notes=reading.notes)
    if mapping.arm:
        read_allocations(table, mapping, [])


def _mapped(data):
    """A mapping as JSON on the first line, and then the file."""
    line, _, rest = data.partition(b"\n")
    try:
        decoding.from_json(decoding.load_json(line), mapping := ImportMapping())
    except ApiError as error:
        raise FileError(error.message) from None
    _file(rest, mapping)


def _number(data):
    numbers = {numerals.parse(data.decode(errors="replace"), mark) for mark in ".,"} - {None}
    if not numbers:
        raise FileError("not a number")
    assert all(map(math.isfinite, numbers))


def _dates(data):
    cells = data.decode(errors="replace").split("\n")
    table = Table(format="CSV", columns=["day"], rows=[[cell] for cell in cells], row_numbers=range(len(cells)))
    dates = Dates(Columns(table, ImportMapping()).find("day"), ImportMapping())
    sorted(map(dates.read, range(len(cells))))


def workbook_parts(rows=_ROWS):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.active["E2"], book.active["A3"].number_format = "=C2", '"S"000'
    book.save(saved)
    with zipfile.ZipFile(saved) as archive:
        return {name: archive.read(name) for name in archive.namelist() if not name.startswith("docProps")}


def zipped(parts, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content, compression)
    return saved.getvalue()


_PARTS = workbook_parts()


def _part(data):
    """A part's name on the first line, and then its XML. Damage to the archive itself stops at a checksum."""
    name, _, content = data.partition(b"\n")
    _file(zipped({key: content if key.encode() == name else kept for key, kept in _PARTS.items()}))


def _json(data):
    value = decoding.load_json(data)
    message = StartOperationRequest() if b"route" in data else CreateTrialRequest()
    decoding.from_json(value, message)
    decoding.from_wire(message.SerializeToString(), type(message)())


def _wire(data):
    decoding.from_wire(data, message := CreateTrialRequest())
    json.dumps(decoding.to_json(message), allow_nan=False)


def _encoded(value):
    decoding.from_json(value, message := CreateTrialRequest())
    return message.SerializeToString()


def _page_token(data):
    paging.page_of(ListTrialsRequest(page_token=data.decode(errors="replace")), range(500))


def _pasted(data):
    columns = ("id:text!", "y", "n:count", "ok:flag")
    fields = [Field("a", "", kind="data", columns=columns), Field("b", "", kind="table", columns=("n[]", *"wxyz"))]
    Form(fields, {"a": data_fields.as_text("a", data, columns, []), "b": data.decode(errors="replace")}).request()


def _comparison(data):
    shortlist.unpack(base64.urlsafe_b64encode(zlib.compress(data)).decode())


def _checkpoint(data):
    try:
        checkpoints.read(data)
    except ValueError as error:
        assert type(error) is ValueError  # Its subclasses come from a library, without our wording.
        raise


def _backup(lines):
    """The lines are packed and signed here, as damage to the file itself stops at a checksum."""
    signed = lines + json.dumps({"sha256": hashlib.sha256(lines).hexdigest()}).encode() + b"\n"
    _packed_backup(gzip.compress(signed, 1))


def _packed_backup(data):
    reader = backup.Reader(io.BytesIO(data))
    for section in reader.sections():
        list(section.rows)
    reader.finish()


def _small_backup():
    sections = [backup.Section("trials", ["id", "n"], [["a", 1], ["b", None]]), backup.Section("looks", ["id"], [])]
    backup.write(stream := io.BytesIO(), backup.Header("0009", "1.0", "2026-01-01T00:00:00Z"), sections)
    return stream.getvalue()


def _text(*values):
    return [json.dumps(value).encode() for value in values]


_MAPPINGS = _text(
    {
        "subject": "id",
        "outcome": "y",
        "arm": "arm",
        "nameColumn": "field",
        "valueColumn": "value",
        "censoring": "c",
        "censoredLabels": ["1"],
    }
    | {
        "filters": [{"column": "visit", "values": ["1"]}],
        "missingCodes": ["-99"],
        "armLabels": [{"label": "1", "arm": "A"}],
    }
    | {"scores": [{"label": "Yes", "score": 2}, {"label": "No", "score": 1}]},
    {"subject": "id", "outcome": "y", "strata": ["arm"], "responseAtLeast": 2, "encoding": "cp1252", "order": "day"},
)
_SAS = ImportMapping(subject="USUBJID", outcome="AVAL")
_ODM = ImportMapping(subject="Subject", arm="ARM", outcome="SCORE", filters=[{"column": "Event", "values": ["SE_END"]}])
_JSON_FILES = [
    *_text({**_DATASET, "rows": _RECORDS}),
    *_text({"clinicalData": {"itemGroupData": {"G": {"items": _DATASET["columns"], "itemData": _RECORDS}}}}),
    b"\n".join(_text(_DATASET, *_RECORDS)),
]

PARSERS = {
    "delimited": Parser(
        _file,
        FileError,
        [_CSV.encode(), _CSV.encode("cp1252"), _CSV.replace(",", ";").replace("1;234.5", "1,5").encode("utf-16")],
        10,
    ),
    "mapping": Parser(
        _mapped, FileError, [_MAPPINGS[0] + b"\n" + _LONG, _MAPPINGS[1] + b"\n" + _CSV.encode("cp1252")], 4
    ),
    "numerals": Parser(_number, FileError, [b"-1,234.5e3", "1\xa0234,5".encode(), b"12,34,567"]),
    "dates": Parser(
        _dates, FileError, [b"2026-01-02T10:00+02:00\n14/03/26 9:30 PM", b"3 Feb 2026", b"March 4, 2026"], 2
    ),
    "ODM": Parser(lambda data: _file(data, _ODM), FileError, [(EXAMPLES / "outcomes.xml").read_bytes()], 4),
    "Dataset-JSON": Parser(_file, FileError, [*_JSON_FILES, gzip.compress(_JSON_FILES[0], mtime=0)], 4),
    "workbook parts": Parser(
        _part, FileError, [f"{name}\n".encode() + xml for name, xml in _PARTS.items() if "theme" not in name], 50
    ),
    "workbook": Parser(_file, FileError, [zipped(_PARTS, zipfile.ZIP_DEFLATED)], 50),
    "SAS": Parser(
        lambda data: _file(data, _SAS),
        FileError,
        [(EXAMPLES / name).read_bytes() for name in ("v5.xpt", "v8.xpt", "outcomes.sas7bdat")],
        1_000,
    ),
    "JSON requests": Parser(_json, ApiError, _text(_TRIAL, _START)),
    "wire requests": Parser(_wire, ApiError, [_encoded(_TRIAL)]),
    "page tokens": Parser(_page_token, ApiError, [base64.urlsafe_b64encode(b"000000100")]),
    "pasted tables": Parser(_pasted, ApiError, [b"id\ty\tn\tok\nA\t1,5\t3\tyes\n\nB\tNA\t1\t0\n"], 10),
    "comparisons": Parser(_comparison, ApiError, _text([{"plan": {}, "basis": {}}])),
    "backup lines": Parser(_backup, backup.BackupError, [gzip.decompress(_small_backup()).partition(b'{"sha256"')[0]]),
    "backup": Parser(_packed_backup, backup.BackupError, [_small_backup()], 4),
    "checkpoints": Parser(
        _checkpoint, ValueError, _text({**json.loads(checkpoints.write({"t": Head(1, "a" * 64)})), "time": ""})
    ),
}
