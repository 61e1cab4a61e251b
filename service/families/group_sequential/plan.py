"""A group sequential design as a trial's plan."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from stagewise.engine import VERSION, InputError
from stagewise.engine.group_sequential import Design, Endpoint, Measure, Outcome, compute
from stagewise.engine.group_sequential.endpoint import check_null_value
from stagewise.engine.group_sequential.from_data import monitor
from stagewise.engine.group_sequential.subjects import Sample, check_outcome, extends
from stagewise.service.api.conversion import from_message, to_message
from stagewise.service.api.errors import invalid, translate
from stagewise.service.families.group_sequential.data_analysis import inference_fields
from stagewise.service.monitoring import overrules, plans
from stagewise.service.monitoring.hypothetical import Hypothetical, hazard_ratios, shared_out
from stagewise.service.monitoring.labels import clean_label
from stagewise.service.monitoring.plans import Analysis, LookData, PlanRules, breaks_level, not_enough
from stagewise.v1 import endpoint_pb2
from stagewise.v1.group_sequential_analysis_pb2 import InferGroupSequentialResponse
from stagewise.v1.group_sequential_data_pb2 import TwoArmSummary
from stagewise.v1.group_sequential_pb2 import GroupSequentialDesign
from stagewise.v1.plan_pb2 import ClosedResult
from stagewise.v1.results_pb2 import Decision
from stagewise.v1.trial_pb2 import Observation, Trial

_LEAST_SUBJECTS = 4


class GroupSequentialRules(PlanRules):
    """A look comes at any time and takes all that is recorded. One that the data cannot support spends nothing."""

    plan_fields = frozenset({"endpoint"})
    outcome_fields = frozenset({"value", "censored", "stratum"})

    def prepare(self, trial: Trial) -> None:
        design = from_message(trial.plan.group_sequential, Design, "plan.group_sequential")
        endpoint = from_message(trial.plan.endpoint, Endpoint, "plan.endpoint")
        with plans.design_at("plan.group_sequential"):
            check_null_value(design, endpoint)
            # Bounds that cannot be solved must show now, before the plan is locked.
            compute(design=design)
        trial.plan.group_sequential.CopyFrom(to_message(design, GroupSequentialDesign))
        trial.plan.endpoint.CopyFrom(to_message(endpoint, endpoint_pb2.Endpoint))
        if not trial.arms:
            trial.arms.extend(("control", "treatment"))
        if len(trial.arms) != 2:
            raise invalid("arms", f"must name 2 arms, the control and then the treatment, not {len(trial.arms)}")

    def check_observation(self, trial: Trial, observation: Observation) -> None:
        endpoint = _endpoint(trial.plan.endpoint.SerializeToString())
        if not observation.HasField("value"):
            raise invalid("value", "is required")
        if observation.HasField("stratum"):
            observation.stratum = clean_label("stratum", observation.stratum)
        try:
            check_outcome(endpoint, _outcome(observation))
        except InputError as error:
            raise translate(error) from None
        if endpoint.measure is Measure.HAZARD_RATIO:
            # Stored even when false, so that an event replaces an earlier censoring.
            observation.censored = observation.censored
        else:
            observation.ClearField("censored")

    def has_binary_outcome(self, trial: Trial) -> bool:
        rates = (endpoint_pb2.MEASURE_RATE_DIFFERENCE, endpoint_pb2.MEASURE_RATE_RATIO, endpoint_pb2.MEASURE_ODDS_RATIO)
        return trial.plan.endpoint.measure in rates

    def follows_up(self, had: Observation, given: Observation) -> bool:
        return had.arm == given.arm and extends(_outcome(had), _outcome(given))

    def next_size(self, trial: Trial, looks: Sequence[LookData]) -> int | None:
        """Only planned subjects fix it: information and events follow from outcomes."""
        planned, reached = trial.plan.endpoint.planned_subjects, len(looks[-1].observations) if looks else 0
        sizes = (math.ceil(rate * planned - 1e-6) for rate in trial.plan.group_sequential.information_rates)
        return next((max(size, _LEAST_SUBJECTS) for size in sizes if size > reached), None)

    def still_to_come(
        self, trial: Trial, looks: Sequence[LookData], recorded: Sequence[Observation]
    ) -> Sequence[int] | None:
        """With planned events, a subject for each event that is lacking."""
        if not (planned := trial.plan.endpoint.planned_events):
            return super().still_to_come(trial, looks, recorded)
        reached = sum(not item.censored for item in looks[-1].observations) if looks else 0
        targets = (math.ceil(rate * planned - 1e-6) for rate in trial.plan.group_sequential.information_rates)
        lacking = next((n for n in targets if n > reached), 0) - sum(not item.censored for item in recorded)
        return shared_out(max(lacking, 0), list(map(len, plans.values_by_arm(trial, recorded))))

    def hypothetical(self, trial: Trial, recorded: Sequence[Observation], added: Sequence[int]) -> Hypothetical:
        if trial.plan.endpoint.measure != endpoint_pb2.MEASURE_HAZARD_RATIO:
            return super().hypothetical(trial, recorded, added)
        control = [item for item in recorded if item.arm == trial.arms[0]]
        events, time = sum(not item.censored for item in control), sum(item.value for item in control)
        return hazard_ratios(max(events, 1) / (time or 1), added)

    def select(
        self, trial: Trial, looks: Sequence[LookData], recorded: Sequence[Observation], final: bool
    ) -> Sequence[Observation]:
        needed = _LEAST_SUBJECTS
        # Times to an event can gain information without new subjects.
        if looks and not final and trial.plan.endpoint.measure != endpoint_pb2.MEASURE_HAZARD_RATIO:
            needed = len(looks[-1].observations) + 1
        if len(recorded) < needed:
            raise not_enough(needed - len(recorded), needed)
        return recorded

    def analyse(self, trial: Trial, looks: Sequence[LookData], seed: int, extras: Mapping[str, Any]) -> Analysis:
        treatment = trial.arms[1]
        samples = [Sample.of((item.arm == treatment, _outcome(item)) for item in look.observations) for look in looks]
        design, endpoint = (
            from_message(trial.plan.group_sequential, Design),
            from_message(trial.plan.endpoint, Endpoint),
        )
        result = monitor(design, endpoint, samples, final_look=looks[-1].final, overruled=overrules.overruled(looks))
        if result.inference:
            inference = to_message(inference_fields(result, design, looks[-1].final), InferGroupSequentialResponse)
        else:
            decision = Decision.Value(f"DECISION_{result.decision.name}")
            inference = InferGroupSequentialResponse(decision=decision, notes=result.notes, engine_version=VERSION)
        rejections = overrules.overruled(looks, Decision.DECISION_EFFICACY, Decision.DECISION_HARM)
        inference.notes.extend(overrules.rejection_notes(rejections))
        if design.binding_futility:
            inference.notes.extend(overrules.futility_notes(overrules.overruled(looks, Decision.DECISION_FUTILITY)))
        closed = ClosedResult(group_sequential=inference, summary=to_message(result.summary, TwoArmSummary))
        return Analysis(inference.decision, closed)

    def may_go_on(self, trial: Trial, looks: Sequence[LookData], closed: ClosedResult) -> bool:
        return not looks[-1].final and all(look.information_rate < 1 for look in closed.group_sequential.looks)

    def check_amendment(self, trial: Trial, amended: Trial, looks: Sequence[LookData]) -> None:
        """No efficacy bound depends on a futility bound that is not binding, or on the power that sets it."""
        old, new = (from_message(item.plan.group_sequential, Design) for item in (trial, amended))
        if amended.plan.endpoint != trial.plan.endpoint:
            raise breaks_level("the endpoint and the planned size must stay as they are")
        if old.binding_futility or new.binding_futility:
            raise breaks_level("with binding futility, any change moves the efficacy bounds")
        if replace(old, futility=None, power=new.power) != replace(new, futility=None):
            raise breaks_level("only the power and a futility bound that is not binding may change")


@functools.lru_cache(maxsize=64)
def _endpoint(serialized: bytes) -> Endpoint:
    """Converted once, not for each row of a batch."""
    return from_message(endpoint_pb2.Endpoint.FromString(serialized), Endpoint)


def _outcome(observation: Observation) -> Outcome:
    return Outcome(observation.value, observation.censored, observation.stratum)


plans.register("group_sequential", GroupSequentialRules())
