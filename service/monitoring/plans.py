"""What a design family provides so that its designs can be a trial's plan."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from google.protobuf.message import Message

from stagewise.engine import InputError
from stagewise.service.api.errors import ApiError, camel, invalid
from stagewise.service.monitoring.hypothetical import Hypothetical, responses, shared_out, shifts
from stagewise.v1.plan_pb2 import ClosedResult, Plan
from stagewise.v1.results_pb2 import Decision
from stagewise.v1.trial_pb2 import Instruction, Observation, Trial


@dataclass(frozen=True)
class LookData:
    """All the observations that one look uses, those of earlier looks included.

    The other fields are what was stored with the look. They are None for a look that has not run, and `analyse` never
    sees the last look's own outcome. Without a `plan`, the look uses the trial's current one.
    """

    observations: Sequence[Observation]
    final: bool
    plan: Plan | None = None
    recommendation: Decision.ValueType | None = None
    decision: Decision.ValueType | None = None
    next_size: int | None = None

    @property
    def overruled(self) -> bool:
        """Whether the rule said stop and the committee went on."""
        return self.decision == Decision.DECISION_CONTINUE and self.recommendation not in (None, self.decision)


@dataclass(frozen=True)
class Analysis:
    """`next_size`, if given, is stored in place of what `PlanRules.next_size` says."""

    recommendation: Decision.ValueType
    closed: ClosedResult
    next_size: int | None = None


DECISION_WORDS: Mapping[str, str] = {
    "DECISION_CONTINUE": "Continue",
    "DECISION_EFFICACY": "Stop for efficacy",
    "DECISION_FUTILITY": "Stop for futility",
    "DECISION_HARM": "Stop for harm",
}


class PlanRules(ABC):
    """Raised errors name fields relative to the trial or the observation."""

    # What the family takes of Plan beside its own design, and of Observation beside the subject and arm.
    plan_fields: frozenset[str] = frozenset()
    outcome_fields: frozenset[str] = frozenset({"value"})
    # Whether a look is due as soon as `select` allows it. Otherwise the trial must also have reached `next_size`.
    selects_only_when_due = False
    # How pages and reports word each decision.
    decision_words = DECISION_WORDS

    @abstractmethod
    def prepare(self, trial: Trial) -> None:
        """Check a new trial's plan and arms, and fill in their defaults."""

    @abstractmethod
    def check_observation(self, trial: Trial, observation: Observation) -> None:
        """Refuse an outcome that the plan cannot use, and fill in defaults. The subject and arm have been checked."""

    def has_binary_outcome(self, trial: Trial) -> bool:
        """Whether values are 1 and 0, so that a file may give them as labels."""
        return False

    def follows_up(self, had: Observation, given: Observation) -> bool:
        """Whether `given` is further follow-up of the subject, and so may replace what it had."""
        return False

    @abstractmethod
    def next_size(self, trial: Trial, looks: Sequence[LookData]) -> int | None:
        """The subjects, in all arms together, that the plan wants at the look after these, if it fixes that.

        It may depend on these looks' outcomes: it is stored with the last, and shown only once that is released. Give
        it also when the rule says stop, or its absence would tell blinded roles of an overrule.
        """

    @abstractmethod
    def select(
        self, trial: Trial, looks: Sequence[LookData], recorded: Sequence[Observation], final: bool
    ) -> Sequence[Observation]:
        """The next look's data, or `not_enough`.

        Blinded roles see which, so neither may depend on an outcome, except through a released size or instruction.
        """

    @abstractmethod
    def analyse(self, trial: Trial, looks: Sequence[LookData], seed: int, extras: Mapping[str, Any]) -> Analysis:
        """The last look's result, from its arguments alone. `extras` are for `conversion.answer`.

        It must go on past each earlier look that is `overruled`, and say so. Call it through `computation.analyse`.
        """

    def may_go_on(self, trial: Trial, looks: Sequence[LookData], closed: ClosedResult) -> bool:
        """Whether the plan has a look after these, should the committee overrule the last one's stop."""
        return not looks[-1].final and looks[-1].next_size is not None

    def instruction(self, trial: Trial, looks: Sequence[LookData], closed: ClosedResult) -> Instruction | None:
        """What blinded roles are told when the last look is released as continue. It must not betray an overrule."""
        return None

    def check_amendment(self, trial: Trial, amended: Trial, looks: Sequence[LookData]) -> None:
        """After a look, raise `breaks_level` unless the amended plan, of the same family, keeps the type I error.

        Blinded roles see whether the plan changed, so the verdict may depend on no outcome and no overrule.
        """
        raise breaks_level("no change to this kind of plan is known to keep it")

    def still_to_come(
        self, trial: Trial, looks: Sequence[LookData], recorded: Sequence[Observation]
    ) -> Sequence[int] | None:
        """The subjects that the next look lacks in each arm, if the plan fixes that. Only for exploring."""
        size, sizes = self.next_size(trial, looks), list(map(len, values_by_arm(trial, recorded)))
        return None if size is None else shared_out(max(size - sum(sizes), 0), sizes)

    def hypothetical(self, trial: Trial, recorded: Sequence[Observation], added: Sequence[int]) -> Hypothetical:
        """Outcomes for so many more subjects in each arm, over a range of effects."""
        return (responses if self.has_binary_outcome(trial) else shifts)(values_by_arm(trial, recorded), added)


def values_by_arm(trial: Trial, recorded: Sequence[Observation]) -> list[list[float]]:
    return [[item.value for item in recorded if item.arm == arm and item.HasField("value")] for arm in trial.arms]


def in_order(looks: Sequence[LookData], field: Any) -> list[Observation]:
    """The last look's subjects that have this field. Those that an earlier look used keep their places."""
    having = [{item.subject: item for item in look.observations if item.HasField(field)} for look in looks]
    places = dict.fromkeys(subject for look in having for subject in look)
    return [having[-1][subject] for subject in places if subject in having[-1]]


_rules: dict[str, PlanRules] = {}


def register(family: str, rules: PlanRules) -> None:
    """`family` is the field's name in the Plan message."""
    _rules[family] = rules


def rules_for(trial: Trial) -> PlanRules:
    family = trial.plan.WhichOneof("family")
    if family is None:
        raise invalid("plan", f"must hold a design as one of {', '.join(map(camel, _rules))}")
    return _rules[family]


def words_for(trial: Mapping[str, Any] | None) -> Mapping[str, str]:
    """The decisions' wording for a trial given as JSON, as templates have it."""
    plan = trial["plan"] if trial else {}
    return next((rules.decision_words for name, rules in _rules.items() if camel(name) in plan), DECISION_WORDS)


def refuse_other_fields(message: Message, allowed: Collection[str], path: str = "") -> None:
    """A field that the plan would ignore is a mistake worth telling."""
    for field, _ in message.ListFields():
        if field.name not in allowed:
            raise invalid(path + field.json_name, "is not used by this kind of plan")


@contextmanager
def design_at(path: str) -> Iterator[None]:
    """Name the engine's errors about its argument `design` by that design's place in the request."""
    try:
        yield
    except InputError as error:
        field = "" if error.field == "design" else error.field.removeprefix("design.")
        raise type(error)(field, error.problem).within(path) from None


def not_enough(missing: int, needed: int) -> ApiError:
    return ApiError(
        "NOT_ENOUGH_DATA",
        f"The next look needs {needed} subjects with an outcome: {missing} {'is' if missing == 1 else 'are'} missing.",
        metadata={"missing": str(missing), "needed": str(needed)},
    )


def breaks_level(cause: str) -> ApiError:
    return ApiError("AMENDMENT_REFUSED", f"could break the type I error now that a look has run: {cause}", "plan")
