"""Computations that only a live trial reaches, by the code that a server runs but with nothing stored."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count
from typing import Any

from stagewise.engine.cache import NO_CACHE
from stagewise.engine.progress import silent
from stagewise.engine.randomization import Allocator
from stagewise.service.api.decoding import from_json, to_json
from stagewise.service.families.randomization.schemes import checked_scheme
from stagewise.service.monitoring import computation
from stagewise.service.monitoring.plans import LookData, rules_for
from stagewise.v1.randomization_pb2 import RandomizationScheme
from stagewise.v1.results_pb2 import Decision
from stagewise.v1.trial_pb2 import Observation, Trial

_SEED = 1
_EXTRAS = {"progress": silent, "cache": NO_CACHE}


def _looks(request: Mapping[str, Any]) -> dict[str, Any]:
    """Each look brings new `outcomes` by arm, and the committee goes on after it. An `amendment` follows the last."""
    trial = _trial(request["plan"])
    rules, numbers = rules_for(trial), count(1)
    recorded: dict[str, Observation] = {}
    past: list[LookData] = []
    answers = []
    for look in request["looks"]:
        for arm, outcomes in look["outcomes"].items():
            for outcome in outcomes:
                observation = Observation(subject=str(next(numbers)), arm=arm)
                from_json(outcome if isinstance(outcome, dict) else {"value": outcome}, observation)
                rules.check_observation(trial, observation)
                recorded[observation.subject] = observation
        final = look.get("finalLook", False)
        data = LookData(rules.select(trial, past, list(recorded.values()), final), final)
        analysis = computation.analyse(trial, [*past, data], _SEED, _EXTRAS)
        released = replace(data, recommendation=analysis.recommendation, decision=Decision.DECISION_CONTINUE)
        past.append(replace(released, next_size=analysis.next_size))
        instruction = rules.instruction(trial, past, analysis.closed)
        answers.append(
            {
                "recommendation": Decision.Name(analysis.recommendation),
                "nextSubjects": analysis.next_size,
                "closed": to_json(analysis.closed),
                "instruction": to_json(instruction) if instruction else None,
            }
        )
    if "amendment" in request:
        rules.check_amendment(trial, _trial(request["amendment"]), past)
    return {"looks": answers, "amended": "amendment" in request}


def _trial(plan: Mapping[str, Any]) -> Trial:
    trial = Trial()
    from_json(plan, trial.plan)
    rules_for(trial).prepare(trial)
    return trial


def _allocations(request: Mapping[str, Any]) -> dict[str, Any]:
    """A subject has the index of its level of each factor, and perhaps a `success` that is known before the next."""
    scheme, arms = RandomizationScheme(), request["arms"]
    from_json(request["scheme"], scheme)
    allocator, draws = Allocator(checked_scheme(scheme, arms), bytes.fromhex(request["seed"])), []
    for subject in request["subjects"]:
        draws.append(allocator.allocate(subject.get("levels", ())))
        if "success" in subject:
            allocator.observe(draws[-1].arm, subject["success"])
    return {
        "arms": [arms[draw.arm] for draw in draws],
        "kits": [draw.kit for draw in draws],
        "probabilities": [list(draw.probabilities) for draw in draws],
    }


ROUTES: Mapping[str, Callable[[Mapping[str, Any]], dict[str, Any]]] = {
    "trial/looks": _looks,
    "trial/allocations": _allocations,
}
