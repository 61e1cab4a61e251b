"""What an ODM file says about its items: names, questions, decimal separators and code lists."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from stagewise.service.files import limits
from stagewise.service.files.table import FileLimitError
from stagewise.service.files.xml_events import Element

_NAMED_KEYS = {"StudyEventDef": "StudyEventOID", "FormDef": "FormOID", "ItemGroupDef": "ItemGroupOID"}


@dataclass(kw_only=True)
class Item:
    name: str
    labels: list[str] = field(default_factory=list)
    code_lists: set[str] = field(default_factory=set)
    decimal_separator: str = ""


class Metadata:
    """The definitions of all the file's studies and metadata versions together."""

    def __init__(self) -> None:
        self.items: dict[str, Item] = {}
        self.names: dict[str, dict[str, str]] = defaultdict(dict)
        self._code_lists: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
        self._decode = ""

    def end(self, element: Element, path: list[Element]) -> None:
        parent = path[-1]
        if element.name in _NAMED_KEYS and element.get("Name"):
            self.names[_NAMED_KEYS[element.name]][element.get("OID")] = element.get("Name")
        elif element.name == "ItemDef":
            item = self._item(element)
            item.labels += filter(None, [element.get("SASFieldName")])
            if "comma_decimal" in element.get("TextValidationType"):
                item.decimal_separator = ","
            elif element.get("DataType") in ("float", "double") and not item.code_lists:
                item.decimal_separator = "."
        elif element.name == "CodeListRef" and parent.name == "ItemDef":
            self._item(parent).code_lists.add(element.get("CodeListOID"))
        elif element.name == "TranslatedText" and element.text:
            if parent.name == "Question" and path[-2].name == "ItemDef":
                self._item(path[-2]).labels.append(element.text)
            elif parent.name == "Decode" and (not self._decode or element.get("lang").startswith("en")):
                self._decode = element.text
        elif element.name == "CodeListItem" and self._decode:
            self._code_lists[parent.get("OID")][element.get("CodedValue")].add(self._decode)
            self._decode = ""

    def check_codes(self, items: Iterable[Item]) -> None:
        """Each item gets a copy of its lists, so a small file could ask for billions of labels."""
        sizes = {oid: sum(map(len, codes.values())) for oid, codes in self._code_lists.items()}
        if sum(sizes.get(oid, 0) for item in items for oid in item.code_lists) > limits.MAX_ODM_LABELS:
            raise FileLimitError(
                f"The items' code lists come to more than the limit of {limits.MAX_ODM_LABELS:,} labels. "
                "Export fewer fields."
            )

    def decodes(self, item: Item) -> dict[str, str]:
        """A code whose label differs between metadata versions gets none, since either could be wrong."""
        labels: dict[str, set[str]] = defaultdict(set)
        for oid in sorted(item.code_lists):
            for code, texts in self._code_lists[oid].items():
                labels[code] |= texts
        return {code: min(texts) for code, texts in labels.items() if len(texts) == 1}

    def _item(self, definition: Element) -> Item:
        oid = definition.get("OID")
        limits.check_size(1, len(self.items))
        return self.items.setdefault(oid, Item(name=definition.get("Name") or oid))
