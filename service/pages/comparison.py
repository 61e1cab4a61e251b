"""Designs side by side. The address holds them, and a cookie remembers each account's last address.

Only designs travel: every figure is computed again, so an edited address cannot show a wrong one.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from string import ascii_uppercase
from typing import Any

from flask import Blueprint, g, redirect, render_template, request, url_for

from stagewise.service.api.decoding import from_json, load_json, to_json
from stagewise.service.api.errors import ApiError, invalid
from stagewise.service.charts import Chart
from stagewise.service.charts.chart import HALF_WIDTH, SERIES_INKS
from stagewise.service.pages import cookies, formats, shortlist
from stagewise.service.pages.session import may, status_for
from stagewise.service.pages.shortlist import Entry
from stagewise.service.pages.trials import plan_page
from stagewise.v1.results_pb2 import Characteristics
from stagewise.v1.trial_pb2 import Trial


@dataclass(frozen=True)
class Column:
    """Figures with the same label share a row. Curves have one mark, and those with the same title share a chart."""

    figures: Mapping[str, str] = field(default_factory=dict)
    curves: Sequence[Chart] = ()
    notes: Sequence[str] = ()


# From a trial that has only a plan, and the basis that the design's page gave to `start_trial`.
# It fills in the plan's defaults where the family's charts need them.
Describe = Callable[[Trial, dict[str, Any]], Column]

_FAMILIES: dict[str, Describe] = {}


def register(family: str, describe: Describe) -> None:
    """A family that does not register is compared by its PlanPage's summary and charts alone."""
    _FAMILIES[family] = describe


def figures_of(found: Characteristics) -> dict[str, str]:
    """The rows that all families share."""

    def shown(name: Any, text: Callable[[float], str]) -> str:
        return text(getattr(found, name)) if found.HasField(name) else formats.DASH

    return {
        "Type I error": formats.probability(found.type1_error),
        "Power": shown("power", formats.probability),
        "Largest size": formats.number(found.max_n),
        "Expected size, no effect": formats.number(found.expected_n_null, 1),
        "Expected size, with the effect": shown("expected_n_alt", lambda size: formats.number(size, 1)),
        "Early stop, no effect": formats.probability(found.early_stop_null),
        "Early stop, with the effect": shown("early_stop_alt", formats.probability),
    }


def methods_of(found: Characteristics) -> list[str]:
    """How those rows were obtained."""
    given = to_json(found)
    truths = {"nullMethod": "With no effect", "altMethod": "With the effect"}
    return [f"{truth}: {formats.method(given[key])}." for key, truth in truths.items() if key in given]


def sizes_text(sizes: Sequence[int]) -> str:
    if len(sizes) > 6:
        return f"{len(sizes)} sizes from {sizes[0]:,} to {sizes[-1]:,}"
    return f"{', '.join(map(str, sizes))} subjects"


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/compare", view_func=compare, methods=["GET", "POST"])


def compare() -> Any:
    if not may("EvaluateBinary"):
        raise ApiError("PERMISSION_DENIED", "Your role has no access to design.")
    entries: list[Entry] = []
    if "designs" in request.args:
        entries = shortlist.unpack(request.args["designs"])
    else:
        with suppress(ApiError):  # a damaged cookie must not lock the page
            entries = shortlist.unpack(cookies.read(_cookie()))
    if request.method == "GET":
        return _page(entries)
    try:
        packed = shortlist.pack(_changed(entries))
    except ApiError as error:
        return _page(entries, error), status_for(error)
    return cookies.write(redirect(url_for("admin.compare", designs=packed), 303), _cookie(), packed)


def _cookie() -> str:
    return f"stagewise_comparison_{hashlib.sha256(g.account.name.encode()).hexdigest()[:12]}"


def _changed(entries: list[Entry]) -> list[Entry]:
    if "remove" in request.form:
        return [entry for index, entry in enumerate(entries) if request.form["remove"] not in (str(index), "all")]
    entry = {key: load_json(request.form.get(key, "{}").encode()) for key in ("plan", "basis")}
    if not shortlist.is_entry(entry):
        raise invalid("plan", "must hold a design")
    _trial(entry)
    return entries if entry in entries else [*entries, entry]


def _trial(entry: Entry) -> Trial:
    trial = Trial()
    from_json({"plan": entry["plan"]}, trial)
    if trial.plan.WhichOneof("family") is None:
        raise invalid("plan", "must hold a design")
    return trial


def _page(entries: list[Entry], refusal: ApiError | None = None) -> str:
    designs = [{"letter": letter, **_design(entry)} for letter, entry in zip(ascii_uppercase, entries, strict=False)]
    columns = [design["column"] for design in designs]
    return render_template(
        "compare.html",
        area="compare",
        designs=designs,
        rows=list(dict.fromkeys(label for column in columns for label in column.figures)),
        curves=_overlaid(columns),
        packed=shortlist.pack(entries),
        refusal=refusal,
    )


def _design(entry: Entry) -> dict[str, Any]:
    try:
        trial = _trial(entry)
        page, describe = plan_page(trial), _FAMILIES.get(str(trial.plan.WhichOneof("family")))
        # The design service checks the plan before any chart is drawn from it.
        column, summary = describe(trial, entry["basis"]) if describe else Column(), page.summary(trial)
        bounds = [
            replace(chart, width=HALF_WIDTH, height=280) for chart in page.charts(trial, []) or summary.charts[:1]
        ]
    except ApiError as error:
        return {"family": "Not computed", "column": Column(), "error": error.message}
    return {"plan": entry["plan"], "family": page.title, "column": column, "text": summary.paragraphs, "bounds": bounds}


def _overlaid(columns: Sequence[Column]) -> list[Chart]:
    charts: dict[str, Chart] = {}
    for column, letter, ink in zip(columns, ascii_uppercase, SERIES_INKS, strict=False):
        for curve in column.curves:
            chart = charts.setdefault(curve.title, replace(curve, marks=[], width=HALF_WIDTH, height=300))
            chart.marks += [replace(mark, ink=ink, label=f"Design {letter}") for mark in curve.marks]
    return list(charts.values())
