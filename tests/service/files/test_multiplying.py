"""Small files that would take far more time or memory than their size suggests, or put a cell into the log."""

import io
import subprocess
import sys
import warnings
from datetime import date

import openpyxl
import pytest

from stagewise.service.files import limits, workbook
from stagewise.service.files.mapping import read_observations
from stagewise.service.files.reading import read_table
from stagewise.service.files.table import FileError, FileLimitError
from stagewise.v1.mapping_pb2 import ImportMapping


def each(pattern, count):
    return "".join(map(pattern.format, range(count)))


def odm(subject="", study=""):
    data = f'<ClinicalData><SubjectData SubjectKey="1">{subject}</SubjectData></ClinicalData>'
    return f"<ODM><Study>{study}</Study>{data}</ODM>".encode()


def saved(*rows, number_format="General"):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.active["B2"].number_format = number_format
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def test_odm_keys_are_counted_on_every_row_that_repeats_them(monkeypatch):
    group = '<SubjectGroupData StudyGroupClassName="{}" StudyGroupName="a"/>'
    with pytest.raises(FileLimitError, match="100 keys"):
        read_table(odm(each(group, 100)))
    monkeypatch.setattr(limits, "MAX_CELLS", 1_000)
    with pytest.raises(FileLimitError, match="1,000 cells"):
        read_table(odm(each(group, 50) + each('<StudyEventData StudyEventOID="{}"/>', 20)))


def test_an_odm_code_list_is_counted_for_every_item_that_has_it():
    items = each('<ItemDef OID="{}"><CodeListRef CodeListOID="L"/></ItemDef>', 1_001)
    codes = each(
        '<CodeListItem CodedValue="{}"><Decode><TranslatedText>a</TranslatedText></Decode></CodeListItem>', 2_000
    )
    with pytest.raises(FileLimitError, match="2,000,000 labels"):
        read_table(odm(study=f'{items}<CodeList OID="L">{codes}</CodeList>'))


def test_a_large_workbook_is_read_apart_with_the_same_result(monkeypatch):
    data = saved(["id", "y", "day"], ["Zoë", 1.5, date(2026, 1, 2)], [7, "=B2"])
    table = read_table(data)
    monkeypatch.setattr(workbook, "_SMALL_BYTES", 0)
    monkeypatch.setattr(workbook, "read_sheet", None)
    assert read_table(data) == table
    with pytest.raises(FileError, match="no sheet 'absent'"):
        read_table(data, mapping=ImportMapping(sheet="absent"))


def test_a_workbooks_cells_are_counted_before_it_is_parsed(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 3)
    monkeypatch.setattr(workbook, "read_sheet", None)
    with pytest.raises(FileLimitError, match="3 cells"):
        read_table(saved([1, 2], [3, 4]))


def test_no_warning_quotes_a_workbooks_cell():
    """In a process of its own, as pytest replaces the filters."""
    script = "import sys; from stagewise.service.files.reading import read_table; read_table(sys.stdin.buffer.read())"
    data = saved(["id", "y"], ["a", 123456789], number_format="yyyy-mm-dd")
    assert subprocess.run([sys.executable, "-c", script], input=data, capture_output=True, check=True).stderr == b""


def test_no_warning_quotes_a_dates_zone():
    mapping = ImportMapping(subject="id", outcome="y", order="day")
    table = read_table(b"id,y,day\na,1,2026-01-02 9:30 AM ABC\nb,1,2026-01-02 10:00 AM +0200\n", mapping=mapping)
    with warnings.catch_warnings(action="error"):
        assert [item.subject for item in read_observations(table, mapping).observations] == ["b", "a"]
