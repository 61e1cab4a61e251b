"""CDISC ODM 1.3 as a sparse table: a row for each item group of a subject, and a column for each key and item."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import overload

from stagewise.service.files import limits, markup, xml_events
from stagewise.service.files.odm_data import ClinicalData
from stagewise.service.files.odm_metadata import Item, Metadata
from stagewise.service.files.table import Cell, FileError, Table

_START = re.compile(r"<(\?xml|!--|!DOCTYPE|(\w+:)?ODM\b)")
_KEY_ALIASES = {
    "StudySubjectID": ["OpenClinica:StudySubjectID", "Study Subject ID", "SubjectName", "Subject"],
    "SubjectKey": [],
    "StudyOID": [],
    "LocationOID": ["SiteRef", "Site"],
    "StudyEventOID": ["StudyEvent", "Event"],
    "StudyEventRepeatKey": [],
    "FormOID": ["Form"],
    "FormRepeatKey": [],
    "ItemGroupOID": ["ItemGroup"],
    "ItemGroupRepeatKey": [],
}
_NUMBER = re.compile(r"[+-]?(0|[1-9]\d{0,14})?\.\d+", re.ASCII)


def recognises(data: bytes) -> bool:
    return bool(_START.match(markup.opening(data)))


def read(data: bytes) -> Table:
    metadata, clinical = Metadata(), ClinicalData()

    def start(element: xml_events.Element, path: list[xml_events.Element]) -> None:
        if not path:
            _check_root(element)
            clinical.transactional = element.get("FileType") == "Transactional"
        elif len(path) > 1 and path[1].name == "ClinicalData":
            clinical.start(element, path)

    def end(element: xml_events.Element, path: list[xml_events.Element]) -> None:
        if len(path) > 1 and path[1].name == "ClinicalData":
            clinical.end(element, path)
        elif len(path) > 1 and path[1].name == "Study":
            metadata.end(element, path)

    notes = xml_events.parse(data, start, end)
    if not clinical.present:
        raise FileError("The ODM file has no subjects' data (ClinicalData). Export it with data, not metadata alone.")
    return _table(metadata, clinical, notes)


def _check_root(root: xml_events.Element) -> None:
    if root.name != "ODM":
        raise FileError("The file is XML or HTML but not CDISC ODM. Export ODM 1.3, CSV or xlsx.")
    if not (root.get("ODMVersion") or "1").startswith("1"):
        raise FileError("Only version 1 of ODM can be read. Export ODM 1.3 or Dataset-JSON.")


class _Row(Sequence[Cell]):
    """A row holds one item group of the study's thousands of items, so empty cells take no memory."""

    __slots__ = ("_cells", "_width")

    def __init__(self, cells: dict[int, Cell], width: int) -> None:
        self._cells, self._width = cells, width

    def __len__(self) -> int:
        return self._width

    def __iter__(self) -> Iterator[Cell]:
        return map(self._cells.get, range(self._width))

    @overload
    def __getitem__(self, index: int) -> Cell: ...
    @overload
    def __getitem__(self, index: slice) -> list[Cell]: ...
    def __getitem__(self, index: int | slice) -> Cell | list[Cell]:
        return list(self)[index] if isinstance(index, slice) else self._cells.get(range(self._width)[index])


def _table(metadata: Metadata, clinical: ClinicalData, notes: list[str]) -> Table:
    notes = notes + clinical.notes()
    records = list(clinical.take_records())
    keys = list(dict.fromkeys([*_KEY_ALIASES, *(key for record in records for key in record.keys)]))
    record_id = clinical.record_id_item
    oids = [*metadata.items, *(oid for record in records for oid in record.values), *filter(None, [record_id])]
    items = {oid: metadata.items.get(oid) or Item(name=oid) for oid in oids}
    width = len(keys) + len(items)
    limits.check_size(1, width)
    key_at = {key: position for position, key in enumerate(keys)}
    item_at = {oid: position for position, oid in enumerate(items, len(keys))}

    rows = []
    for record in records:
        cells: dict[int, Cell] = {key_at[key]: value for key, value in record.keys.items()}
        cells.update((item_at[oid], _cell(value, items[oid])) for oid, value in record.values.items())
        if record_id:  # REDCap writes it on the first form only.
            cells[item_at[record_id]] = record.keys["SubjectKey"]
        rows.append(_Row(cells, width))

    names = _item_names(keys, items)
    own = {name.casefold() for oid, item in items.items() for name in (oid, item.name)}
    aliases = {key_at[key]: [name for name in more if name.casefold() not in own] for key, more in _KEY_ALIASES.items()}
    aliases |= {item_at[oid]: list(dict.fromkeys([oid, item.name, *item.labels])) for oid, item in items.items()}
    decodes = {key_at[key]: labels for key, labels in metadata.names.items()}
    metadata.check_codes(items.values())
    decodes |= {item_at[oid]: labels for oid, item in items.items() if (labels := metadata.decodes(item))}
    return Table(
        format="odm",
        columns=keys + names,
        rows=rows,
        row_numbers=[record.line for record in records],
        aliases=aliases,
        decodes=decodes,
        sparse=True,
        notes=notes,
    )


def _item_names(keys: list[str], items: dict[str, Item]) -> list[str]:
    """An item goes by its name, or by its OID where something else has that name too."""
    uses = Counter(key.casefold() for key in keys)
    for oid, item in items.items():
        uses.update({oid.casefold(), item.name.casefold()})
    return [item.name if uses[item.name.casefold()] == 1 else oid for oid, item in items.items()]


def _cell(value: str | None, item: Item) -> Cell:
    """Where the metadata name the decimal separator, `1,234` and `1.234` are not in doubt."""
    if value and item.decimal_separator and item.decimal_separator in value:
        number = value.replace(item.decimal_separator, ".")
        if _NUMBER.fullmatch(number):
            return float(number)
    return value
