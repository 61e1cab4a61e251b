"""A single-arm design, with or without a safety bound, as a trial's plan."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate
from typing import Any

from stagewise.engine import Decision, binary
from stagewise.engine.binary.amendment import obstacle
from stagewise.service.api.conversion import answer, from_message, to_message
from stagewise.service.api.errors import invalid
from stagewise.service.monitoring import overrules, plans
from stagewise.service.monitoring.plans import Analysis, LookData, PlanRules, breaks_level, in_order, not_enough
from stagewise.v1 import results_pb2
from stagewise.v1.binary_pb2 import BinaryDesign, BinaryLook, InferBinaryRequest, InferBinaryResponse
from stagewise.v1.plan_pb2 import ClosedResult
from stagewise.v1.safety_pb2 import InferSafetyRequest, InferSafetyResponse, SafetyDesign
from stagewise.v1.trial_pb2 import Observation, Trial


class BinaryRules(PlanRules):
    """Responses and toxicities arrive at their own pace, so a look may advance either count, or both."""

    plan_fields = frozenset({"safety"})
    outcome_fields = frozenset({"value", "toxicity"})
    selects_only_when_due = True

    def prepare(self, trial: Trial) -> None:
        design = from_message(trial.plan.binary, binary.Design, "plan.binary")
        trial.plan.binary.CopyFrom(to_message(design, BinaryDesign))
        if trial.plan.HasField("safety"):
            from_message(trial.plan.safety, binary.SafetyDesign, "plan.safety")
        if not trial.arms:
            trial.arms.append("treatment")
        if len(trial.arms) != 1:
            raise invalid("arms", f"must name one arm for a binary plan, not {len(trial.arms)}")

    def check_observation(self, trial: Trial, observation: Observation) -> None:
        if observation.HasField("toxicity") and not trial.plan.HasField("safety"):
            raise invalid("toxicity", "is not used: the plan has no safety bound")
        if observation.value not in (0, 1) or not (observation.HasField("value") or observation.HasField("toxicity")):
            raise invalid("value", "must be 1 for a response or 0 for none")

    def has_binary_outcome(self, trial: Trial) -> bool:
        return True

    def next_size(self, trial: Trial, looks: Sequence[LookData]) -> int | None:
        reached = len(in_order(looks, "value"))
        return next((stage.n for stage in trial.plan.binary.stages if stage.n > reached), None)

    def select(
        self, trial: Trial, looks: Sequence[LookData], recorded: Sequence[Observation], final: bool
    ) -> Sequence[Observation]:
        design, everything = trial.plan.binary, [*looks, LookData(recorded, final)]
        reached, evaluable = len(in_order(looks, "value")), in_order(everything, "value")
        needed = reached + 1 if final else self.next_size(trial, looks) or reached
        if len(evaluable) >= needed and final:
            size = len(evaluable)
        elif len(evaluable) >= needed:
            size = max(s.n for s in design.stages if s.n <= len(evaluable)) if design.continuous else needed
        elif not final and _safety_check_due(trial, looks, everything):
            size = reached
        else:
            raise not_enough(needed - len(evaluable), needed)
        waiting = {observation.subject for observation in evaluable[size:]}
        return [
            Observation(subject=item.subject, arm=item.arm, toxicity=item.toxicity) if item.subject in waiting else item
            for item in recorded
            if item.HasField("toxicity") or item.subject not in waiting
        ]

    def analyse(self, trial: Trial, looks: Sequence[LookData], seed: int, extras: Mapping[str, Any]) -> Analysis:
        closed = ClosedResult()
        values = [int(item.value) for item in in_order(looks, "value")]
        design = _without_overruled(trial.plan.binary, looks, values)
        counts, final = _counts(from_message(design, binary.Design), values, looks[-1].final)
        # A withdrawal can leave values too few for the first stage, at a look that checks only safety.
        if values and counts:
            request = InferBinaryRequest(design=design, looks=counts, final_look=final)
            closed.binary.CopyFrom(answer(binary.infer, request, InferBinaryResponse, **extras))
            if counts[-1].n < len(values):
                closed.binary.notes.append(f"The rule stopped at {counts[-1].n} subjects, so later ones are not used.")
            closed.binary.notes.extend(_overrule_notes(trial.plan.binary, design, looks))
        if trial.plan.HasField("safety"):
            closed.safety.CopyFrom(_safety(trial.plan.safety, looks))
        if closed.safety.decision == results_pb2.DECISION_HARM:
            return Analysis(results_pb2.DECISION_HARM, closed)
        return Analysis(closed.binary.decision or results_pb2.DECISION_CONTINUE, closed)

    def check_amendment(self, trial: Trial, amended: Trial, looks: Sequence[LookData]) -> None:
        """A safety bound never rejects, so its later stages are free."""
        reached, checked = (max(len(in_order([look], field)) for look in looks) for field in ("value", "toxicity"))
        old, new = (from_message(item.plan.binary, binary.Design) for item in (trial, amended))
        if cause := obstacle(old, new, reached):
            raise breaks_level(cause)
        before, after = (
            [stage for stage in item.plan.safety.stages if stage.n <= checked] for item in (trial, amended)
        )
        if before != after:
            raise invalid(
                "plan.safety.stages", f"must stay as they are up to {checked} subjects, which looks have checked"
            )


def _overruled_spans(looks: Sequence[LookData], field: str) -> dict[int, range]:
    """For each overruled look's number, the sizes that it was the first to check."""
    spans = {}
    for number in overrules.overruled(looks):
        before, reached = (len(in_order(looks[:end], field)) for end in (number - 1, number))
        spans[number] = range(before + 1, reached + 1)
    return spans


def _without_overruled(planned: BinaryDesign, looks: Sequence[LookData], values: Sequence[int]) -> BinaryDesign:
    """The design without the bounds that were crossed at an overruled look."""
    design, spans = BinaryDesign(), _overruled_spans(looks, "value").values()
    design.CopyFrom(planned)
    responses = [0, *accumulate(values)]
    for stage in design.stages[:-1]:
        if stage.n <= len(values) and any(stage.n in span for span in spans):
            if responses[stage.n] <= stage.futility:
                stage.ClearField("futility")
            if responses[stage.n] >= stage.efficacy:
                stage.ClearField("efficacy")
    return design


def _overrule_notes(planned: BinaryDesign, used: BinaryDesign, looks: Sequence[LookData]) -> Iterator[str]:
    def lifted(bound: Any) -> list[int]:
        pairs = zip(planned.stages, used.stages, strict=True)
        sizes = [was.n for was, stage in pairs if was.HasField(bound) != stage.HasField(bound)]
        return [number for number, span in _overruled_spans(looks, "value").items() if any(n in span for n in sizes)]

    yield from overrules.rejection_notes(lifted("efficacy"))
    if numbers := lifted("futility"):
        yield from overrules.futility_notes(numbers)
        was, now = (binary.evaluate(design=from_message(item, binary.Design)) for item in (planned, used))
        yield (
            f"Without the overruled bounds the type I error is {now.type1_error:.4g}, "
            f"where the plan has {was.type1_error:.4g}."
        )
    for number in overrules.overruled(looks, results_pb2.DECISION_HARM):
        yield f"The committee overruled the safety bound at look {number}. The p-value does not depend on that bound."


def _safety(planned: SafetyDesign, looks: Sequence[LookData]) -> InferSafetyResponse:
    """The check of the stages that no overruled look has passed."""
    toxicities = [item.toxicity for item in in_order(looks, "toxicity")]
    passed = [_overruled_spans(looks, "toxicity")[n] for n in overrules.overruled(looks, results_pb2.DECISION_HARM)]
    stages = [stage for stage in planned.stages if not any(stage.n in span for span in passed)]
    if not any(stage.HasField("harm") for stage in stages):
        return InferSafetyResponse(
            decision=results_pb2.DECISION_CONTINUE, n=len(toxicities), toxicity_count=sum(toxicities)
        )
    design = SafetyDesign(acceptable_rate=planned.acceptable_rate, stages=stages)
    return answer(binary.infer_safety, InferSafetyRequest(design=design, toxicities=toxicities), InferSafetyResponse)


def _safety_check_due(trial: Trial, before: Sequence[LookData], after: Sequence[LookData]) -> bool:
    checked, assessed = (len(in_order(looks, "toxicity")) for looks in (before, after))
    return any(checked < stage.n <= assessed for stage in trial.plan.safety.stages)


def _counts(design: binary.Design, values: Sequence[int], final: bool) -> tuple[list[BinaryLook], bool]:
    """The counts at each stage reached, up to a stop, and whether the last of them is a look declared final."""
    responses, size = [0, *accumulate(values)], len(values)
    passed = [s for s in design.stages[:-1] if s.n < size] if final else [s for s in design.stages if s.n <= size]
    counts = []
    for stage in passed:
        counts.append(BinaryLook(n=stage.n, responses=responses[stage.n]))
        if stage.decide(responses[stage.n]) is not Decision.CONTINUE:
            return counts, False
    return [*counts, BinaryLook(n=size, responses=responses[size])] if final else counts, final


plans.register("binary", BinaryRules())
