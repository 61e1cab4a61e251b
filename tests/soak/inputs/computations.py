"""Valid requests for every RPC that stores nothing: the pages' examples, and a request for each other method."""

import functools

from google.protobuf import json_format

from stagewise.service import examples
from stagewise.service.api.decoding import from_json
from stagewise.service.api.registry import all_rpcs
from stagewise.service.pages.forms import Form
from stagewise.service.pages.tools import TOOLS
from tests.soak.inputs.mutation import changed

SIMON = {"p0": 0.3, "p1": 0.5, "stages": [{"n": 19, "futility": 6}, {"n": 39, "futility": 16}]}
SAFETY = {"acceptableRate": 0.2, "stages": [{"n": 4, "harm": 3}, {"n": 8, "harm": 5}]}
SITES = [{"name": "site", "levels": ["a", "b"]}]
_FUTILITY = {"family": "BOUNDARY_FAMILY_HWANG_SHIH_DECANI_SPENDING", "parameter": -2}
_CRM = {"rule": "DOSE_RULE_CRM", "skeleton": [0.1, 0.2, 0.3, 0.4, 0.5], "target": 0.3, "maxN": 24}
_CATEGORIES = {"categories": [{"probabilities": [0.7, 0.2, 0.1]}, {"probabilities": [0.05, 0.15, 0.8]}]}
_PILOT = {"pilot": [{"values": [1, 2, 3, 5]}, {"values": [4, 6, 7, 9]}]}
_QUANTILES = {"quantiles": [{"probability": 0.1, "value": 0.05}, {"probability": 0.9, "value": 0.4}]}
_RATES = {"treatment": {"n": 50, "events": 30}, "control": {"n": 50, "events": 28}}
_VALUES = {"treatment": {"values": [1, 4, 2, 7]}, "control": {"values": [3, 1, 5, 2]}}
_MEANS = {"treatmentN": 9, "treatmentMean": 2, "treatmentSd": 1, "controlN": 9, "controlMean": 1, "controlSd": 2}
_SUMMARY = {"controlN": 135, "treatmentN": 135, "difference": 0.7, "sd": 4.1}
_PLANS = {demo.id: demo.trial["plan"] for demo in examples.demo_trials()}


def _bound(family, **more):
    return {"design.efficacy": {"family": f"BOUNDARY_FAMILY_{family}", **more}}


def _adaptive(function, **more):
    design = {"alpha": 0.025, "power": 0.9, "alternative": 1, "sd": 4, "firstN": 135, "maxN": 500, **more}
    return {"design": {**design, "errorFunction": f"CONDITIONAL_ERROR_FUNCTION_{function}"}}


def _outcomes(measure, **planned):
    def arm(*values):
        timed = measure == "HAZARD_RATIO"
        return [{"value": value + timed * place, "stratum": "ab"[place % 2]} for place, value in enumerate(values, 1)]

    stage = {"control": arm(0, 1, 0, 0, 1, 0), "treatment": arm(1, 1, 0, 1, 0, 1)}
    return {"endpoint": {"measure": f"MEASURE_{measure}", "stratified": True, **planned}, "stages": [stage, stage]}


# Changes to the RPC's first example, by path. For an RPC with no page, the first is the whole request.
_VARIANTS = {
    "SearchBinary": [{"p1": 0.5, "stageCount": 3}, {"populationSize": 80, "stopping": "STOPPING_BOTH"}],
    "ComputeBinaryCurves": [{"design": SIMON, "rates": [0.2, 0.4]}],
    "CurtailBinary": [{"design.populationSize": 80, "futilityThreshold": 0.1}],
    "ComputeBayesian": [{"rule": "BAYESIAN_RULE_POSTERIOR", "populationSize": 80, "prior": {"a": 1, "b": 2}}],
    "ComputeSafety": [{"posteriorThreshold": 0.9, "prior": {"a": 1, "b": 2}}],
    "EvaluateSafety": [{"design": SAFETY, "rates": [0.2, 0.4]}],
    "InferSafety": [{"design": SAFETY, "toxicities": [True, False, False, True]}],
    "InferBinary": [{"design.populationSize": 80, "looks": [{"n": 19, "responses": 8}]}],
    "EvaluateDoseFinding": [
        {"design": {"rule": "DOSE_RULE_THREE_PLUS_THREE", "doseCount": 2}, "scenarios": [{"rates": [0.1, 0.4]}]}
    ],
    "InferDoseFinding": [
        {"design": _CRM},
        {"design": {**_CRM, "model": "CRM_MODEL_LOGISTIC", "prior": "CRM_PRIOR_LOGNORMAL"}},
        {"design.rule": "DOSE_RULE_MTPI"},
    ],
    "EvaluateRank": [
        {"alternative": _CATEGORIES},
        {"alternative": _PILOT},
        {"alternative.shape": "RANK_SHAPE_T", "alternative.shapeParameter": 3, "rounding": 0.5},
        {"alternative.shape": "RANK_SHAPE_LOGNORMAL", "alternative.shapeParameter": 1},
    ],
    "InferRank": [
        {"stages": [{"arms": [{"values": [1, 2]}, {"values": [2, 3]}]}], "alternative": {"means": [0, 1], "sd": 1}}
    ],
    "SimulatePermutation": [{"shape": "PERMUTATION_SHAPE_LOGNORMAL", "shapeParameter": 1}],
    "InferPermutation": [{"maxInformation": 8, "permutations": 1000}],
    "RenderDesignReport": [
        {"plan": plan, "format": f"REPORT_FORMAT_{('HTML', 'PDF', 'DOCX')[index % 3]}", "title": "A design"}
        for index, plan in enumerate(_PLANS.values())
    ],
    "SimulateRandomization": [
        {"schemes": [{"procedure": "RANDOMIZATION_PROCEDURE_PLAY_THE_WINNER"}], "successRates": [0.2, 0.6]}
    ],
    "GenerateRandomizationList": [
        {
            "scheme": {"procedure": "RANDOMIZATION_PROCEDURE_BLOCKS", "blockSizes": [2, 4], "factors": SITES},
            "arms": ["A", "B"],
            "subjects": 8,
            "seed": "ab" * 32,
        },
        {"scheme": {"procedure": "RANDOMIZATION_PROCEDURE_URN"}},
    ],
    "ComputeGroupSequential": [
        {"design.futility": _FUTILITY, "design.bindingFutility": True, "maxInformation": 10},
        {**_bound("WANG_TSIATIS", parameter=0.25), "design.sides": 2},
        _bound("USER_SPENDING", values=[0.005, 0.01, 0.025]),
        _bound("GIVEN", values=[3, 2.5]),
        _bound("KIM_DEMETS_SPENDING", parameter=2),
        _bound("HAYBITTLE_PETO"),
    ],
    "SizeGroupSequential": [
        {
            "means": None,
            "design.direction": "DIRECTION_LOWER",
            "timeToEvent": {
                "hazardRatio": 0.7,
                "controlHazards": [0.1, 0.05],
                "hazardChanges": [6],
                "accrualRates": [10, 30],
                "accrualChanges": [3],
                "followUp": 12,
                "timeUnit": "TIME_UNIT_MONTHS",
                "startDate": "2026-01-01",
            },
        }
    ],
    "InferGroupSequential": [
        {"finalLook": True, "ordering": "ORDERING_LIKELIHOOD_RATIO"},
        {"design.futility": _FUTILITY, "design.sides": 2, "finalLook": True},
    ],
    "InferGroupSequentialFromData": [
        _outcomes("ODDS_RATIO", plannedSubjects=36),
        _outcomes("RATE_DIFFERENCE", plannedSubjects=36),
        _outcomes("HAZARD_RATIO", plannedEvents=36),
    ],
    "RedesignGroupSequential": [{"newData": {"estimate": 0.5, "standardError": 0.3}}],
    "ComputeAdaptive": [
        _adaptive("FISHER", futilityP=0.5),
        _adaptive("PROSCHAN_HUNSBERGER", futilityP=0.5, bindingFutility=True),
    ],
    "InferAdaptive": [{"stages": [_SUMMARY, _SUMMARY]}, {**_adaptive("FISHER"), "priorMean": 1, "priorSd": 1}],
    "InferInternalPilot": [{"allSubjects": {"controlN": 30, "treatmentN": 30, "difference": 3, "sd": 5}}],
    "SizeMeans": [{"power": None, "n": 30}, {"effect": None, "n": 30}],
    "SizeProportions": [{"p1": None, "oddsRatio": 2}, {"p1": None, "n": 50}],
    "SizeExactProportions": [{"layout": "PLANNING_LAYOUT_ONE_SAMPLE"}, {"power": None, "n": 30}],
    "SizePrecision": [{"sd": None, "rate": 0.3, "halfWidth": 0.1}, {"halfWidth": None, "n": 30}],
    **{
        f"Update{name}": [{"prior": _QUANTILES}, {"prior": {"parameters": [2, 3]}}]
        for name in ("BetaBinomial", "Normal", "GammaPoisson")
    },
    "SizeNonInferiority": [
        {"measure": "MEASURE_RATE_RATIO", "margin": 0.8, "sd": None, "controlRate": 0.6},
        {"equivalenceMargin": 10, "direction": None, "power": None, "nControl": 100},
    ],
    "ComputeMargin": [{"measure": "MEASURE_ODDS_RATIO", "estimate": 2, "standardError": 0.1}],
    "InferNonInferiority": [
        {"intentionToTreat": _VALUES, "perProtocol": None},
        {"measure": "MEASURE_RATE_RATIO", "margin": 0.8, "intentionToTreat": _RATES, "perProtocol": None},
    ],
    "InferFactorial": [{"neither": _VALUES["control"], "both": _VALUES["treatment"]}],
    "InferMetaAnalysis": [
        {
            "studies": [{"estimate": estimate, "standardError": estimate / 2} for estimate in (1, 2, 4)],
            "measure": "MEASURE_MEAN_DIFFERENCE",
        },
        {"studies": [_MEANS, {**_MEANS, "treatmentMean": 4}], "measure": "MEASURE_MEAN_DIFFERENCE"},
    ],
}
# Smaller simulations and searches than the pages show, so that many calls fit into the time.
_QUICKER = {
    "SimulateAdaptive": {"replicates": 1000},
    "SimulateInternalPilot": {"replicates": 1000},
    "SimulateDoseFinding": {"replicates": 100},
    "SimulatePermutation": {"trials": 100, "permutations": 100},
    "SimulatePower": {"trials": 100},
    "SimulateRandomization": {"replicates": 10},
    "EvaluateRank": {
        "replicates": 1000,
        "effectMultiples": None,
        "design.stages": [{"n": [2, 2], "futility": 2}, {"n": [4, 4], "futility": 13}],
    },
    "SearchRank": {"alternative.means": [0, 3], "replicates": 10_000},
}


def typed(tool):
    """A tool's form as a browser would first send it."""
    return {field.path: field.example or next(iter(field.choices), "") for field in tool.fields}


def patched(request, patch):
    """A path such as "design.stages.0.n" names a field."""
    paths = ([int(key) if key.isdigit() else key for key in path.split(".")] for path in patch)
    return changed(request, zip(paths, patch.values(), strict=True))


def canonical(name, request):
    """With the API's own spelling and types, so that a float stands for a double."""
    from_json(request, message := all_rpcs()[name].new_request())
    return json_format.MessageToDict(message)


@functools.cache
def computations():
    found = {name: [] for name, rpc in all_rpcs().items() if rpc.stateless}
    for tool in TOOLS.values():
        found[tool.rpc].append(
            patched(tool.reshape(Form(tool.fields, typed(tool)).request()), _QUICKER.get(tool.rpc, {}))
        )
    for name, variants in _VARIANTS.items():
        for variant in variants:
            found[name].append(patched(found[name][0] if found[name] else {}, variant))
    return {name: [canonical(name, request) for request in requests] for name, requests in found.items()}
