"""An adaptive design, blinded or not, as a trial's plan."""

from collections.abc import Mapping, Sequence
from typing import Any

from stagewise.engine import adaptive
from stagewise.engine.adaptive.design import LARGEST
from stagewise.engine.adaptive.sizing import solve
from stagewise.service.api.conversion import answer, from_message, to_message
from stagewise.service.api.errors import ApiError, invalid
from stagewise.service.monitoring import plans
from stagewise.service.monitoring.plans import Analysis, LookData, PlanRules, not_enough, values_by_arm
from stagewise.v1 import adaptive_analysis_pb2 as api
from stagewise.v1.adaptive_pb2 import (
    AdaptiveDesign,
    ComputeAdaptiveRequest,
    ComputeAdaptiveResponse,
    InternalPilotDesign,
)
from stagewise.v1.plan_pb2 import ClosedResult
from stagewise.v1.trial_pb2 import Instruction, Observation, Trial


class AdaptiveRules(PlanRules):
    """Look 1 takes the first subjects recorded and sets the size. Look 2 takes everyone, and ends the trial."""

    def prepare(self, trial: Trial) -> None:
        plan = trial.plan.adaptive
        if plan.HasField("two_stage") == plan.HasField("internal_pilot"):
            raise invalid("plan.adaptive", "must hold exactly one of twoStage and internalPilot")
        if plan.HasField("two_stage"):
            design = from_message(plan.two_stage, adaptive.Design, "plan.adaptive.two_stage")
            with plans.design_at("plan.adaptive.two_stage"):
                solve(design)
            plan.two_stage.CopyFrom(to_message(design, AdaptiveDesign))
        else:
            pilot = from_message(plan.internal_pilot, adaptive.PilotDesign, "plan.adaptive.internal_pilot")
            plan.internal_pilot.CopyFrom(to_message(pilot, InternalPilotDesign))
        if not trial.arms:
            trial.arms.extend(("control", "treatment"))
        if len(trial.arms) != 2:
            raise invalid("arms", f"must name 2 arms, control and then treatment, not {len(trial.arms)}")

    def check_observation(self, trial: Trial, observation: Observation) -> None:
        if not observation.HasField("value") or not abs(observation.value) <= LARGEST:
            raise invalid("value", f"must be a number of at most {LARGEST:g} in size")

    def next_size(self, trial: Trial, looks: Sequence[LookData]) -> int | None:
        if not looks:
            return 2 * design_of(trial).first_n
        return looks[0].next_size if len(looks) == 1 else None

    def select(
        self, trial: Trial, looks: Sequence[LookData], recorded: Sequence[Observation], final: bool
    ) -> Sequence[Observation]:
        if final and not looks:
            raise invalid("finalLook", "cannot be the first look of an adaptive plan, which tests in two stages")
        size = self.next_size(trial, looks) or 0
        if len(recorded) < size and not final:
            raise not_enough(size - len(recorded), size)
        if trial.plan.adaptive.HasField("internal_pilot") and not looks:
            return recorded[:size]
        stage = _new(recorded, looks[0]) if looks and trial.plan.adaptive.HasField("two_stage") else recorded
        places = [[place for place, item in enumerate(stage, 1) if item.arm == arm] for arm in trial.arms]
        if min(map(len, places)) < 2:
            # No count, as sizes by arm are closed.
            raise ApiError("NOT_ENOUGH_DATA", "A stage needs at least 2 subjects with an outcome in each arm.")
        return recorded if looks else recorded[: max(size, *(arm[1] for arm in places))]

    def analyse(self, trial: Trial, looks: Sequence[LookData], seed: int, extras: Mapping[str, Any]) -> Analysis:
        plan, first, result = trial.plan.adaptive, looks[0].observations, api.AdaptiveResult()
        if plan.HasField("internal_pilot"):
            # Sorted, so that the pilot's result holds no trace of the arms.
            blinded = api.InferInternalPilotRequest(design=plan.internal_pilot, pilot=sorted(o.value for o in first))
            if len(looks) > 1:
                blinded.all_subjects.CopyFrom(_stage(trial, looks[-1].observations))
                # Withdrawals can leave the trial with fewer subjects than its pilot had.
                if len(looks[-1].observations) < len(first):
                    blinded.pilot[:] = sorted(o.value for o in looks[-1].observations)
            result.internal_pilot.CopyFrom(answer(adaptive.infer_pilot, blinded, api.InferInternalPilotResponse))
            decision, n = result.internal_pilot.decision, result.internal_pilot.n
        else:
            known = {item.subject for item in first}
            stages = [_stage(trial, [item for item in looks[-1].observations if item.subject in known])]
            if len(looks) > 1:
                stages.append(_stage(trial, _new(looks[-1].observations, looks[0])))
            request = api.InferAdaptiveRequest(design=plan.two_stage, stages=stages)
            result.two_stage.CopyFrom(answer(adaptive.infer, request, api.InferAdaptiveResponse))
            decision, n = result.two_stage.decision, result.two_stage.second_stage.n
        return Analysis(decision, ClosedResult(adaptive=result), 2 * n if len(looks) == 1 else None)

    def instruction(self, trial: Trial, looks: Sequence[LookData], closed: ClosedResult) -> Instruction | None:
        size = looks[-1].next_size
        return (
            Instruction(text=f"Go on to {size:,} subjects in all, half in each arm.", subjects=size) if size else None
        )


def design_of(trial: Trial) -> AdaptiveDesign | InternalPilotDesign:
    plan = trial.plan.adaptive
    return plan.two_stage if plan.HasField("two_stage") else plan.internal_pilot


def solved_design(trial: Trial) -> ComputeAdaptiveResponse:
    """It follows from the open plan, so any reader of the trial may have it."""
    return answer(
        adaptive.compute, ComputeAdaptiveRequest(design=trial.plan.adaptive.two_stage), ComputeAdaptiveResponse
    )


def _new(observations: Sequence[Observation], first: LookData) -> list[Observation]:
    known = {item.subject for item in first.observations}
    return [item for item in observations if item.subject not in known]


def _stage(trial: Trial, observations: Sequence[Observation]) -> api.AdaptiveStage:
    return to_message(adaptive.Stage.of(*values_by_arm(trial, observations)), api.AdaptiveStage)


plans.register("adaptive", AdaptiveRules())
