"""The stated limits of designs and analyses, each with a request just past it and one far past it."""

from collections.abc import Callable
from typing import NamedTuple

from tests.soak.inputs.computations import computations, patched

INT_MAX = 2**31 - 1


class Limit(NamedTuple):
    """`patch` turns each of `past` into changes to the RPC's example. The refusal names `field` and says `says`."""

    rpc: str
    field: str
    says: str
    past: tuple
    patch: Callable
    example: int = 0

    def requests(self):
        return [patched(computations()[self.rpc][self.example], self.patch(value)) for value in self.past]

    @property
    def label(self):
        return f"{self.rpc} {self.field} {self.says}"


def _path(field):
    return field.replace("[", ".").replace("]", "")


def count(rpc, field, limit, example=0, **more):
    return value(rpc, field, f"{limit:,}", limit + 1, INT_MAX, example, **more)


def value(rpc, field, says, just, far, example=0, **more):
    return Limit(rpc, field, says, (just, far), lambda number: {**more, _path(field): number}, example)


def length(rpc, field, limit, item, example=0, far=None):
    """`item` is one element, or makes one from its place."""

    def patch(size):
        return {_path(field): [item(place) if callable(item) else item for place in range(size)]}

    return Limit(rpc, field, f"{limit:,}", (limit + 1, far or max(2 * limit, 2_000)), patch, example)


def _factors(size, levels=2):
    return [{"name": f"f{place}", "levels": [str(level) for level in range(levels)]} for place in range(size)]


def _ranks(*sizes):
    return {"design.stages": [{"n": [n, n], "futility": n} for n in sizes]}


def _outcomes(size):
    return [{"value": place % 7} for place in range(size)]


_MINIMIZATION = {"procedure": "RANDOMIZATION_PROCEDURE_MINIMIZATION"}
_STAGE = {"control": _outcomes(3), "treatment": _outcomes(4)}
_EQUAL = {"endpoint": {"measure": "MEASURE_MEAN_DIFFERENCE", "plannedSubjects": 300}}

LIMITS = [
    # Single-arm designs.
    count("EvaluateBinary", "design.stages[1].n", 10_000),
    count("EvaluateBinary", "design.populationSize", 10**9),
    count("InferBinary", "looks[1].n", 10_000),
    count("SearchBinary", "stageCount", 6),
    value("SearchBinary", "p1", "3,000", 0.422, 0.400001, p0=0.4),
    Limit("SearchBinary", "stageCount", "1,000", (0.438, 0.425), lambda p1: {"p0": 0.4, "p1": p1, "stageCount": 3}),
    length("ComputeBinaryCurves", "rates", 1_001, 0.5),
    count("ComputeGehan", "n", 1_000),
    value("ComputeGehan", "p1", "1,000", 0.0029, 1e-5, p0=1e-6),
    count("ComputeFleming", "sizes[1]", 10_000),
    count("ComputeBayesian", "n", 2_000),
    value("ComputeBayesian", "populationSize", "100,000", 100_005, 10**9),
    count("ComputeSafety", "n", 2_000),
    count("EvaluateSafety", "design.stages[1].n", 10_000),
    # Rank designs.
    Limit("ComputeRankLaw", "design.stages[0].n", "400", (201, INT_MAX), _ranks),
    length("ComputeRankLaw", "design.stages[0].n", 8, 2),
    length("ComputeRankLaw", "design.stages", 5, {"n": [2, 2], "futility": 1}),
    Limit(
        "ComputeRankLaw",
        "method",
        "60 s and 2 GB",
        (60, 200),
        lambda n: {**_ranks(n // 4, n // 2, n), "method": "METHOD_KIND_EXACT"},
    ),
    Limit("SearchRank", "allocation", "100", (100, INT_MAX), lambda n: {"allocation": [1, n]}),
    Limit("SearchRank", "alternative", "200", (0.4, 1e-6), lambda mean: {"alternative.means": [0, mean]}),
    count("SearchRank", "replicates", 10**7),
    count("EvaluateRank", "replicates", 10**7),
    Limit("EvaluateRank", "replicates", "5,357,142", (5_357_143, 10**7), lambda n: {**_ranks(200), "replicates": n}),
    length("EvaluateRank", "effectMultiples", 25, 1),
    length("EvaluateRank", "alternative.pilot[0].values", 10_000, float, 2),
    # Group sequential designs.
    length("ComputeGroupSequential", "design.informationRates", 20, 1),
    Limit(
        "ComputeGroupSequential",
        "design.informationRates[1]",
        "0.01%",
        (0.50004, 0.5 + 1e-12),
        lambda rate: {"design.informationRates.1": rate},
    ),
    value("SizeGroupSequential", "means.difference", "10,000,000", 0.02, 1e-12),
    Limit(
        "SizeGroupSequential",
        "timeToEvent",
        "10,000,000",
        (3e7, 1e9),
        lambda time: {
            "timeToEvent.controlMedian": 1e6,
            "timeToEvent.followUp": 1 / time,
            "timeToEvent.accrualDuration": 3e6 / time,
        },
        2,
    ),
    length("SizeGroupSequential", "timeToEvent.controlHazards", 50, 0.1, 3),
    length("InferGroupSequential", "looks", 40, {"estimate": 0, "standardError": 1}),
    length("InferGroupSequential", "effects", 100, 1),
    Limit("InferGroupSequential", "looks[0]", "0.0001", (9.2, 1e12), lambda error: {"looks.0.standardError": error}),
    value("InferGroupSequential", "looks[1].estimate", "10,000", 1_051, 1e30),
    length("InferGroupSequentialFromData", "stages", 40, _STAGE),
    Limit(
        "InferGroupSequentialFromData",
        "stages",
        "200,000",
        (200_000,),
        lambda n: {"stages": [{"control": _outcomes(n), "treatment": _outcomes(1)}]},
    ),
    Limit(
        "InferGroupSequentialFromData",
        "stages[0]",
        "0.01%",
        (70_001, 10**7),
        lambda n: {**_EQUAL, "endpoint.plannedSubjects": n, "stages": [_STAGE]},
    ),
    Limit("InferGroupSequentialFromData", "stages[39]", "39", (40,), lambda n: {**_EQUAL, "stages": [_STAGE] * n}),
    # Permutation bounds.
    length("InferPermutation", "stages", 20, {"treatment": [1], "control": [2]}),
    Limit("InferPermutation", "stages", "2,000", (1_986, 50_000), lambda n: {"stages.0.control": list(range(n))}),
    count("InferPermutation", "permutations", 2_500_000),
    Limit("SimulatePermutation", "controlN", "2,000", (1_001, INT_MAX), lambda n: {"controlN": [5, n]}),
    count("SimulatePermutation", "permutations", 100_000),
    count("SimulatePermutation", "trials", 10**6),
    value("SimulatePermutation", "permutations", "5,000", 5_001, 100_000, controlN=[5, 1_000]),
    value("SimulatePermutation", "trials", "10,000", 10_001, 10**6, controlN=[5, 1_000], permutations=5_000),
    # Adaptive designs.
    count("ComputeAdaptive", "design.firstN", 10**6),
    count("ComputeAdaptive", "design.maxN", 10**6),
    value("ComputeAdaptive", "design.alternative", "1,000", 4_001, 1e40),
    length("ComputeAdaptive", "effects", 100, 1),
    Limit(
        "SimulateAdaptive",
        "replicates",
        "20,000,000",
        (200_001, 10**6),
        lambda n: {"replicates": n, "effects": [1] * 100},
    ),
    count("InferAdaptive", "stages[0].controlN", 2 * 10**6),
    count("InferAdaptive", "stages[0].treatmentN", 2 * 10**6),
    value("InferAdaptive", "stages[0].difference", "10,000", 5_000, 1e40),
    # Dose finding.
    count("EvaluateDoseFinding", "design.doseCount", 20),
    count("EvaluateDoseFinding", "design.cohortSize", 200),
    count("EvaluateDoseFinding", "design.maxN", 200),
    count("ComputeDoseLadder", "doseCount", 20),
    length("SimulateDoseFinding", "scenarios", 20, {"rates": [0.1] * 5}),
    length("SimulateDoseFinding", "designs", 8, {"rule": "DOSE_RULE_THREE_PLUS_THREE", "doseCount": 5}),
    count("SimulateDoseFinding", "replicates", 10**6),
    value("SimulateDoseFinding", "replicates", "50,000,000", 625_001, 10**6),
    count("InferDoseFinding", "cohorts[0].n", 400),
    length("InferDoseFinding", "cohorts", 400, {"dose": 1, "n": 1, "toxicities": 0}),
    # Randomization.
    length("SimulateRandomization", "schemes", 12, {"procedure": "RANDOMIZATION_PROCEDURE_SIMPLE"}),
    count("SimulateRandomization", "subjects", 10_000),
    count("SimulateRandomization", "replicates", 100_000),
    value("SimulateRandomization", "replicates", "50,000", 50_001, 100_000, 1, subjects=10_000),
    Limit(
        "SimulateRandomization", "schemes[1].factors", "1,000", (10, 20), lambda n: {"schemes.1.factors": _factors(n)}
    ),
    length("GenerateRandomizationList", "scheme.factors[0].levels", 1_000, str),
    Limit(
        "GenerateRandomizationList",
        "scheme.factors",
        "20",
        (21, 2_000),
        lambda n: {"scheme": {**_MINIMIZATION, "factors": _factors(n)}},
    ),
    Limit("GenerateRandomizationList", "scheme.ratio", "100", (100, 10**6), lambda n: {"scheme.ratio": [1, n]}),
    count("GenerateRandomizationList", "scheme.blockSizes[0]", 1_000),
    value("GenerateRandomizationList", "subjects", "50,000", 25_001, INT_MAX),
    # Planning.
    count("SizeMeans", "n", 10**7, 1),
    value("SizeMeans", "effect", "10,000,000", 0.046, 1e-9),
    count("SizeExactProportions", "n", 20_000, 1, power=None),
    value("SizeExactProportions", "p1", "4,000", 0.24, 0.200001),
    count("SimulatePower", "n", 10**7),
    count("SimulatePower", "trials", 2 * 10**6),
    count("SimulatePower", "reestimation.n", 10**7),
    count("SimulatePower", "reestimation.maxN", 10**7),
    count("EstimateProportion", "n", 10**7),
    count("CompareProportions", "treatmentN", 10**7),
    count("CompareProportions", "controlN", 10**7),
    count("ComputeCoverage", "n", 10_000),
    length("ComputeCoverage", "rates", 10_000, 0.5),
    length("UpdateBetaBinomial", "thresholds", 100, 0.5),
    count("UpdateBetaBinomial", "n", 10**7),
    count("UpdateBetaBinomial", "futureN", 100_000),
    count("UpdateNormal", "n", 10**7),
    count("UpdateNormal", "futureN", 10**7),
    count("UpdateGammaPoisson", "events", 10**7),
    count("UpdateGammaPoisson", "futureEvents", 10**9),
    value("UpdateGammaPoisson", "futureExposure", "1,000,000,000", 4e9, 1e12),
    # Fixed samples.
    count("SizeNonInferiority", "nControl", 10**7, 2),
    count("InferNonInferiority", "intentionToTreat.control.n", 10**7),
    value("InferNonInferiority", "intentionToTreat.control.n", "500,000", 500_001, 10**7, 2),
    length("InferFactorial", "neither.values", 20_000, float, 1),
    count("ComputeCrossoverSquare", "treatments", 26),
    length("EvaluateCrossover", "sequences", 200, "AB"),
    count("InferCrossover", "outcomes[0].period", 26),
    length(
        "InferCrossover",
        "outcomes",
        20_000,
        lambda place: {"subject": str(place), "period": 1, "treatment": "A", "outcome": 1},
    ),
    Limit(
        "InferCrossover",
        "outcomes",
        "26",
        (27, 20_000),
        lambda n: {"outcomes": [{"subject": f"{k}", "period": 1, "treatment": f"{k}", "outcome": 1} for k in range(n)]},
    ),
    length("InferMetaAnalysis", "studies", 500, {"estimate": 1, "standardError": 1}, 1),
    count("InferMetaAnalysis", "studies[0].treatmentN", 10**7),
    count("InferMetaAnalysis", "studies[0].controlN", 10**7),
]
