"""A trial's integrations: its webhooks and their deliveries, its REDCap source, and its automatic looks."""

from typing import Any

from flask import Blueprint, redirect, render_template, request, url_for

from stagewise.service.api.decoding import to_json
from stagewise.service.api.errors import ApiError
from stagewise.service.integration.tasks import LOOK_FAILED
from stagewise.service.pages.forms import Field, Form
from stagewise.service.pages.session import call, call_all, dispatcher, status_for

# Not "url", as two inputs on one page cannot share an ID.
_WEBHOOK = (Field("receiver", "Receiver’s URL", kind="text", help="Its signing secret is shown once."),)
_SOURCE = (
    Field("url", "API URL", kind="text", help="Such as https://redcap.example.org/api/"),
    Field("projectId", "Project ID", help="The pid in the project’s address."),
    Field("token", "API token", kind="text", help="With export rights. It is never shown again."),
    Field("labels", "Export labels, not codes", kind="flag"),
)


def add_routes(admin: Blueprint) -> None:
    admin.add_url_rule("/trials/<trial_id>/integrations", view_func=integrations, methods=["GET", "POST"])


def integrations(trial_id: str) -> Any:
    parent, action = f"trials/{trial_id}", request.form.get("action", "")
    forms = {"webhook": Form(_WEBHOOK, {}), "source": Form(_SOURCE, {})}
    done, refusal = {}, None
    if action in forms:
        forms[action].values = request.form
    try:
        if action and not (done := _act(parent, action, forms)):
            return redirect(url_for("admin.integrations", trial_id=trial_id), 303)
    except ApiError as error:
        refusal = error
        if action == "webhook" and error.field == "url":
            refusal = ApiError(error.reason, error.problem, "receiver")
    source = _source(parent)
    forms["source"].values = {name: str(value) for name, value in source.items() if value}
    forms["webhook"].values = {}
    if refusal and action in forms:
        forms[action].error, forms[action].values = refusal, {**request.form.to_dict(), "token": ""}
    trial = call("GetTrial", name=parent)
    entries = (
        call_all("ListAuditEntries", "audit_entries", parent=parent, action="look") if trial.automatic_looks else []
    )
    last = [entry for entry in entries if entry.action in (LOOK_FAILED, "look.run")][-1:]
    page = render_template(
        "integrations.html",
        trial=to_json(trial),
        trial_id=trial_id,
        webhooks=to_json(call("ListWebhooks", parent=parent))["webhooks"],
        deliveries=to_json(call("ListDeliveries", parent=parent))["deliveries"],
        source=source,
        failed_looks=[entry.detail for entry in last if entry.action == LOOK_FAILED],
        hosts=sorted(map(str, dispatcher().settings.outbound_hosts)),
        forms=forms,
        done=done,
        refusal=None if action in forms else refusal,
    )
    return page, status_for(refusal)


def _act(parent: str, action: str, forms: dict[str, Form]) -> dict[str, Any]:
    """Returns what must be shown now, as it cannot be read back."""
    match action:
        case "webhook":
            webhook = {"url": forms[action].request().get("receiver", "")}
            return {"secret": call("CreateWebhook", parent=parent, webhook=webhook).secret}
        case "source":
            renew = "renew" in request.form
            source = call("SetRedcapSource", parent=parent, source=forms[action].request(), renew_trigger=renew)
            return {"trigger": source.trigger_path} if source.trigger_path else {}
        case "preview" | "pull":
            fields = {"validate_only": action == "preview", "reason": request.form.get("reason", "")}
            return {"pull": to_json(call("PullRedcap", parent=parent, **fields))}
        case "delete-webhook":
            call("DeleteWebhook", name=f"{parent}/webhooks/{request.form.get('webhook', '')}")
        case "delete-source":
            call("DeleteRedcapSource", parent=parent)
    return {}


def _source(parent: str) -> dict[str, Any]:
    try:
        return to_json(call("GetRedcapSource", parent=parent))
    except ApiError as error:
        if error.reason != "NOT_FOUND":
            raise
        return {}
