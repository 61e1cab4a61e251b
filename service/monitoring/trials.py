"""Creating and reading trials."""

from functools import partial

from google.protobuf import json_format

from stagewise.service.api.errors import ApiError, invalid, quoted
from stagewise.service.api.paging import page
from stagewise.service.api.registry import Call, Lane, handles
from stagewise.service.monitoring.grants import grant_to_creator
from stagewise.service.monitoring.labels import clean_label
from stagewise.service.monitoring.plans import refuse_other_fields, rules_for
from stagewise.service.monitoring.resources import stored_trial, trial_message
from stagewise.service.monitoring.retries import Retry
from stagewise.storage import failing, trials
from stagewise.storage.accounts import Role
from stagewise.v1 import trial_pb2 as api
from stagewise.v1.trial_pb2 import Release, Trial

READERS = (Role.STATISTICIAN, Role.COMMITTEE, Role.EDC, Role.SPONSOR)


@handles("CreateTrial", Role.STATISTICIAN, lane=Lane.COMPUTE)
def create_trial(call: Call, request: api.CreateTrialRequest) -> Trial:
    trial_id = request.trial_id
    if not trials.ID.fullmatch(trial_id):
        raise invalid("trialId", 'must be 1 to 63 letters, digits, "-" or "_", starting with a letter or digit')
    definition = _definition(request)
    retry = Retry(trial_id, request, Trial)
    with call.database.write(trial_id) as connection:
        if existing := trials.find(connection, trial_id):
            if existing.created_by == call.caller.name and (answer := retry.first_answer(connection)):
                return answer
            raise ApiError("ALREADY_EXISTS", f"{quoted(trial_id)} is taken, and a trial's plan is locked", "trialId")
        trials.create(connection, call.caller.name, trial_id, json_format.MessageToDict(definition))
        grant_to_creator(connection, call, trial_id)
        return retry.keep(connection, trial_message(stored_trial(connection, trial_id)))


@handles("GetTrial", *READERS)
def get_trial(call: Call, request: api.GetTrialRequest) -> Trial:
    if request.name != f"trials/{call.trial}":
        raise invalid("name", 'must be "trials/ID"')
    stored = trials.look_up(call.database, call.trial)
    assert stored is not None, "the caller has a grant on it"
    return trial_message(stored)


@handles("ListTrials", *READERS)
def list_trials(call: Call, request: api.ListTrialsRequest) -> api.ListTrialsResponse:
    stored, token = page(request, partial(trials.granted_to, call.database, call.caller.name))
    broken: set[str] = set()
    if stored and call.caller.role is Role.STATISTICIAN:
        with call.database.read() as connection:
            broken = failing.integrations(connection, call.caller.name)
    names = [f"trials/{item.id}" for item in stored if item.id in broken]
    return api.ListTrialsResponse(trials=map(trial_message, stored), next_page_token=token, failing_integrations=names)


def _definition(request: api.CreateTrialRequest) -> Trial:
    """The fields that a creator sets, checked and with their defaults."""
    given = request.trial
    trial = Trial(
        title=clean_label("title", given.title or request.trial_id, 200),
        arms=[clean_label(f"arms[{index}]", arm) for index, arm in enumerate(given.arms)],
        plan=given.plan,
        release=given.release or Release.RELEASE_AFTER_REVIEW,
        automatic_looks=given.automatic_looks,
    )
    if len({arm.casefold() for arm in trial.arms}) < len(trial.arms):
        raise invalid("arms", "must differ from each other by more than letter case")
    prepare_plan(trial)
    return trial


def prepare_plan(trial: Trial) -> None:
    """Check the plan against the rest of the trial, and fill in its defaults."""
    rules = rules_for(trial)
    refuse_other_fields(trial.plan, {*rules.plan_fields, str(trial.plan.WhichOneof("family"))}, "plan.")
    rules.prepare(trial)
    if trial.automatic_looks and rules.next_size(trial, []) is None:
        raise invalid("automaticLooks", "needs a plan that fixes the number of subjects at each look")
