"""Recording and listing observations."""

from google.protobuf import json_format
from sqlalchemy import Connection

from stagewise.service.api.errors import ApiError, invalid
from stagewise.service.api.paging import page_of
from stagewise.service.api.registry import Call, handles
from stagewise.service.integration import events
from stagewise.service.monitoring.intake import compare, in_request, refuse_arms
from stagewise.service.monitoring.resources import current_observations, refuse_if_stopped, stored_trial, trial_message
from stagewise.service.monitoring.retries import Retry
from stagewise.storage import allocations, imports, looks, observations
from stagewise.storage.accounts import Role
from stagewise.v1 import observations_pb2 as api
from stagewise.v1.imports_pb2 import SummarizeObservationsRequest, SummarizeObservationsResponse
from stagewise.v1.trial_pb2 import Observation

MAX_BATCH = 100_000
SENDERS = (Role.STATISTICIAN, Role.EDC)


@handles("RecordObservations", *SENDERS)
def record_observations(call: Call, request: api.RecordObservationsRequest) -> api.RecordObservationsResponse:
    check_batch_size(len(request.observations), "must hold at least one observation")
    retry = Retry(call.trial, request, api.RecordObservationsResponse)
    with call.database.write(call.trial) as connection:
        if call.blinded:  # first, as repeating another account's request would confirm its arms
            refuse_arms(connection, call.trial, request.observations)
        if answer := retry.first_answer(connection):
            return answer
        trial = trial_message(stored_trial(connection, call.trial))
        refuse_if_stopped(trial)
        found = compare(connection, trial, request.observations, in_request)
        receipt = api.RecordObservationsResponse(
            recorded_count=len(found.versions),
            unchanged_count=found.unchanged,
            subject_count=trial.subject_count + found.subject_change,
            withdrawn_count=len(found.withdrawn) or None,
        )
        observations.append(connection, call.caller.name, call.trial, found.versions, found.unchanged)
        events.check_due(connection, call.trial)
        return retry.keep(connection, receipt)


@handles("ListObservations", Role.STATISTICIAN, Role.COMMITTEE)
def list_observations(call: Call, request: api.ListObservationsRequest) -> api.ListObservationsResponse:
    with call.database.read() as connection:
        found = observations_at(connection, call.trial, request.look if request.HasField("look") else None)
    items, token = page_of(request, found)
    return api.ListObservationsResponse(observations=items, next_page_token=token)


@handles("SummarizeObservations", *SENDERS, Role.COMMITTEE)
def summarize_observations(call: Call, request: SummarizeObservationsRequest) -> SummarizeObservationsResponse:
    with call.database.read() as connection:
        summary = SummarizeObservationsResponse(
            subject_count=stored_trial(connection, call.trial).subject_count,
            pending_count=len(imports.pending(connection, call.trial)),
            allocation_count=allocations.count(connection, call.trial),
            correction_count=observations.correction_count(connection, call.trial),
        )
        if mapping := imports.last_mapping(connection, call.trial):
            json_format.ParseDict(mapping, summary.mapping)
    return summary


def observations_at(connection: Connection, trial_id: str, look: int | None) -> list[Observation]:
    """The data that a look used, or for None the current data."""
    look_count = stored_trial(connection, trial_id).look_count
    if look is None:
        return current_observations(observations.history(connection, trial_id))
    if not 1 <= look <= look_count:
        raise ApiError("NOT_FOUND", f"The trial has no look {look}.")
    return [Observation(**fields) for fields in looks.data(connection, trial_id)[look - 1]]


def check_batch_size(size: int, if_empty: str) -> None:
    if not size:
        raise invalid("observations", if_empty)
    if size > MAX_BATCH:
        raise ApiError("LIMIT_EXCEEDED", f"must hold at most {MAX_BATCH:,} observations", "observations")
