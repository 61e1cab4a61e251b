"""The list of trials, a trial's page, and the actions on it."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from flask import Blueprint, redirect, render_template, request, url_for

from stagewise.service.api.decoding import load_json, to_json
from stagewise.service.api.errors import ApiError
from stagewise.service.charts import Chart
from stagewise.service.charts.chart import HALF_WIDTH
from stagewise.service.pages import attention
from stagewise.service.pages.forms import Field, Form
from stagewise.service.pages.session import call, call_all, call_pages, may, status_for
from stagewise.v1.trial_pb2 import Look, Trial


@dataclass(frozen=True)
class DesignSummary:
    """What follows from a plan alone: its description for a protocol, and charts of its characteristics."""

    paragraphs: Sequence[str] = ()
    charts: Sequence[Chart] = ()


@dataclass(frozen=True, kw_only=True)
class PlanPage:
    """A family's part of the trial page. Its template has the macros `plan(trial)`, `brief(look)` and `result(look)`.

    `charts` gets the looks as the viewer may see them: for a blinded role none has `closed`.
    `summary` may call the design service, and is left out when that refuses.
    `ends_at_any_size` offers a final look at the size reached.
    """

    title: str
    template: str
    charts: Callable[[Trial, Sequence[Look]], Sequence[Chart]]
    summary: Callable[[Trial], DesignSummary] = lambda trial: DesignSummary()
    ends_at_any_size: bool = True


_PLAN_PAGES: dict[str, PlanPage] = {}

_NEW_TRIAL = (
    Field("trialId", "Trial ID", kind="text", help="Letters, digits, - and _. Other systems call the trial by it."),
    Field("title", "Title", kind="text"),
    Field("arms", "Arms", kind="text", help="Separated by commas: the control first, then rising doses."),
    Field(
        "release",
        "Release",
        kind="choice",
        choices={"RELEASE_AFTER_REVIEW": "After a statistician’s review", "RELEASE_AUTOMATIC": "Automatically"},
        help="When the sponsor and the EDC system learn a look’s recommendation.",
    ),
    Field("automaticLooks", "Run each look by itself when its data are complete", kind="flag"),
)


def register(family: str, page: PlanPage) -> None:
    """`family` is the field's name in the Plan message."""
    _PLAN_PAGES[family] = page


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/", view_func=trials)
    admin.add_url_rule("/new-trial", view_func=new_trial, methods=["POST"])
    admin.add_url_rule("/trials/<trial_id>", view_func=trial)


def trials() -> str:
    pages = call_pages("ListTrials") if may("ListTrials") else []
    found = [item for page in pages for item in page.trials]
    failing = {name for page in pages for name in page.failing_integrations}
    return render_template(
        "trials.html",
        trials=[(to_json(item), plan_page(item).title) for item in found],
        tasks=sorted(task for item in found for task in attention.tasks(item, failing)),
    )


def trial(trial_id: str, refusal: ApiError | None = None) -> str:
    name = f"trials/{trial_id}"
    found, looks = call("GetTrial", name=name), call_all("ListLooks", "looks", parent=name)
    page = plan_page(found)
    return render_template(
        "trial.html",
        trial=to_json(found),
        trial_id=trial_id,
        looks=[to_json(look) for look in looks],
        family=page,
        charts=[replace(chart, width=HALF_WIDTH) for chart in page.charts(found, looks)],
        summary=_summary(page, found),
        refusal=refusal,
    )


def new_trial() -> Any:
    """Posted first by a design page, with only the plan, and then by this page's own form."""
    form, plan = Form(_NEW_TRIAL, request.form), request.form.get("plan", "")
    request_id = request.form.get("requestId") or secrets.token_hex(8)
    if "trialId" in request.form:
        fields = form.request()
        trial_id, arms = fields.pop("trialId", ""), fields.pop("arms", "")
        body = {**fields, "arms": arms.split(",") if arms else [], "plan": load_json(plan.encode())}
        try:
            call("CreateTrial", trial_id=trial_id, trial=body, request_id=request_id)
            return redirect(url_for("admin.trial", trial_id=trial_id), 303)
        except ApiError as error:
            form.error = error
    page = render_template("new_trial.html", form=form, plan=plan, request_id=request_id)
    return page, status_for(form.error)


def _summary(page: PlanPage, found: Trial) -> DesignSummary:
    try:
        return page.summary(found) if may("EvaluateBinary") else DesignSummary()
    except ApiError:  # when the server is busy, the trial itself must still show
        return DesignSummary()


def plan_page(found: Trial) -> PlanPage:
    return _PLAN_PAGES[found.plan.WhichOneof("family") or ""]
