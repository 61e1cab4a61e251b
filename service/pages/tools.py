"""Design and analysis pages: a form, one RPC, and a family's template for its answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import urlencode

from flask import Blueprint, redirect, render_template, request, url_for

from stagewise.service.api.decoding import to_json
from stagewise.service.api.errors import ApiError
from stagewise.service.pages import data_fields, tool_jobs
from stagewise.service.pages.forms import Field, Form
from stagewise.service.pages.session import may, status_for

Area = Literal["design", "analysis"]

# Tools from this rank up are for fixed samples, and are listed briefly below the sequential ones.
FIXED_SAMPLE_RANK = 100


@dataclass(frozen=True, kw_only=True)
class Tool:
    """The template gets the response as JSON in `result`, and whatever `extras` makes of the response message.

    `reshape` turns the form's JSON into the request's, where the two differ. Lower `rank`s are listed first.
    """

    area: Area
    slug: str
    group: str
    rank: int
    title: str
    summary: str
    rpc: str
    fields: Sequence[Field]
    action: str
    template: str
    extras: Callable[[Any], Mapping[str, Any]] = lambda response: {}
    reshape: Callable[[dict[str, Any]], dict[str, Any]] = lambda fields: fields


TOOLS: dict[tuple[str, str], Tool] = {}


def register(tool: Tool) -> None:
    if TOOLS.setdefault((tool.area, tool.slug), tool) is not tool:
        raise ValueError(f"two tools have the address {tool.area}/{tool.slug}")


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/<any(design, analysis):area>/", view_func=tools)
    admin.add_url_rule("/<any(design, analysis):area>/<slug>", view_func=tool, methods=["GET", "POST"])
    admin.add_url_rule("/<any(design, analysis):area>/<slug>/jobs/<job>", view_func=tool_job, methods=["GET", "POST"])


def tools(area: Area) -> str:
    sequential: dict[str, list[Tool]] = {}
    fixed: dict[str, list[Tool]] = {}
    for item in sorted(TOOLS.values(), key=lambda item: item.rank):
        if item.area == area and _offered(item):
            (sequential if item.rank < FIXED_SAMPLE_RANK else fixed).setdefault(item.group, []).append(item)
    if not sequential and not fixed:
        raise ApiError("PERMISSION_DENIED", f"Your role has no access to {area}.")
    return render_template("tools.html", area=area, sequential=sequential, fixed=fixed)


def tool(area: Area, slug: str) -> Any:
    """A design's form is in its URL, to be shared. An analysis is posted, as its data may be closed."""
    chosen = _chosen(area, slug)
    typed = request.form if request.method == "POST" or area == "analysis" else request.args
    form = Form(chosen.fields, typed or {item.path: item.example for item in chosen.fields})
    if not typed:
        return _page(chosen, form)
    try:
        for item in chosen.fields:
            if item.kind == "data" and (file := request.files.get(f"{item.path}-file")):
                text = data_fields.as_text(item.path, file.read(), item.columns, form.notes)
                form.values = {**dict(form.values.items()), item.path: text}
        fields = chosen.reshape(form.request())
        if (response := tool_jobs.quick_answer(chosen.rpc, fields)) is not None:
            return _page(chosen, form, response)
        values = {item.path: form.values[item.path] for item in chosen.fields if form.values.get(item.path)}
        address = url_for("admin.tool_job", area=area, slug=slug, job=tool_jobs.start(chosen.rpc, fields, values))
        return redirect(f"{address}?{urlencode(values)}" if area == "design" else address, 303)
    except ApiError as error:
        form.error = error
        return _page(chosen, form)


def tool_job(area: Area, slug: str, job: str) -> Any:
    """A slow computation's progress, and then its result. A post cancels it."""
    chosen = _chosen(area, slug)
    if request.method == "POST":
        tool_jobs.cancel(job)
        return redirect(request.script_root + request.full_path.rstrip("?"), 303)
    try:
        found = tool_jobs.read(chosen.rpc, job)
    except ApiError as error:
        if error.reason != "NOT_FOUND" or area != "design" or not request.args:
            raise
        # A design's address still works for a colleague, or once its job has expired.
        return redirect(f"{url_for('admin.tool', area=area, slug=slug)}?{urlencode(request.args)}", 303)
    if found.error and found.error.reason == "CANCELLED":
        return _page(chosen, Form(chosen.fields, found.values), cancelled=True)
    return _page(chosen, Form(chosen.fields, found.values, found.error), found.response, job=found.pending)


def _offered(item: Tool) -> bool:
    """Analysis pages are marked closed, so a role without that area gets none, even one whose RPC it may call."""
    return may(item.rpc) and (item.area == "design" or may("InferBinary"))


def _chosen(area: Area, slug: str) -> Tool:
    chosen = TOOLS.get((area, slug))
    if chosen is None:
        raise ApiError("NOT_FOUND", "There is no such page.")
    if not _offered(chosen):
        raise ApiError("PERMISSION_DENIED", f"Your role has no access to {area}.")
    return chosen


def _page(chosen: Tool, form: Form, response: Any = None, **state: Any) -> tuple[str, int]:
    answer = {} if response is None else {"result": to_json(response), **chosen.extras(response)}
    page = render_template("tool.html", area=chosen.area, tool=chosen, form=form, **answer, **state)
    return page, status_for(form.error)
