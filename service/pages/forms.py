"""Forms described as data: each field is a path into an RPC's request, so the API's errors find their field."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from stagewise.service.api.decoding import MAX_VALUES
from stagewise.service.api.errors import ApiError, invalid
from stagewise.service.pages.data_fields import read_rows


@dataclass(frozen=True)
class Field:
    """One input. An empty one is left out of the request.

    `numbers` takes a list on one line. `table` takes one row a line, whose cells go to `columns`, with a dash for an
    absent one; a column called `name[]` takes a list, as 5/5. `lists` takes a list a line, for its one column.
    `data` takes a pasted or uploaded table with named `columns`, as `data_fields.read_rows` describes.
    Fields with a `section` are folded away under that heading until one of them is used.
    """

    path: str
    label: str
    example: str = ""
    help: str = ""
    kind: Literal["number", "text", "flag", "choice", "numbers", "table", "lists", "data"] = "number"
    choices: Mapping[str, str] = field(default_factory=dict)
    columns: Sequence[str] = ()
    section: str = ""

    def read(self, text: str) -> Any:
        if len(text) > MAX_VALUES and sum(map(text.count, " \t\r\n,;/")) > MAX_VALUES:
            raise ApiError("LIMIT_EXCEEDED", f"holds more than the limit of {MAX_VALUES:,} values", self.path)
        match self.kind:
            case "flag":
                return True
            case "numbers":
                return cells(text)
            case "table":
                return [self.row(index, line) for index, line in enumerate(filter(str.strip, text.splitlines()))]
            case "lists":
                return [{self.columns[0]: cells(line)} for line in filter(str.strip, text.splitlines())]
        return text

    def row(self, index: int, line: str) -> dict[str, Any]:
        values = [cell.strip() for cell in re.split(r" *[\t;,] *| +", line.strip(" "))]
        if len(values) > len(self.columns):
            wanted = ", ".join(self.columns).replace("[]", " (joined by /)")
            raise invalid(f"{self.path}[{index}]", f"has {len(values)} values, but takes {wanted}")
        return {
            name.removesuffix("[]"): value.split("/") if name.endswith("[]") else value
            for name, value in zip(self.columns, values, strict=False)
            if value not in ("", "-", "–")
        }


def cells(text: str) -> list[str]:
    """Numbers separated by spaces, semicolons, or a comma and a space. "1,5" stays whole, to be refused as unclear."""
    return [cell for cell in re.split(r",?\s+|;\s*|,$", text.strip()) if cell]


@dataclass
class Form:
    """The fields, what was typed in them, and the error to show."""

    fields: Sequence[Field]
    values: Mapping[str, str]
    error: ApiError | None = None
    notes: list[str] = field(default_factory=list)

    def request(self) -> dict[str, Any]:
        """The request as JSON. Numbers stay strings, for the API's own reader to check."""
        request: dict[str, Any] = {}
        for item in self.fields:
            if text := self.values.get(item.path, "").strip(" \r\n"):
                *parents, name = item.path.split(".")
                target = request
                for parent in parents:
                    target = target.setdefault(parent, {})
                is_data = item.kind == "data"
                target[name] = read_rows(item.path, text, item.columns, self.notes) if is_data else item.read(text)
        return request

    @property
    def faulty(self) -> Field | None:
        """The field that the error belongs beside."""
        path = self.error.field if self.error else ""
        matches = [item for item in self.fields if re.match(rf"{re.escape(item.path)}($|[.\[])", path)]
        return max(matches, key=lambda item: len(item.path), default=None)

    @property
    def message(self) -> str:
        """The error in the form's words, with rows counted from 1."""
        if self.error is None or (item := self.faulty) is None:
            return self.error.message if self.error else ""
        rest = self.error.field.removeprefix(item.path)
        if item.kind in ("table", "lists", "data"):
            row = "data row" if item.kind == "data" else "row"
            rest = re.sub(r"^\[(\d+)\]", lambda match: f", {row} {int(match[1]) + 1}", rest)
        place = re.sub(r"\[(\d+)\]", lambda match: f", value {int(match[1]) + 1}", rest).replace(".", ": ")
        return f"{item.label}{place} {self.error.problem}."

    @property
    def sections(self) -> list[tuple[str, list[Field], bool]]:
        """Each heading with its fields, and whether it starts open."""
        grouped: dict[str, list[Field]] = {}
        for item in self.fields:
            grouped.setdefault(item.section, []).append(item)
        return [(heading, items, any(map(self._in_use, items))) for heading, items in grouped.items()]

    def _in_use(self, item: Field) -> bool:
        return item is self.faulty or self.values.get(item.path, "") not in ("", item.example, *list(item.choices)[:1])
