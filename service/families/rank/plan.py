"""A rank design as a trial's plan."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from stagewise.engine import Decision, rank
from stagewise.engine.parallel import MAX_SEED
from stagewise.engine.rank.design import decide
from stagewise.engine.rank.inference import stages_used
from stagewise.engine.rank.outcomes import read_outcomes
from stagewise.service.api.conversion import answer, from_message, to_message
from stagewise.service.api.errors import invalid
from stagewise.service.monitoring import overrules, plans
from stagewise.service.monitoring.plans import Analysis, LookData, PlanRules, breaks_level, not_enough
from stagewise.v1 import results_pb2
from stagewise.v1.plan_pb2 import ClosedResult
from stagewise.v1.rank_analysis_pb2 import InferRankRequest, InferRankResponse, RankStageData
from stagewise.v1.rank_pb2 import RankDesign
from stagewise.v1.trial_pb2 import Observation, Trial


class RankRules(PlanRules):
    """One look a stage, at exactly the design's sizes."""

    def prepare(self, trial: Trial) -> None:
        design = from_message(trial.plan.rank, rank.Design, "plan.rank")
        if not design.keeps_its_ratio:
            raise invalid(
                "plan.rank.stages",
                "must keep one allocation ratio at every stage: otherwise drift over time inflates the type I error",
            )
        trial.plan.rank.CopyFrom(to_message(design, RankDesign))
        arms = len(design.sizes[0])
        if not trial.arms and arms == 2:
            trial.arms.extend(("control", "treatment"))
        if len(trial.arms) != arms:
            raise invalid("arms", f"must name the design's {arms} arms in dose order, not {len(trial.arms)}")

    def check_observation(self, trial: Trial, observation: Observation) -> None:
        if not observation.HasField("value") or abs(observation.value) > 1e300:
            raise invalid("value", "must be a number, at most 1e300 in size")

    def next_size(self, trial: Trial, looks: Sequence[LookData]) -> int | None:
        return next((sum(stage.n) for stage in trial.plan.rank.stages[len(looks) :]), None)

    def still_to_come(self, trial: Trial, looks: Sequence[LookData], recorded: Sequence[Observation]) -> list[int]:
        wanted = next((stage.n for stage in trial.plan.rank.stages[len(looks) :]), ())
        return [
            max(0, size - len(arm)) for size, arm in zip(wanted, plans.values_by_arm(trial, recorded), strict=False)
        ]

    def select(
        self, trial: Trial, looks: Sequence[LookData], recorded: Sequence[Observation], final: bool
    ) -> Sequence[Observation]:
        stages = trial.plan.rank.stages
        wanted, arms = stages[len(looks)].n, _by_arm(trial, [*looks, LookData(recorded, final)])
        missing = sum(max(0, size - len(arm)) for size, arm in zip(wanted, arms, strict=True))
        if final and (missing or len(looks) < len(stages) - 1):
            raise invalid(
                "finalLook",
                "cannot end a rank trial early or at other sizes, for which its bounds do not hold: "
                "complete the planned stage, and run the look without it",
            )
        if missing:
            raise not_enough(missing, sum(wanted))
        chosen = {item.subject for size, arm in zip(wanted, arms, strict=True) for item in arm[:size]}
        return [item for item in recorded if item.subject in chosen]

    def analyse(self, trial: Trial, looks: Sequence[LookData], seed: int, extras: Mapping[str, Any]) -> Analysis:
        design, arms = from_message(trial.plan.rank, rank.Design), _by_arm(trial, looks)
        stages = [
            rank.StageData([[item.value for item in arm[a:b]] for arm, a, b in zip(arms, before, now, strict=True)])
            for before, now in pairwise([(0,) * len(arms), *design.sizes[: len(looks)]])
        ]
        design = _without_overruled(design, stages, overrules.overruled(looks))
        used = stages_used(design, stages)
        request = InferRankRequest(design=to_message(design, RankDesign), seed=seed % (MAX_SEED + 1))
        request.stages.extend(to_message({"arms": stage.arms}, RankStageData) for stage in stages[:used])
        result = answer(rank.infer, request, InferRankResponse, **extras)
        if used < len(stages):
            result.notes.append(f"On the corrected data the rule stops at stage {used}, so later ones are not used.")
        result.notes.extend(overrules.rejection_notes(overrules.overruled(looks, results_pb2.DECISION_EFFICACY)))
        result.notes.extend(overrules.futility_notes(overrules.overruled(looks, results_pb2.DECISION_FUTILITY)))
        return Analysis(result.decision, ClosedResult(rank=result))

    def check_amendment(self, trial: Trial, amended: Trial, looks: Sequence[LookData]) -> None:
        raise breaks_level("a rank test's conditional error depends on the values seen, and on their ties")


def _without_overruled(design: rank.Design, data: Sequence[rank.StageData], numbers: Sequence[int]) -> rank.Design:
    """The design without the bounds that were crossed at these looks."""
    outcomes, stages = read_outcomes(design, data), list(design.stages)
    for index in (number - 1 for number in numbers):
        crossed = decide(outcomes.stages[index], outcomes.statistics[index])
        if crossed is Decision.FUTILITY:
            stages[index] = replace(stages[index], futility=None)
        elif crossed is Decision.EFFICACY:
            stages[index] = replace(stages[index], efficacy=None)
    return replace(design, stages=stages)


def _by_arm(trial: Trial, looks: Sequence[LookData]) -> list[list[Observation]]:
    ordered = plans.in_order(looks, "value")
    return [[item for item in ordered if item.arm == arm] for arm in trial.arms]


plans.register("rank", RankRules())
