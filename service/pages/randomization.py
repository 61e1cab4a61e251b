"""A trial's randomization page, and the download of an allocation table."""

import secrets
from typing import Any

from flask import Blueprint, Response, redirect, render_template, request, url_for

from stagewise.service.api.decoding import to_json
from stagewise.service.api.errors import ApiError, invalid
from stagewise.service.pages.forms import Field, Form
from stagewise.service.pages.randomization_forms import OTHER_PROCEDURES, PROCEDURES, SCHEME
from stagewise.service.pages.session import call, call_all, may, status_for

_SUCCESS = Field(
    "successValue", "Outcome that is a success", help="For play-the-winner: 0 or 1.", section=OTHER_PROCEDURES
)
# Each field has an ID in the page, so one that two forms share is put under its action's name.
_ACTIONS: dict[str, tuple[str, tuple[Field, ...]]] = {
    "set": ("SetRandomization", (*SCHEME, _SUCCESS)),
    "allocate": ("AllocateSubject", (Field("subject", "Subject", kind="text"),)),
    "unblind": (
        "UnblindSubject",
        (Field("unblind.subject", "Subject", kind="text"), Field("reason", "Reason", kind="text")),
    ),
    "kits": ("ExportKits", (Field("kitsPerArm", "Kits for each arm"),)),
    "replay": ("ReplayRandomization", ()),
    "end": ("EndRandomization", (Field("end.reason", "Reason", kind="text"),)),
}
_LIST = (
    Field("arms", "Arms' codes", help="Separated by spaces, such as 0 1.", kind="numbers"),
    Field("subjects", "Rows for each stratum"),
    *SCHEME,
)


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/trials/<trial_id>/randomization", view_func=randomization, methods=["GET", "POST"])
    admin.add_url_rule("/randomization-list", view_func=randomization_list, methods=["GET", "POST"])


def randomization(trial_id: str) -> Any:
    name, action = f"trials/{trial_id}", request.form.get("action", "")
    live = _live(name)
    forms = {key: Form(fields, {}) for key, (_, fields) in _ACTIONS.items()}
    factors = live["scheme"].get("factors", []) if live else []
    forms["allocate"].fields = [*forms["allocate"].fields, *(_level_field(*item) for item in enumerate(factors))]
    shown: dict[str, Any] = {}
    status = 200
    if request.method == "POST":
        if action not in _ACTIONS:
            raise invalid("action", f"must be one of {', '.join(_ACTIONS)}")
        form = Form(forms[action].fields, request.form)
        try:
            answer = call(_ACTIONS[action][0], parent=name, **_request(action, form, factors))
        except ApiError as error:
            if any(item.path == f"{action}.{error.field}" for item in form.fields):
                error.field = f"{action}.{error.field}"
            form.error, status = error, status_for(error)
            # Without a field, the form itself may be gone from the page.
            if form.faulty:
                forms[action] = form
            else:
                shown["refusal"], forms[action].values = error, request.form
        else:
            if action == "kits":
                return _attachment(answer)
            if action in ("set", "end"):
                return redirect(url_for("admin.randomization", trial_id=trial_id), 303)
            shown, live = {"done": action, "answer": to_json(answer)}, _live(name)
    if live and may("ListRandomizedSubjects"):
        listed = call("ListRandomizedSubjects", parent=name, page_size=200, page_token=request.args.get("page"))
        shown["listed"] = to_json(listed)
        shown["unblindings"] = [to_json(item) for item in call_all("ListUnblindings", "unblindings", parent=name)]
    shown |= {"trial": to_json(call("GetTrial", name=name)), "trial_id": trial_id, "request_id": secrets.token_hex(8)}
    return render_template("randomization/trial.html", live=live, forms=forms, procedures=PROCEDURES, **shown), status


def randomization_list() -> Any:
    if not may("GenerateRandomizationList"):
        raise ApiError("PERMISSION_DENIED", "Your role has no access to design.")
    form = Form(_LIST, request.form)
    if request.method == "POST":
        try:
            return _attachment(call("GenerateRandomizationList", **form.request()))
        except ApiError as error:
            form.error = error
    return render_template("randomization/list.html", form=form), status_for(form.error)


def _live(name: str) -> dict[str, Any] | None:
    try:
        return to_json(call("GetRandomization", parent=name))
    except ApiError as error:
        if error.reason != "RANDOMIZATION_NOT_SET":
            raise
        return None


def _level_field(index: int, factor: dict[str, Any]) -> Field:
    """No level is chosen beforehand, as an allocation cannot be undone."""
    choices = {"": "Choose"} | {level: level for level in factor["levels"]}
    return Field(f"factors[{index}].level", factor["name"], kind="choice", choices=choices)


def _request(action: str, form: Form, factors: list[dict[str, Any]]) -> dict[str, Any]:
    fields = form.request()
    fields |= fields.pop(action, {})
    if action == "allocate":
        fields["factors"] = [{"factor": f["name"], **fields.pop(f"factors[{i}]", {})} for i, f in enumerate(factors)]
    if action == "unblind":
        fields["requestId"] = request.form.get("requestId")
    return fields


def _attachment(export: Any) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{export.file_name}"'}
    return Response(export.file, content_type=export.media_type, headers=headers)
