"""A document as a PDF file. The same document always gives the same bytes."""

import io
from collections.abc import Sequence
from functools import partial
from typing import Any
from xml.sax.saxutils import escape

from reportlab import platypus
from reportlab.lib.colors import HexColor
from reportlab.lib.enums import TA_RIGHT
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.pdfgen.canvas import Canvas

from stagewise.service.charts import Chart, printing
from stagewise.service.charts.chart import FULL_WIDTH
from stagewise.service.charts.printing import BOLD, REGULAR
from stagewise.service.reports.document import CLOSED_MARK, Block, Document, Facts, Heading, Paragraph, Table, legible

_MARGIN = 56
# A frame pads its content by 6 points a side.
_WIDTH = A4[0] - 2 * _MARGIN - 12
_CHART_SCALE = 0.9 * _WIDTH / FULL_WIDTH
_INK, _SOFT, _LINE, _RED = map(HexColor, ("#1b2633", "#566373", "#dde2e8", "#a3224b"))

_CELL = ParagraphStyle("cell", fontName=REGULAR, fontSize=8.5, leading=11, textColor=_INK)
_BODY = ParagraphStyle("body", _CELL, fontSize=9.5, leading=14, spaceAfter=6)
_NOTE = ParagraphStyle("note", _CELL, textColor=_SOFT, leading=12, spaceAfter=4)
_COLUMN = ParagraphStyle("column", _CELL, textColor=_SOFT, fontSize=8)
_VALUE = ParagraphStyle("value", _CELL, fontName=BOLD)
_TITLE = ParagraphStyle("title", _BODY, fontName=BOLD, fontSize=16, leading=20)
_HEADING = ParagraphStyle("heading", _BODY, fontName=BOLD, fontSize=12.5, leading=16, spaceBefore=14, keepWithNext=1)
_MINOR = ParagraphStyle("minor", _HEADING, fontSize=10.5, spaceBefore=10, spaceAfter=4)
_CAPTION = ParagraphStyle("caption", _VALUE, spaceBefore=6, spaceAfter=4)


def write(document: Document) -> bytes:
    file, margins = io.BytesIO(), partial(_margins, document)
    with printing.LOCK:
        printing.load_fonts()
        template = platypus.SimpleDocTemplate(
            file,
            pagesize=A4,
            leftMargin=_MARGIN,
            rightMargin=_MARGIN,
            topMargin=_MARGIN,
            bottomMargin=_MARGIN,
            title=legible(document.title),
            subject=legible(document.subtitle),
            author="Stagewise",
            creator="Stagewise",
            lang="en",
            invariant=True,
        )
        story = [_text(document.title, _TITLE), _text(document.subtitle, _NOTE)]
        for block in document.blocks:
            story += _flowables(block)
        template.build(story, onFirstPage=margins, onLaterPages=margins)
    return file.getvalue()


def _margins(document: Document, canvas: Canvas, template: Any) -> None:
    canvas.saveState()
    canvas.setFont(REGULAR, 7)
    canvas.setFillColor(_SOFT)
    canvas.drawString(_MARGIN + 6, 32, legible(document.subtitle))
    canvas.drawRightString(A4[0] - _MARGIN - 6, 32, str(template.page))
    if document.closed:
        canvas.setFont(BOLD, 9)
        canvas.setFillColor(_RED)
        canvas.setStrokeColor(_RED)
        canvas.rect(_MARGIN + 6, A4[1] - 46, _WIDTH, 19)
        canvas.drawCentredString(A4[0] / 2, A4[1] - 40, CLOSED_MARK)
    canvas.restoreState()


def _flowables(block: Block) -> list[platypus.Flowable]:
    match block:
        case Heading():
            return [_text(block.text, _MINOR if block.minor else _HEADING)]
        case Paragraph():
            return [_text(block.text, _NOTE if block.note else _BODY)]
        case Facts():
            return [_grid([[_text(label, _CELL), _text(value, _VALUE)] for label, value in block.items], 0)]
        case Table():
            rows = [_row(block.columns, _COLUMN), *(_row(row, _CELL) for row in block.shown_rows)]
            return [_grid(rows, 1, block.widths)]
        case _:
            return [_figure(block)]


def _text(text: str, style: ParagraphStyle) -> platypus.Flowable:
    """Escaped, as ReportLab reads a paragraph as markup that can name files and addresses."""
    return platypus.Paragraph(escape(legible(text)), style)


def _row(cells: Sequence[str], style: ParagraphStyle) -> list[platypus.Flowable]:
    right = ParagraphStyle("right", style, alignment=TA_RIGHT)
    return [_text(cells[0], style), *(_text(cell, right) for cell in cells[1:])]


def _grid(rows: list[list[platypus.Flowable]], headers: int, shares: Sequence[float] = ()) -> platypus.Flowable:
    style: list[Any] = [
        ("LINEBELOW", (0, 0), (-1, -1), 0.5, _LINE),
        ("VALIGN", (0, 0), (-1, -1), "BOTTOM"),
        ("LEFTPADDING", (0, 0), (0, -1), 0),
    ]
    widths = [_WIDTH * share for share in shares] or [_WIDTH / len(rows[0])] * len(rows[0])
    return platypus.LongTable(rows, widths, style=style, repeatRows=headers, spaceAfter=8)


def _figure(chart: Chart) -> platypus.Flowable:
    """In a table, which unlike KeepTogether stays with the heading before it."""
    drawing = printing.printable(chart)
    drawing.scale(_CHART_SCALE, _CHART_SCALE)
    drawing.width, drawing.height = drawing.width * _CHART_SCALE, drawing.height * _CHART_SCALE
    style = [("LEFTPADDING", (0, 0), (0, 0), 0)]
    return platypus.Table([[[_text(chart.title, _CAPTION), drawing]]], [_WIDTH], style=style, spaceAfter=8)
