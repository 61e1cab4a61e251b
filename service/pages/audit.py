"""A trial's audit trail and the installation's, and the entry for a refusal that a page makes itself."""

from typing import Any

from flask import Blueprint, Response, g, render_template, request

from stagewise.service.api.decoding import to_json
from stagewise.service.api.errors import ApiError
from stagewise.service.pages.forms import Field, Form
from stagewise.service.pages.session import call, dispatcher, error_page, status_for

_FILTER = (
    Field("actor", "Account", kind="text"),
    Field("action", "Action", kind="text", help="Such as look.run, closed or refusal."),
    Field("since", "Since", kind="text", help="UTC, as 2030-01-31 or 2030-01-31 14:00."),
    Field("before", "Before", kind="text"),
)


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/audit", view_func=audit, methods=["GET", "POST"])
    admin.add_url_rule("/trials/<trial_id>/audit", view_func=audit, methods=["GET", "POST"])
    admin.register_error_handler(ApiError, _refusal_page)


def audit(trial_id: str = "") -> Any:
    """A POST downloads what the address's filter shows."""
    form = Form(_FILTER, request.args)
    trail, parent = ("AuditEntries", {"parent": f"trials/{trial_id}"}) if trial_id else ("InstallationAuditEntries", {})
    only, listed = form.request(), {}
    try:
        if request.method == "POST":
            export = call(f"Export{trail}", format=request.form.get("format"), **parent, **only)
            headers = {"Content-Disposition": f'attachment; filename="{export.file_name}"'}
            return Response(export.file, content_type=export.media_type, headers=headers)
        listed = to_json(call(f"List{trail}", newest_first=True, page_token=request.args.get("page"), **parent, **only))
    except ApiError as error:
        form.error = error
        if form.faulty is None:
            raise
    area = None if trial_id else "audit"
    page = render_template("audit.html", trial_id=trial_id, form=form, only=only, listed=listed, area=area)
    return page, status_for(form.error)


def _refusal_page(error: ApiError) -> Response:
    if error.reason == "PERMISSION_DENIED":
        caller = g.get("account")
        trial_id = (request.view_args or {}).get("trial_id", "") if caller else ""
        what = f"page {str(request.endpoint).removeprefix('admin.')}"
        dispatcher().recorder.refusal(caller, what, error, lambda: trial_id)
    return error_page(error)
