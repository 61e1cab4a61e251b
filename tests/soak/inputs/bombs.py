"""Files just past each limit of docs/data.md, and small ones that would unpack or multiply to far more."""

import gzip
import json
import random
import zipfile

from tests.soak.inputs.parsers import EXAMPLES, workbook_parts, zipped

MIB = 2**20
_SHEET = "xl/worksheets/sheet1.xml"
_COLUMN = b'{"columns": [{"name": "id"}], "rows": '


def _table(rows, columns):
    return b"id" + b",y" * (columns - 1) + b"\n" + (b"1" + b",1" * (columns - 1) + b"\n") * rows


def _inflating(mib):
    return gzip.compress(b"{") + gzip.compress(b" " * MIB) * mib


def _workbook(part, before, filler, padded=True):
    """`filler` goes before this text in the part. Padding keeps the archive within the limit on its ratio."""
    parts = workbook_parts()
    parts[part] = parts[part].replace(before, filler + before, 1)
    parts["xl/media/image1.png"] = random.Random(1).randbytes(len(filler) // 90 * padded)
    return zipped(parts, zipfile.ZIP_DEFLATED)


def _odm(study, subjects):
    return f'<ODM><Study>{study}</Study><ClinicalData StudyOID="S">{subjects}</ClinicalData></ODM>'.encode()


def _each(pattern, count):
    return "".join(map(pattern.format, range(count)))


def _shared_code_list(items, codes):
    return _odm(
        _each('<ItemDef OID="{}"><CodeListRef CodeListOID="L"/></ItemDef>', items)
        + '<CodeList OID="L">'
        + _each(
            '<CodeListItem CodedValue="{}"><Decode><TranslatedText>a</TranslatedText></Decode></CodeListItem>', codes
        )
        + "</CodeList>",
        '<SubjectData SubjectKey="1"/>',
    )


def _groups(groups, visits):
    """Each group is a column, which each visit's row repeats."""
    named = _each('<SubjectGroupData StudyGroupClassName="{}" StudyGroupName="a"/>', groups)
    rows = _each('<StudyEventData StudyEventOID="{}"/>', visits)
    return _odm("", f'<SubjectData SubjectKey="1">{named}{rows}</SubjectData>')


def _entities():
    """Each entity is ten of the one before."""
    declared = "".join(f'<!ENTITY e{level + 1} "{f"&e{level};" * 10}">' for level in range(12))
    return f'<!DOCTYPE ODM [<!ENTITY e0 "a">{declared}]><ODM>&e12;</ODM>'.encode()


def _transport(rows):
    """The example's three rows of 29 bytes, as the last 160 of the file, give way to these."""
    data = (EXAMPLES / "v5.xpt").read_bytes()[:-160] + b"1" * 29 * rows
    return data + b" " * (-len(data) % 80)


def _dataset(columns, rows=0):
    return json.dumps({"columns": [{"name": "a"}] * columns, "rows": [[1] * columns] * rows}).encode()


# These take many seconds to make or to read, so only the full run has them.
SLOW = {
    "ODM: rows",
    "ODM: keys repeated on each row",
    "workbook: cells",
    "workbook: one endless row",
    "workbook: unpacked",
}
SLOW |= {"text: blank lines", "text: cells", "JSON: cells", "JSON: far more cells"}
# By name: what the refusal says, and how to make the file.
FILES = {
    "size": ("32 MiB", lambda: b"a" * (32 * MIB + 1)),
    "text: rows": ("500,000 rows", lambda: _table(500_001, 1)),
    "text: far more rows": ("500,000 rows", lambda: _table(16_000_000, 1)),
    "text: blank lines": ("2,000,000 lines", lambda: b"id\n" + b"\n" * 32_000_000),
    "text: columns": ("10,000 columns", lambda: _table(1, 10_001)),
    "text: far more columns": ("10,000 columns", lambda: _table(30, 500_000)),
    "text: cells": ("10,000,000 cells", lambda: _table(1_001, 10_000)),
    "text: line": ("1,048,576", lambda: b"id\n" + b"1," * (MIB // 2) + b"1"),
    "text: far longer line": ("1,048,576", lambda: b"a" * 32 * MIB),
    "text: cell": ("131,072", lambda: b"id\n" + b"1" * 131_073),
    "text: far longer cell": ("131,072", lambda: b'id\n"' + b"1\n" * 15 * MIB),
    "JSON: unpacked": ("256 MiB", lambda: _inflating(256)),
    "JSON: 25 GiB unpacked": ("256 MiB", lambda: _inflating(25_600)),
    "JSON: depth": ("50 levels", lambda: _COLUMN + b"[" * 50 + b"]" * 50 + b"}"),
    "JSON: far deeper": ("50 levels", lambda: _COLUMN + b"[" * 30 * MIB),
    "JSON: rows": ("500,000 rows", lambda: _dataset(1, 500_001)),
    "JSON: far more rows": ("500,000 rows", lambda: _COLUMN + b"[" + b"[]," * 9_000_000 + b"[]]}"),
    "JSON: columns": ("10,000 columns", lambda: _dataset(10_001)),
    "JSON: cells": ("10,000,000 cells", lambda: _dataset(10_000, 1_001)),
    "JSON: far more cells": (
        "10,000,000 cells",
        lambda: gzip.compress(_COLUMN + b"[[") + gzip.compress(b"1," * MIB) * 120,
    ),
    "ODM: entities": ("DOCTYPE", _entities),
    "ODM: depth": ("50 levels", lambda: b"<ODM>" + b"<a>" * 50),
    "ODM: far deeper": ("50 levels", lambda: b"<ODM>" + b"<a>" * 10 * MIB),
    "ODM: rows": ("500,000 rows", lambda: _odm("", _each('<SubjectData SubjectKey="{}"/>', 500_001))),
    "ODM: columns": (
        "10,000 columns",
        lambda: _odm(_each('<ItemDef OID="{}"/>', 10_001), '<SubjectData SubjectKey="1"/>'),
    ),
    "ODM: keys": ("100 keys", lambda: _groups(99, 1)),
    "ODM: far more keys": ("100 keys", lambda: _groups(400_000, 1)),
    "ODM: keys repeated on each row": ("10,000,000 cells", lambda: _groups(90, 400_000)),
    "ODM: one code list for every item": ("2,000,000 labels", lambda: _shared_code_list(9_000, 50_000)),
    "workbook: ratio": ("100 times", lambda: _workbook(_SHEET, b"</sheetData>", b" " * 8 * MIB, padded=False)),
    "workbook: unpacked": ("256 MiB", lambda: _workbook(_SHEET, b"</sheetData>", b" " * 256 * MIB)),
    "workbook: entities": ("entities", lambda: _workbook(_SHEET, b"<worksheet", b'<!DOCTYPE a [<!ENTITY a "a">]>')),
    "workbook: columns": ("10,000 columns", lambda: _workbook(_SHEET, b"</row>", b'<c r="NTQ1"><v>1</v></c>')),
    "workbook: row number": ("1,048,576", lambda: _workbook(_SHEET, b"</sheetData>", b'<row r="2000000000"/>')),
    "workbook: cells": (
        "10,000,000 cells",
        lambda: _workbook(_SHEET, b"</sheetData>", (b"<row>" + b"<c><v>1</v></c>" * 100 + b"</row>") * 100_001),
    ),
    "workbook: one endless row": ("2 GiB", lambda: _workbook(_SHEET, b"</row>", b'<c r=""/>' * 20 * MIB)),
    "SAS: rows": ("500,000 rows", lambda: _transport(500_001)),
}
