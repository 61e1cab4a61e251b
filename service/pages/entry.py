"""Typing or pasting a few observations."""

import re
import secrets
from typing import Any

from flask import Blueprint, render_template, request

from stagewise.service.api.decoding import to_json
from stagewise.service.api.errors import ApiError, invalid
from stagewise.service.monitoring.plans import rules_for
from stagewise.service.pages.forms import Field, Form
from stagewise.service.pages.session import call, may, status_for
from stagewise.v1.trial_pb2 import Observation

_FLAGS = {field.name for field in Observation.DESCRIPTOR.fields if field.type == field.TYPE_BOOL}
_TRUTHS = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}


class _Observations(Field):
    """A table whose cells may hold spaces, as labels do."""

    def row(self, index: int, line: str) -> dict[str, Any]:
        values = [cell.strip() for cell in re.split(_separator(line), line.strip(" "))]
        if any(values[len(self.columns) :]):
            raise invalid(f"{self.path}[{index}]", f"has {len(values)} values, but takes {', '.join(self.columns)}")
        row: dict[str, Any] = {
            name: value for name, value in zip(self.columns, values, strict=False) if value not in ("", "-", "–")
        }
        for name in _FLAGS & set(row):
            if row[name].lower() not in _TRUTHS:
                raise invalid(f"{self.path}[{index}].{name}", "must be yes or no")
            row[name] = _TRUTHS[row[name].lower()]
        return row


def _separator(line: str) -> str:
    """One kind a line, so that the comma in "S1 0,5" is refused and does not split the value."""
    return next((mark for mark in ("\t", ";", ", ") if mark in line), " +" if " " in line.strip() else ",")


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/trials/<trial_id>/enter", view_func=enter, methods=["GET", "POST"])


def enter(trial_id: str) -> Any:
    if not may("RecordObservations"):
        raise ApiError("PERMISSION_DENIED", "Your role may not record outcomes.")
    name = f"trials/{trial_id}"
    trial, summary = call("GetTrial", name=name), call("SummarizeObservations", parent=name)
    has_arm = len(trial.arms) > 1 and not summary.allocation_count
    used = {"subject", "arm" if has_arm else "", *rules_for(trial).outcome_fields}
    columns = [field.name for field in Observation.DESCRIPTOR.fields if field.name in used]
    hint = f"One subject a line: {', '.join(columns)}. Separate them by tabs, semicolons, commas or spaces."
    table = _Observations("observations", "Observations", help=hint, kind="table", columns=columns)
    form, receipt = Form([table], request.form), None
    if request.method == "POST":
        try:
            request_id = request.form.get("requestId")
            receipt = to_json(call("RecordObservations", parent=name, request_id=request_id, **form.request()))
            form = Form([table], {})
        except ApiError as error:
            form.error = error
    page = render_template(
        "enter.html",
        trial=to_json(trial),
        trial_id=trial_id,
        form=form,
        columns=columns,
        binary=rules_for(trial).has_binary_outcome(trial),
        receipt=receipt,
        request_id=secrets.token_hex(8),
    )
    return page, status_for(form.error)
