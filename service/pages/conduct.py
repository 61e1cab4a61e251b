"""A trial's decisions, plan versions and pauses, and the forms that pause, resume, close and amend it."""

import secrets
from typing import Any

from flask import Blueprint, redirect, render_template, request, url_for

from stagewise.service.api.decoding import load_json, to_json
from stagewise.service.api.errors import ApiError, invalid
from stagewise.service.pages.forms import Field, Form
from stagewise.service.pages.session import call, call_all, may, status_for
from stagewise.service.pages.trials import plan_page
from stagewise.v1.trial_pb2 import Trial, TrialState

_REASON = Field("reason", "Reason", kind="text", help="The sponsor and the EDC system do not see it.")
_ACTIONS = {
    "PauseTrial": "Pause: take data, but run no look",
    "ResumeTrial": "Resume",
    "CloseTrial": "Close for good: take no data, corrections or looks",
}
_ENDED = (TrialState.TRIAL_STATE_STOPPED, TrialState.TRIAL_STATE_CLOSED)


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/trials/<trial_id>/conduct", view_func=conduct, methods=["GET", "POST"])
    admin.add_url_rule("/amend-plan", view_func=amend_plan, methods=["POST"])


def conduct(trial_id: str) -> Any:
    name = f"trials/{trial_id}"
    trial = call("GetTrial", name=name)
    form = Form((Field("action", "Action", kind="choice", choices=_actions(trial)), _REASON), request.form)
    if request.method == "POST":
        try:
            if (action := request.form.get("action", "")) not in _ACTIONS:
                raise invalid("action", "must be one of those listed")
            call(action, name=name, reason=request.form.get("reason", ""))
            return redirect(url_for("admin.conduct", trial_id=trial_id), 303)
        except ApiError as error:
            if not may("PauseTrial"):
                raise
            form.error = error
    looks, changes = (
        call_all("ListLooks", "looks", parent=name),
        call_all("ListStateChanges", "state_changes", parent=name),
    )
    versions = call_all("ListPlanVersions", "plan_versions", parent=name)
    then = [Trial(arms=trial.arms, plan=version.plan) for version in versions]
    page = render_template(
        "conduct.html",
        trial=to_json(trial),
        trial_id=trial_id,
        released=[to_json(look) for look in looks if look.HasField("release")],
        versions=[(to_json(item), to_json(was), plan_page(was)) for item, was in zip(versions, then, strict=True)],
        changes=[to_json(change) for change in changes],
        closed=any(look.HasField("closed") for look in looks) or any(item.reason for item in (*versions, *changes)),
        form=form,
    )
    return page, status_for(form.error)


def amend_plan() -> Any:
    """Posted first from the new-trial page, with only the plan, and then by this page's own form."""
    if not may("AmendPlan"):
        raise ApiError("PERMISSION_DENIED", "Only a statistician may amend a plan.")
    running = {
        item.name.removeprefix("trials/"): item.title
        for item in call_all("ListTrials", "trials")
        if item.state not in _ENDED
    }
    choices = {"": "Choose a trial"} | {trial_id: f"{title} ({trial_id})" for trial_id, title in running.items()}
    form = Form((Field("trial", "Trial", kind="choice", choices=choices), _REASON), request.form)
    plan, request_id = request.form.get("plan", ""), request.form.get("requestId") or secrets.token_hex(8)
    if "trial" in request.form:
        trial_id, reason = request.form["trial"], request.form.get("reason", "")
        try:
            if not trial_id:
                raise invalid("trial", "is required")
            body = {"plan": load_json(plan.encode()), "reason": reason, "request_id": request_id}
            call("AmendPlan", name=f"trials/{trial_id}", **body)
            return redirect(url_for("admin.conduct", trial_id=trial_id), 303)
        except ApiError as error:
            form.error = ApiError(error.reason, f"This plan {error.problem}.") if error.field == "plan" else error
    page = render_template("amend.html", form=form, plan=plan, request_id=request_id)
    return page, status_for(form.error)


def _actions(trial: Trial) -> dict[str, str]:
    pausing = "ResumeTrial" if trial.state == TrialState.TRIAL_STATE_PAUSED else "PauseTrial"
    offered = ["CloseTrial"] if trial.state in _ENDED else [pausing, "CloseTrial"]
    return {rpc: _ACTIONS[rpc] for rpc in offered}
