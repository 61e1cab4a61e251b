"""The committee's decision on a look, and its signature."""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from google.protobuf import json_format
from sqlalchemy import Connection

from stagewise.service.api.errors import ApiError, invalid
from stagewise.service.api.registry import Call
from stagewise.service.monitoring.labels import clean_label
from stagewise.service.monitoring.plans import LookData, rules_for
from stagewise.service.monitoring.resources import past_looks, stored_trial, trial_message
from stagewise.storage import conduct, looks
from stagewise.storage.looks import NewLook, Signature, StoredLook
from stagewise.v1.looks_pb2 import ReleaseLookRequest
from stagewise.v1.plan_pb2 import ClosedResult
from stagewise.v1.results_pb2 import Decision
from stagewise.v1.trial_pb2 import Trial

DEFAULT_MEANING = "I approve the release of this decision."
MAX_REASON = 1_000
_CONTINUE = Decision.Name(Decision.DECISION_CONTINUE)


def sign(connection: Connection, call: Call, look: StoredLook, request: ReleaseLookRequest) -> None:
    """Release the trial's last look with the committee's decision."""
    if not call.confirmation:
        raise ApiError("PERMISSION_DENIED", "A release must be signed by entering your credentials again.")
    decision = Decision.Name(request.decision) if request.decision else look.recommendation
    reason = clean_label("reason", request.reason, MAX_REASON) if request.reason.strip() else None
    meaning = clean_label("meaning", request.meaning.strip() or DEFAULT_MEANING, 200)
    trial, past = trial_message(stored_trial(connection, call.trial)), past_looks(connection, call.trial)
    if decision != look.recommendation:
        if decision == _CONTINUE and not rules_for(trial).may_go_on(trial, past, _closed(look)):
            raise invalid("decision", f"must be a stop: look {look.number} is the last that the plan allows")
        if reason is None:
            raise invalid("reason", "is required, as the decision overrules the recommendation")
    digest = signed_digest(connection, look, decision, reason, meaning)
    looks.release(
        connection,
        call.caller.name,
        call.trial,
        look.number,
        decision,
        automatic=False,
        signature=Signature(reason=reason, meaning=meaning, confirmation=call.confirmation, digest=digest),
        instruction=_instruction(trial, past, look, decision),
    )


def automatically(connection: Connection, call: Call, trial: Trial, look: NewLook) -> None:
    """Release a look that has just been stored, with its recommendation and no signature."""
    decision = look.recommendation
    told = _instruction(trial, past_looks(connection, call.trial), look, decision)
    looks.release(connection, call.caller.name, call.trial, look.number, decision, automatic=True, instruction=told)


def signed_digest(connection: Connection, look: StoredLook, decision: str, reason: str | None, meaning: str) -> str:
    """Of the stored records, so that it can be checked against them later. Its form must never change."""
    signed = {
        "trial": look.trial,
        "look": look.number,
        "final": look.final,
        "plan": conduct.plan_versions(connection, look.trial)[look.plan_version - 1].plan,
        "data": looks.data(connection, look.trial)[look.number - 1],
        "closed": look.closed,
        "recommendation": look.recommendation,
        "decision": decision,
        "reason": reason,
        "meaning": meaning,
    }
    return hashlib.sha256(json.dumps(signed, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _instruction(trial: Trial, past: Sequence[LookData], look: NewLook, decision: str) -> dict[str, Any] | None:
    told = rules_for(trial).instruction(trial, past, _closed(look)) if decision == _CONTINUE else None
    return None if told is None else json_format.MessageToDict(told)


def _closed(look: NewLook) -> ClosedResult:
    return json_format.ParseDict(look.closed, ClosedResult())
