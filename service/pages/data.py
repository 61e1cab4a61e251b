"""A trial's closed data: current observations, each subject's versions, corrections and downloads."""

import secrets
from typing import Any

from flask import Blueprint, Response, redirect, render_template, request, url_for

from stagewise.service.api.decoding import to_json
from stagewise.service.api.errors import ApiError
from stagewise.service.pages.forms import Field, Form
from stagewise.service.pages.session import call, call_within, may, status_for

# A trial's page must not wait long for looks to be computed again.
_ASSESSMENT_SECONDS = 10
_YES_NO = {"false": "No", "true": "Yes"}


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/trials/<trial_id>/data", view_func=data)
    admin.add_url_rule("/trials/<trial_id>/subject", view_func=subject, methods=["GET", "POST"])
    admin.add_url_rule("/trials/<trial_id>/download", view_func=download, methods=["POST"])
    admin.add_app_template_global(touched_looks)


def touched_looks(trial_id: str) -> dict[str, Any]:
    """For the fragment on corrections: `looks`, or an `error` when they could not be computed."""
    name = f"trials/{trial_id}"
    if not may("AssessCorrections") or not call("SummarizeObservations", parent=name).correction_count:
        return {}
    try:
        return to_json(call_within(_ASSESSMENT_SECONDS, "AssessCorrections", {"parent": name}))
    except ApiError as error:
        return {"error": error.message}


def data(trial_id: str) -> str:
    name = f"trials/{trial_id}"
    listed = call("ListObservations", parent=name, page_size=200, page_token=request.args.get("page"))
    corrections = call("ListObservationVersions", parent=name, corrections_only=True, page_size=200)
    return render_template(
        "data.html",
        trial=to_json(call("GetTrial", name=name)),
        trial_id=trial_id,
        summary=to_json(call("SummarizeObservations", parent=name)),
        listed=to_json(listed),
        corrections=to_json(corrections),
    )


def subject(trial_id: str) -> Any:
    name, label = f"trials/{trial_id}", request.args.get("subject", "")
    found = call("ListObservationVersions", parent=name, subject=label, page_size=1_000)
    if not label or not found.versions:
        raise ApiError("NOT_FOUND", "The trial has no observation of that subject.")
    trial, versions = to_json(call("GetTrial", name=name)), to_json(found)["versions"]
    now = versions[-1]["observation"]
    shown = {key: str(value).lower() if isinstance(value, bool) else str(value) for key, value in now.items()}
    values = request.form or {f"observations[0].{key}": text for key, text in shown.items()}
    form = Form(_correction_fields(trial, now), values)
    if request.method == "POST":
        fields = form.request()
        given = fields.get("observations[0]", {})
        given |= {key: given[key] == "true" for key in ("toxicity", "censored") if key in given}
        change = {"observations": [{**given, "subject": label}]}
        try:
            call(
                "CorrectObservations",
                parent=name,
                reason=fields.get("reason"),
                request_id=request.form.get("requestId"),
                **({"withdrawn_subjects": [label]} if "withdraw" in request.form else change),
            )
            return redirect(url_for("admin.subject", trial_id=trial_id, subject=label), 303)
        except ApiError as error:
            form.error = error
    page = render_template(
        "subject.html", trial=trial, trial_id=trial_id, versions=versions, form=form, request_id=secrets.token_hex(8)
    )
    return page, status_for(form.error)


def download(trial_id: str) -> Response:
    """A POST, as it writes to the audit trail."""
    which = request.form.get("which", "")
    fields = {"all_versions": True} if which == "versions" else {"look": which or None}
    export = call("ExportObservations", parent=f"trials/{trial_id}", format=request.form.get("format"), **fields)
    headers = {"Content-Disposition": f'attachment; filename="{export.file_name}"'}
    return Response(export.file, content_type=export.media_type, headers=headers)


def _correction_fields(trial: dict[str, Any], now: dict[str, Any]) -> list[Field]:
    """The arm, the value, and whichever other fields the subject has."""
    path = "observations[0]."
    fields = [
        Field(f"{path}arm", "Arm", kind="choice", choices={arm: arm for arm in trial["arms"]}),
        Field(f"{path}value", "Value"),
    ]
    fields += [
        Field(path + key, key.capitalize(), kind="choice", choices=_YES_NO)
        for key in ("toxicity", "censored")
        if key in now
    ]
    if "stratum" in now:
        fields.append(Field(f"{path}stratum", "Stratum", kind="text"))
    return [*fields, Field("reason", "Reason", kind="text", help="Required. Only statisticians can read it.")]
