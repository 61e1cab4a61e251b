"""Running, reading and releasing looks."""

import re
from datetime import timedelta
from functools import partial

from google.protobuf import json_format
from sqlalchemy import Connection

from stagewise.engine import VERSION, InputError
from stagewise.service.api.errors import ApiError, invalid, translate
from stagewise.service.api.paging import page
from stagewise.service.api.registry import Call, Lane, handles
from stagewise.service.integration import events
from stagewise.service.monitoring import computation, releases
from stagewise.service.monitoring.plans import LookData, rules_for
from stagewise.service.monitoring.resources import (
    current_observations,
    look_message,
    observation_fields,
    past_looks,
    refuse_if_stopped,
    refuse_if_unreleased,
    stored_trial,
    trial_message,
)
from stagewise.service.monitoring.retries import Retry
from stagewise.service.monitoring.trials import READERS
from stagewise.storage import allocations, audit, looks, observations
from stagewise.storage.accounts import Role
from stagewise.storage.looks import NewLook, StoredLook
from stagewise.storage.schema import now
from stagewise.storage.trials import StoredTrial
from stagewise.v1 import looks_pb2 as api
from stagewise.v1.results_pb2 import Decision
from stagewise.v1.trial_pb2 import Look, Observation, Release, Trial, TrialState


@handles("RunLook", Role.STATISTICIAN, Role.EDC, lane=Lane.LOOK)
def run_look(call: Call, request: api.RunLookRequest) -> Look:
    """Computes outside any lock, so that recording goes on. Whoever stores the look first has made it."""
    if request.final_look and call.blinded:
        raise ApiError("PERMISSION_DENIED", "Only a statistician may declare a look final.")
    retry = Retry(call.trial, request, Look)
    with call.database.read() as connection:
        if answer := retry.first_answer(connection):
            return answer
        stored = stored_trial(connection, call.trial)
        trial = trial_message(stored)
        number = _look_number(call, stored, request)
        past = past_looks(connection, call.trial)
        recorded = current_observations(observations.history(connection, call.trial))
        corrections = observations.correction_count(connection, call.trial)
        arms_hidden = call.blinded and allocations.count(connection, call.trial) > 0
    computed = None
    if number > trial.look_count:
        data = _select(trial, past, recorded, request.final_look, arms_hidden)
        computed = _compute(call, trial, [*past, data], stored.seed), data
    with call.database.write(call.trial) as connection:
        if answer := retry.first_answer(connection):
            return answer
        if existing := looks.find(connection, call.trial, number):
            if existing.final != request.final_look:
                raise ApiError("CONCURRENT_CHANGE", f"Look {number} has already run, with another finalLook.")
            audit.add(connection, call.caller.name, "look.repeat", f"look {number} had already run", call.trial)
        elif computed:
            if observations.correction_count(connection, call.trial) != corrections:
                raise ApiError("CONCURRENT_CHANGE", "The data were corrected while the look ran. Run it again.")
            latest = stored_trial(connection, call.trial)
            _refuse_unless_active(latest)
            if latest.plan_version != trial.plan_version:
                raise ApiError("CONCURRENT_CHANGE", "The plan was amended while the look ran. Run it again.")
            _store(connection, call, trial, *computed)
        return retry.keep(connection, look_message(_stored_look(connection, call.trial, number)))


@handles("GetLook", *READERS)
def get_look(call: Call, request: api.GetLookRequest) -> Look:
    with call.database.read() as connection:
        return look_message(_stored_look(connection, call.trial, _named_number(request.name)))


@handles("ListLooks", *READERS)
def list_looks(call: Call, request: api.ListLooksRequest) -> api.ListLooksResponse:
    with call.database.read() as connection:
        stored_trial(connection, call.trial)
        stored, token = page(request, partial(looks.in_order, connection, call.trial))
    return api.ListLooksResponse(looks=map(look_message, stored), next_page_token=token)


@handles("ReleaseLook", Role.STATISTICIAN)
def release_look(call: Call, request: api.ReleaseLookRequest) -> Look:
    number, retry = _named_number(request.name), Retry(call.trial, request, Look)
    with call.database.write(call.trial) as connection:
        if answer := retry.first_answer(connection):
            return answer
        look = _stored_look(connection, call.trial, number)
        if look.released_decision:
            if request.decision and Decision.Name(request.decision) != look.released_decision:
                raise ApiError("ALREADY_RELEASED", f"Look {number} has been released with another decision.")
            return look_message(look)
        releases.sign(connection, call, look, request)
        events.released(connection, call.trial, number, now())
        return retry.keep(connection, look_message(_stored_look(connection, call.trial, number)))


def _look_number(call: Call, stored: StoredTrial, request: api.RunLookRequest) -> int:
    following = stored.look_count + 1
    assert call.overlap is not None
    # Another call's look can be newer than this call's snapshot.
    number = request.number if request.HasField("number") else min(call.overlap.look or following, following)
    if not 1 <= number <= following:
        raise invalid("number", f"must be from 1 to {following}, the trial's next look, not {number}")
    if number == following:
        _refuse_unless_active(stored)
        call.overlap.look = call.overlap.look or number
    return number


def _refuse_unless_active(stored: StoredTrial) -> None:
    trial = trial_message(stored)
    refuse_if_stopped(trial)
    if trial.state == TrialState.TRIAL_STATE_PAUSED:
        raise ApiError("TRIAL_PAUSED", "The trial is paused, and runs no look until a statistician resumes it.")
    refuse_if_unreleased(stored, "the next")


def _select(
    trial: Trial, past: list[LookData], recorded: list[Observation], final: bool, arms_hidden: bool
) -> LookData:
    try:
        return LookData(rules_for(trial).select(trial, past, recorded, final), final)
    except ApiError as error:
        # Where each arm has its own size, whether the shortfall drops with a new subject tells that subject's arm.
        if arms_hidden and error.reason == "NOT_ENOUGH_DATA":
            raise ApiError("NOT_ENOUGH_DATA", "The next look needs more subjects with an outcome.") from None
        raise


def _compute(call: Call, trial: Trial, data: list[LookData], seed: int) -> NewLook:
    # Blinded roles see this time. Taken afterwards, it would tell them how long the result took.
    started = now()
    try:
        analysis = computation.analyse(trial, data, seed, call.engine_extras)
    except InputError as error:
        # The cause can describe outcomes.
        cause = "a statistician who runs it is told why" if call.blinded else translate(error).message
        raise ApiError("LOOK_NOT_COMPUTABLE", f"The look cannot be computed from these data: {cause}.") from None
    return NewLook(
        number=len(data),
        final=data[-1].final,
        subject_count=len(data[-1].observations),
        next_subjects=analysis.next_size,
        plan_version=trial.plan_version,
        recommendation=Decision.Name(analysis.recommendation),
        closed=json_format.MessageToDict(analysis.closed),
        engine_version=VERSION,
        created_at=started,
    )


def _store(connection: Connection, call: Call, trial: Trial, look: NewLook, data: LookData) -> None:
    looks.add(connection, call.caller.name, call.trial, look, [observation_fields(item) for item in data.observations])
    if trial.release == Release.RELEASE_AUTOMATIC:
        releases.automatically(connection, call, trial, look)
        # A whole number of seconds after the start, so that a webhook's time does not tell how long the result took.
        waited = timedelta(seconds=(now() - look.created_at) // timedelta(seconds=1) + 1)
        events.released(connection, call.trial, look.number, look.created_at + waited)


def _named_number(name: str) -> int:
    match = re.fullmatch(r"trials/[^/]+/looks/([0-9]{1,9})", name)
    if match is None:
        raise invalid("name", 'must be "trials/ID/looks/NUMBER"')
    return int(match[1])


def _stored_look(connection: Connection, trial_id: str, number: int) -> StoredLook:
    look = looks.find(connection, trial_id, number)
    if look is None:
        raise ApiError("NOT_FOUND", f"Trial {trial_id} has no look {number}.")
    return look
