"""An ODM file's clinical data as they stand after all its transactions, applied in the file's order."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple

from stagewise.service.files import limits
from stagewise.service.files.table import FileError, FileLimitError
from stagewise.service.files.xml_events import Element

# The attributes that identify each level within its parent: an OID or key, then a repeat key.
_LEVELS = {
    "SubjectData": ("SubjectKey", ""),
    "StudyEventData": ("StudyEventOID", "StudyEventRepeatKey"),
    "FormData": ("FormOID", "FormRepeatKey"),
    "ItemGroupData": ("ItemGroupOID", "ItemGroupRepeatKey"),
}
_TRANSACTIONS = ("Insert", "Update", "Upsert", "Remove", "Context")
# OpenClinica exports what was removed too, and calls a removed form invalid.
_REMOVED = {"removed", "auto-removed", "deleted", "auto-deleted", "invalid"}


class Record(NamedTuple):
    line: int
    keys: dict[str, str]
    values: dict[str, str | None]


@dataclass(slots=True)
class _Node:
    line: int
    keys: dict[str, str]  # May be shared with other nodes, so it is replaced, never changed.
    values: dict[str, str | None] = field(default_factory=dict)
    children: dict[tuple[str, ...], "_Node"] = field(default_factory=dict)
    stated: bool = False  # False while it has appeared only as context.


class _Open(NamedTuple):
    element: Element
    node: _Node | None  # None inside something removed.
    transaction: str


class ClinicalData:
    def __init__(self) -> None:
        self.transactional = False
        self.present = False
        self.record_id_item = ""
        self._root = _Node(0, {})
        self._open: list[_Open] = []
        self._units: dict[str, set[str]] = defaultdict(set)
        self._shared: dict[tuple[str, ...], tuple[tuple[str, ...], dict[str, str]]] = {}
        self._marked_removed = 0
        self._refers_to_earlier_data = False

    def start(self, element: Element, path: list[Element]) -> None:
        if element.name not in _LEVELS:
            return
        if (element.name == "SubjectData") == bool(self._open):
            raise FileError(f"Line {element.line}: {element.name} is out of place. Export ODM 1.3 by subject.")
        self.present = True
        parent = self._open[-1].node if self._open else self._root
        transaction = self._transaction(element)
        node = None if parent is None else self._enter(parent, element, transaction, path[1].get("StudyOID"))
        self._open.append(_Open(element, node, transaction))

    def end(self, element: Element, path: list[Element]) -> None:
        if not self._open:
            return
        current, node, _ = self._open[-1]
        if element is current:
            self._open.pop()
        elif node is None:
            return
        elif element.name == "MeasurementUnitRef":
            self._units[path[-1].get("ItemOID")].add(element.get("MeasurementUnitOID"))
        elif path[-1] is not current:
            return
        elif element.name.startswith("ItemData"):
            self._apply_item(node, element)
        elif element.name == "SiteRef":
            self._add_keys(node, {"LocationOID": element.get("LocationOID")})
        elif element.name == "SubjectGroupData" and element.get("StudyGroupClassName"):  # OpenClinica's arms.
            self._add_keys(node, {element.get("StudyGroupClassName"): element.get("StudyGroupName")})

    def take_records(self) -> Iterator[Record]:
        """Each subject is let go as its rows are made, so a large file is not held twice."""
        rows = cells = 0
        for identity in list(self._root.children):
            subject = self._root.children.pop(identity)
            keys = {"StudySubjectID": subject.keys["SubjectKey"]}
            for record in _records(subject, keys):
                limits.check_size(rows := rows + 1, 1)
                limits.check_cells(cells := cells + len(record.keys) + len(record.values))
                if self.record_id_item:  # REDCap repeats either a form or a whole event.
                    repeats = (record.keys.get(key, "1") for key in ("FormRepeatKey", "StudyEventRepeatKey"))
                    record.keys["redcap_repeat_instance"] = next((key for key in repeats if key != "1"), "1")
                yield record

    def notes(self) -> list[str]:
        notes = [
            f"The item {oid} is given in several units ({', '.join(sorted(units))}). No value was converted."
            for oid, units in self._units.items()
            if len(units) > 1
        ]
        if self._marked_removed:
            notes.append(f"Subjects, events, forms or items marked as removed were left out: {self._marked_removed}.")
        if self._refers_to_earlier_data:
            notes.append("The file updates or removes data that it does not hold. It may be only part of a feed.")
        if any("StudySubjectID" in subject.keys for subject in self._root.children.values()):
            notes.append("StudySubjectID is the subject's label. SubjectKey is the EDC system's internal key.")
        return notes

    def _add_keys(self, node: _Node, keys: dict[str, str]) -> None:
        node.keys = node.keys | keys
        if len(node.keys) > limits.MAX_ODM_KEYS:
            raise FileLimitError(
                f"Line {node.line}: the element has more than the limit of {limits.MAX_ODM_KEYS} keys and study groups."
            )

    def _transaction(self, element: Element) -> str:
        inherited = self._open[-1].transaction if self._open else "Upsert" if self.transactional else "Insert"
        transaction = element.get("TransactionType").capitalize() or inherited
        if transaction not in _TRANSACTIONS:
            raise FileError(f"Line {element.line}: TransactionType must be one of {', '.join(_TRANSACTIONS)}.")
        return transaction

    def _is_marked_removed(self, element: Element) -> bool:
        if "Status" not in element.attributes and "Removed" not in element.attributes:
            return False
        marked = element.get("Status").lower() in _REMOVED or element.get("Removed").lower() in ("yes", "true")
        self._marked_removed += marked
        return marked

    def _enter(self, parent: _Node, element: Element, transaction: str, study: str) -> _Node | None:
        identity, keys = self._identify(element, study)
        self._refers_to_earlier_data |= transaction in ("Update", "Remove") and identity not in parent.children
        if transaction == "Remove" or self._is_marked_removed(element):
            if transaction == "Remove" or self.transactional:
                parent.children.pop(identity, None)
            return None
        if node := parent.children.get(identity):
            self._add_keys(node, keys)
        else:
            node = parent.children[identity] = _Node(element.line, keys)
        node.stated |= transaction != "Context"
        return node

    def _identify(self, element: Element, study: str) -> tuple[tuple[str, ...], dict[str, str]]:
        """What tells an element from its siblings, and its key columns. Subjects share those of visits and forms."""
        name, repeat = _LEVELS[element.name]
        oid = _required(element, name)
        if not repeat:
            self.record_id_item = element.get("RecordIdField") or self.record_id_item
            label = element.get("StudySubjectID") or element.get("SubjectName")
            return (study, oid), _present({name: oid, "StudyOID": study, "StudySubjectID": label})
        written = (name, oid, element.get(repeat), element.get("UniqueEventName"))
        if written not in self._shared:
            keys = _present({name: oid, repeat: written[2], "redcap_event_name": written[3]})
            self._shared[written] = (name, oid, written[2] or "1"), keys
        return self._shared[written]

    def _apply_item(self, group: _Node, element: Element) -> None:
        oid, transaction = _required(element, "ItemOID"), self._transaction(element)
        if transaction == "Context":
            return
        group.stated = True
        if transaction == "Remove" or self._is_marked_removed(element):
            if transaction == "Remove" or self.transactional:
                group.values.pop(oid, None)
            return
        if element.get("IsNull").lower() == "yes" or "Base64" in element.name or "HexBinary" in element.name:
            value = None
        elif element.name != "ItemData":
            value = element.text or None
        elif "Value" in element.attributes:
            value = element.get("Value") or None
        else:  # Only an annotation or signature changes.
            value = group.values.get(oid)
        if transaction == "Insert" and group.values.get(oid) not in (None, value):
            raise FileError(
                f"Line {element.line}: the item {oid} already has another value for this subject, event and form. "
                "Give the repeat its own repeat key, or send the change as an Update."
            )
        if unit := element.get("MeasurementUnitOID"):
            self._units[oid].add(unit)
        group.values[oid] = value


def _present(keys: dict[str, str]) -> dict[str, str]:
    return {key: value for key, value in keys.items() if value}


def _required(element: Element, attribute: str) -> str:
    if not (value := element.get(attribute)):
        raise FileError(f"Line {element.line}: {element.name} has no {attribute}. Export the file again.")
    return value


def _records(node: _Node, inherited: dict[str, str]) -> Iterator[Record]:
    """A subject or visit with nothing entered still has a row, so that its outcome counts as missing."""
    keys = inherited | node.keys
    below = (record for child in node.children.values() for record in _records(child, keys))
    first = list(islice(below, 1))
    if node.values or (node.stated and not first):
        yield Record(node.line, keys, node.values)
    yield from chain(first, below)
