"""What a report says, apart from its format. Every string is plain text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from stagewise.service.charts import Chart

CLOSED_MARK = "CLOSED: unblinded results. Do not share with the sponsor or the sites."
MAX_ROWS = 500
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


@dataclass(frozen=True)
class Heading:
    text: str
    minor: bool = False


@dataclass(frozen=True)
class Paragraph:
    text: str
    note: bool = False


@dataclass(frozen=True)
class Facts:
    """Labels with their values."""

    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Table:
    """The first column names the row. In a PDF, `widths` are the columns' shares, which are equal by default."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    widths: Sequence[float] = ()

    @property
    def shown_rows(self) -> Sequence[Sequence[str]]:
        if len(self.rows) <= MAX_ROWS:
            return self.rows
        gap = [f"{len(self.rows) - MAX_ROWS:,} rows left out", *["…"] * (len(self.columns) - 1)]
        return [*self.rows[: MAX_ROWS - 1], gap, self.rows[-1]]


Block = Heading | Paragraph | Facts | Table | Chart


@dataclass(frozen=True, kw_only=True)
class Document:
    title: str
    subtitle: str
    blocks: Sequence[Block]
    closed: bool = False


def notes(texts: Sequence[str]) -> list[Block]:
    return [Paragraph(text, note=True) for text in texts]


def legible(text: str) -> str:
    """Without the characters that XML cannot hold or a font cannot show."""
    return _UNPRINTABLE.sub("\ufffd", text)
