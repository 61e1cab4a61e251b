"""The page on what a trial's next look could show."""

from typing import Any

from flask import Blueprint, render_template, request

from stagewise.service.api.decoding import to_json
from stagewise.service.api.errors import ApiError
from stagewise.service.pages.forms import Field, Form
from stagewise.service.pages.session import call, status_for
from stagewise.service.pages.trials import plan_page

_FIELDS = (
    Field("effects", "Effects to try", help="As in the table’s first column. Empty: a range.", kind="numbers"),
    Field("addedSubjects", "Subjects still to come", help="In all arms. Empty: those that the next look lacks."),
)


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/trials/<trial_id>/explore", view_func=explore, methods=["GET", "POST"])


def explore(trial_id: str) -> Any:
    """The form is posted, as the effects that someone tries hint at closed results."""
    name, form, result = f"trials/{trial_id}", Form(_FIELDS, request.form), None
    trial = call("GetTrial", name=name)
    try:
        result = to_json(call("ExploreNextLook", parent=name, **form.request()))
    except ApiError as error:
        if error.reason == "PERMISSION_DENIED":
            raise
        form.error = error
    stopped = form.error is not None and form.error.reason in ("TRIAL_STOPPED", "TRIAL_CLOSED")
    page = render_template(
        "explore.html", trial=to_json(trial), family=plan_page(trial), form=form, result=result, stopped=stopped
    )
    return page, status_for(None if stopped else form.error)
