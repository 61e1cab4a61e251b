"""The RPCs that return reports."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from stagewise.engine import VERSION
from stagewise.service.api.registry import Call, Lane, handles
from stagewise.service.monitoring.computation import as_at
from stagewise.service.monitoring.labels import clean_label
from stagewise.service.monitoring.looks import get_look
from stagewise.service.monitoring.plans import design_at, refuse_other_fields, rules_for
from stagewise.service.monitoring.resources import (
    current_observations,
    look_message,
    past_looks,
    stored_trial,
    trial_message,
)
from stagewise.service.monitoring.trials import READERS
from stagewise.service.reports import as_html, as_pdf, as_word
from stagewise.service.reports.closed_report import Gaps, coded_report, named_report
from stagewise.service.reports.document import Document
from stagewise.service.reports.family import ReportedLook, report_for
from stagewise.service.reports.open_report import open_report
from stagewise.storage import allocations, looks, missing, observations
from stagewise.storage.accounts import Role
from stagewise.storage.looks import StoredLook
from stagewise.storage.observations import Kind
from stagewise.v1 import reports_pb2 as api
from stagewise.v1.looks_pb2 import GetLookRequest
from stagewise.v1.trial_pb2 import Observation, Trial

_WORD = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"
_FORMATS = {
    api.REPORT_FORMAT_PDF: (as_pdf.write, "pdf", "application/pdf"),
    api.REPORT_FORMAT_DOCX: (as_word.write, "docx", _WORD),
    api.REPORT_FORMAT_HTML: (as_html.write, "html", "text/html; charset=utf-8"),
}


@handles("GetOpenReport", *READERS, lane=Lane.DATA)
def get_open_report(call: Call, request: api.GetOpenReportRequest) -> api.Report:
    number = get_look(call, GetLookRequest(name=request.name)).number
    with call.database.read() as connection:
        trial = trial_message(stored_trial(connection, call.trial))
        stored = looks.in_order(connection, call.trial, limit=number)
        pending = len(missing.pending_at(connection, call.trial, stored[-1].created_at))
    document = open_report(trial, [look_message(look) for look in stored], pending)
    return api.Report(**_file(document, request.format, f"{call.trial}-look-{number}-open"))


@handles("GetClosedReport", Role.STATISTICIAN, Role.COMMITTEE, lane=Lane.DATA)
def get_closed_report(call: Call, request: api.GetClosedReportRequest) -> api.ClosedReport:
    record = get_look(call, GetLookRequest(name=request.name))
    with call.database.read() as connection:
        stored = stored_trial(connection, call.trial)
        trial, data = trial_message(stored), past_looks(connection, call.trial)[: record.number]
        (ran,) = looks.in_order(connection, call.trial, record.number - 1, 1)
        gaps = _gaps(connection, ran, trial.arms, data[-1].observations)
    trial = as_at(trial, data[-1])
    look = ReportedLook(trial=trial, data=data, closed=record.closed, seed=stored.seed, extras=call.engine_extras)
    document = (coded_report if request.coded else named_report)(look, record, gaps)
    name = f"{call.trial}-look-{record.number}-closed{'-coded' if request.coded else ''}"
    return api.ClosedReport(**_file(document, request.format, name))


@handles("RenderDesignReport", Role.STATISTICIAN, Role.SPONSOR, lane=Lane.COMPUTE)
def render_design_report(call: Call, request: api.RenderDesignReportRequest) -> api.Report:
    family = report_for(request.plan)
    title = clean_label("title", request.title, 200) if request.title else family.title
    trial = Trial(plan=request.plan, arms=family.default_arms(request.plan))
    rules, name = rules_for(trial), trial.plan.WhichOneof("family") or ""
    refuse_other_fields(trial.plan, {name, *rules.plan_fields}, "plan.")
    rules.prepare(trial)
    with design_at(f"plan.{name}"):
        blocks = family.design(trial, call.engine_extras)
    document = Document(title=title, subtitle=f"Design report · Stagewise {VERSION}", blocks=blocks)
    return api.Report(**_file(document, request.format, "design"))


def _file(document: Document, chosen: api.ReportFormat.ValueType, stem: str) -> dict[str, Any]:
    """`stem` holds no free text: a trial's ID has only letters, digits, hyphens and underscores."""
    write, extension, media_type = _FORMATS[chosen or api.REPORT_FORMAT_PDF]
    return {"file": write(document), "file_name": f"{stem}.{extension}", "media_type": media_type}


def _gaps(connection: Connection, look: StoredLook, arms: Sequence[str], used: Sequence[Observation]) -> Gaps:
    history = observations.signed_history(connection, look.trial)
    before = [entry.version for entry in history if entry.created_at <= look.created_at]
    later = (entry.version for entry in history if entry.created_at > look.created_at)
    corrected = {version.subject for version in later if version.kind is not Kind.RECORDED}
    pending = missing.pending_at(connection, look.trial, look.created_at)
    listed = allocations.current(connection, look.trial, pending)
    absent = [item for item in current_observations(before) if not item.HasField("value")]
    for subject in pending:
        if place := listed.get(subject):
            absent.append(Observation(subject=subject, arm=place.arm, stratum=place.stratum))
        else:
            absent.append(Observation(subject=subject, arm=arms[0] if len(arms) == 1 else ""))
    latest = {version.subject: version.kind for version in before}
    return Gaps(
        missing=absent,
        withdrawn=sum(kind is Kind.WITHDRAWN for kind in latest.values()),
        corrected_since=sum(item.subject in corrected for item in used),
    )
