"""Running a look, and the page on which the committee's decision is signed and released."""

from typing import Any

from flask import Blueprint, g, redirect, render_template, request, url_for

from stagewise.service.accounts.signing import confirm
from stagewise.service.api.decoding import to_json
from stagewise.service.api.errors import ApiError
from stagewise.service.monitoring.plans import rules_for
from stagewise.service.monitoring.releases import DEFAULT_MEANING
from stagewise.service.pages import trials
from stagewise.service.pages.forms import Field, Form
from stagewise.service.pages.session import call, call_within, dispatcher, may, status_for

_FIELDS = (
    Field("reason", "Reason", kind="text", help="Required to overrule the recommendation. It stays closed."),
    Field("meaning", "Meaning of the signature", kind="text"),
)


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/trials/<trial_id>/looks", view_func=run_look, methods=["POST"])
    admin.add_url_rule("/trials/<trial_id>/looks/<int:number>/release", view_func=release_look, methods=["GET", "POST"])


def run_look(trial_id: str) -> Any:
    fields = {"number": request.form.get("number"), "final_look": "final" in request.form}
    try:
        call("RunLook", parent=f"trials/{trial_id}", **fields)
    except ApiError as error:
        return trials.trial(trial_id, error), status_for(error)
    return redirect(url_for("admin.trial", trial_id=trial_id), 303)


def release_look(trial_id: str, number: int) -> Any:
    if not may("ReleaseLook"):
        raise ApiError("PERMISSION_DENIED", "Only a statistician may release a look.")
    look = to_json(call("GetLook", name=f"trials/{trial_id}/looks/{number}"))
    trial = call("GetTrial", name=f"trials/{trial_id}")
    decision = Field("decision", "The committee’s decision", kind="choice", choices=rules_for(trial).decision_words)
    form, secret_problem, status = (
        Form((decision, *_FIELDS), {"decision": look["recommendation"], "meaning": DEFAULT_MEANING}),
        "",
        200,
    )
    if request.method == "POST":
        form.values = request.form
        try:
            _sign({**form.request(), "name": look["name"]})
            return redirect(url_for("admin.trial", trial_id=trial_id), 303)
        except ApiError as error:
            if "release" in look:
                raise
            status = status_for(error)
            if error.field == "secret":
                secret_problem = f"This {error.problem}."
            else:
                form.error = error
    elif "release" in look:
        return redirect(url_for("admin.conduct", trial_id=trial_id), 303)
    shown = {"trial": to_json(trial), "trial_id": trial_id, "look": look, "family": trials.plan_page(trial)}
    return render_template("review.html", form=form, secret_problem=secret_problem, **shown), status


def _sign(fields: dict[str, Any]) -> None:
    server = dispatcher()
    assert server.database is not None
    confirmation = confirm(server.database, g.account, request.form.get("secret", ""))
    call_within(server.settings.call_timeout, "ReleaseLook", fields, confirmation)
