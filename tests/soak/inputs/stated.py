"""The upper bounds that the protos' comments state for requests' fields, and values past them."""

import functools
import json
import operator
import re
from importlib import resources

from google.protobuf.descriptor import FieldDescriptor

from stagewise.service.api.registry import all_rpcs
from tests.soak.inputs.computations import computations, patched
from tests.soak.inputs.limit_cases import INT_MAX
from tests.soak.inputs.records import DEMOS, Records

COMMENTS = json.loads((resources.files("stagewise.v1") / "comments.json").read_text())
_NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?"
_BOUND = re.compile(rf"(?:up to|at most|\d to|, to|rates to) ({_NUMBER})|({_NUMBER})(?: in all\b| at most)", re.I)
_PAIRED = {"layout": "PLANNING_LAYOUT_PAIRED"}
_QUADRATIC = {"design.errorFunction": "CONDITIONAL_ERROR_FUNCTION_QUADRATIC"}
# Changes to an RPC's second example, or else its first, after which another field applies.
_VARIANTS = {
    "ComputeAdaptive": [_QUADRATIC],
    "SimulateRandomization": [{"schemes": [{"procedure": "RANDOMIZATION_PROCEDURE_BIASED_COIN"}]}],
    "SizeMeans": [_PAIRED],
    "SizePrecision": [{**_PAIRED, "rate": None, "sd": 1}],
}
OTHERWISE = {
    # Not bounds on the request.
    "ComputeCoverageRequest.rates 0.998",
    "EvaluateRankRequest.replicates 100000",
    # On a total or a product, or in need of another field to match: see LIMITS.
    "ComputeBayesianRequest.population_size 100000",
    "CrossoverOutcome.treatment 26",
    "InferGroupSequentialFromDataRequest.stages 200000",
    "InferPermutationRequest.permutations 5000000",
    "InferPermutationRequest.stages 2000",
    "RankAlternative.pilot 10000",
    "SimulateDoseFindingRequest.replicates 50",
    "SimulatePermutationRequest.permutations 10000000",
    "SimulatePermutationRequest.trials 100000000000",
    "SimulateRandomizationRequest.schemes 1000",
    "SizeExactProportionsRequest.n 20000",
    # See the tests of calls on the store, and of files.
    "CreateWebhookRequest.webhook 10",
    "RecordObservationsRequest.observations 100000",
    "Webhook.secret 64",
    *(f"{name}Request.file 32" for name in ("ImportAllocations", "ImportObservations", "ReadFileColumns")),
}


def key(field, bound):
    return f"{field.containing_type.name}.{field.name} {bound:.12g}"


def bounds():
    """Of every field that a request can hold. A page's size is cut down, and not refused."""
    fields = {field for rpc in all_rpcs().values() for field, _ in _fields_within(rpc.method.input_type)}
    return {key(field, bound) for field in fields if field.name != "page_size" for bound in _bounds_of(field)}


def requests(target):
    """Each RPC's name, with a token and a request that is valid but for the field to be tried."""
    records = Records(target)
    token = records.statistician.token
    for name, rpc in all_rpcs().items():
        if rpc.stateless:
            examples = computations()[name]
            variants = [patched(examples[:2][-1], patch) for patch in _VARIANTS.get(name, [])]
            yield from ((name, token, request) for request in examples + variants)
        else:
            yield name, *records.request(name)
    token, request = records.request("ImportObservations")
    yield "ImportObservations", token, patched(request, {"mapping.filters": [{"column": "y", "values": ["2"]}]})
    plan = next(demo.trial["plan"] for demo in DEMOS.values() if "endpoint" in demo.trial["plan"])
    trial = records.trial(plan=patched(plan, {"endpoint.stratified": True}))
    yield (
        "RecordObservations",
        token,
        {"parent": trial, "observations": [{"subject": "1", "arm": "control", "value": 1}]},
    )


def trials(name, request):
    """A field, its path and bound, and values just past and far past that."""
    for field, path in _fields_within(all_rpcs()[name].method.input_type, request):
        present = functools.reduce(operator.getitem, path[:-1], request).get(path[-1])
        for bound in _bounds_of(field):
            yield from ((field, path, bound, *pair) for pair in _values_past(field, bound, present))


def numbers_in(text):
    return {float(number.replace(",", "")) for number in re.findall(_NUMBER, text)}


def _bounds_of(field):
    found = (float("".join(groups).replace(",", "")) for groups in _BOUND.findall(COMMENTS.get(field.full_name, "")))
    return sorted(set(found) - {INT_MAX})


def _fields_within(descriptor, request=None, path=()):
    """Each field with its path. Given a request, only those whose message it holds."""
    for field in descriptor.fields:
        place = (*path, field.json_name)
        yield field, place
        if field.message_type and field.message_type.full_name.startswith("stagewise."):
            if request is None:
                yield from _fields_within(field.message_type, None, place)
            elif present := request.get(field.json_name):
                inner = (present[-1], (*place, len(present) - 1)) if field.is_repeated else (present, place)
                yield from _fields_within(field.message_type, *inner)


def _single_values(field, bound):
    if field.type == FieldDescriptor.TYPE_STRING and bound < 10**6:
        yield "x" * int(bound + 1), "x" * 2**20
    elif field.type == FieldDescriptor.TYPE_INT32 and bound < INT_MAX:
        yield int(bound + 1), INT_MAX
    elif field.type == FieldDescriptor.TYPE_DOUBLE:
        yield bound * (1 + 1e-7), 1e308


def _values_past(field, bound, present):
    """Pairs of a value just past the bound and one far past it. For a list, it may bound the length or the items."""
    if not field.is_repeated:
        yield from _single_values(field, bound)
        return
    plain = {FieldDescriptor.TYPE_STRING: "a", FieldDescriptor.TYPE_MESSAGE: {}, FieldDescriptor.TYPE_DOUBLE: 0.5}
    items = present or [plain.get(field.type, 1)]
    if 1 < bound <= 20_000:
        yield items[-1:] * int(bound + 1), items[-1:] * max(2_000, 2 * int(bound))
    for just, far in _single_values(field, bound):
        yield [*items[:-1], just], [*items[:-1], far]
