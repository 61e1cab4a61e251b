"""Uploading outcomes or a randomization list: choose a file, pick its columns, preview, confirm.

The file travels in the form from step to step, so the server keeps nothing until the last.
"""

import base64
import json
import secrets
from typing import Any

from flask import Blueprint, render_template, request
from google.protobuf import json_format

from stagewise.service.api.decoding import to_json
from stagewise.service.api.errors import ApiError
from stagewise.service.pages import mapping_form
from stagewise.service.pages.forms import Form
from stagewise.service.pages.session import call, may, status_for


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule(
        "/trials/<trial_id>/upload/<any(outcomes, list):what>", view_func=upload, methods=["GET", "POST"]
    )


def upload(trial_id: str, what: str) -> Any:
    name, rpc = f"trials/{trial_id}", "ImportAllocations" if what == "list" else "ImportObservations"
    trial, summary = call("GetTrial", name=name), call("SummarizeObservations", parent=name)
    if not may(rpc):
        raise ApiError("PERMISSION_DENIED", "Only a statistician may upload a randomization list.")
    page: dict[str, Any] = {"trial": to_json(trial), "trial_id": trial_id, "what": what, "summary": to_json(summary)}
    if request.method == "GET":
        return render_template("upload.html", **page)
    hides_arms = summary.allocation_count and not may("ListAllocations")
    without = mapping_form.OUTCOMES if what == "list" else mapping_form.ARMS if hides_arms else frozenset()
    if chosen := request.files.get("upload"):
        file = {"file": base64.b64encode(chosen.read()).decode(), "file_name": chosen.filename}
        values = {} if what == "list" else mapping_form.values_of(json_format.MessageToDict(summary.mapping))
    else:
        file = {"file": request.form.get("file", ""), "file_name": request.form.get("fileName", "")}
        values = request.form.to_dict()
    page |= {"file": file, "request_id": secrets.token_hex(8), "reason": values.get("reason", "")}
    columns, error = [], None
    try:
        mapping = mapping_form.mapping_of(values, without)
        columns = _columns(name, file, mapping)
        if mapping.get("subject") or not chosen:
            sent = {"parent": name, "mapping": mapping, **file}
            page["previewed"] = json.dumps(mapping)
            # A mapping edited since its preview is previewed again, not recorded unseen.
            if "confirm" in values and values.get("previewed") == page["previewed"]:
                try:
                    done = call(rpc, **sent, reason=page["reason"], request_id=values.get("requestId"))
                    return render_template("upload.html", **page, result=to_json(done))
                except ApiError as refusal:
                    error = refusal
            page["result"] = to_json(call(rpc, **sent, validate_only=True))
    except ApiError as refusal:
        error = refusal
    form = Form(mapping_form.fields(columns, values, without), values, error)
    return render_template("upload.html", **page, form=form), status_for(error)


def _columns(trial: str, file: dict[str, Any], mapping: dict[str, Any]) -> list[str]:
    """The mapping's columns help to find the header, but a file that lacks them must still offer its own."""
    try:
        return list(call("ReadFileColumns", parent=trial, mapping=mapping, **file).columns)
    except ApiError as error:
        layout = {key: mapping[key] for key in ("encoding", "sheet") if key in mapping}
        if error.reason == "LIMIT_EXCEEDED" or layout == mapping:
            raise
        return list(call("ReadFileColumns", parent=trial, mapping=layout, **file).columns)
