"""Valid requests of every RPC, with extreme values, over both transports: no 5xx, hang or crash."""

import random

import pytest

from stagewise.service.api.registry import all_rpcs
from stagewise.service.transports.routes import Route
from stagewise.v1.plan_pb2 import Plan
from tests.soak.inputs import mutation
from tests.soak.inputs.calls import on_the_wire, over_grpc, over_rest
from tests.soak.inputs.computations import canonical, computations
from tests.soak.inputs.records import DEMOS, OUTBOUND, Records
from tests.soak.inputs.target import CALL_SECONDS, DEADLINE_SECONDS, running
from tests.soak.scale import SEED, scaled

RPCS = all_rpcs()
PATIENCE = scaled(1, 4)  # Some rank looks take seconds, and only the full run waits for them.


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def target(request, tmp_path_factory):
    with running(request.param, tmp_path_factory.mktemp("fuzz")) as target:
        yield target


def one_change(descriptor, request, draw):
    return draw.choice(list(mutation.changes(descriptor, request)))


def send_changed(target, token, name, request, chosen, draw):
    """The status and any refusal's words. Half go by REST, and of the rest one in four has its bytes damaged too."""
    request, way = mutation.changed(request, chosen), draw.choice(["rest"] * 4 + ["grpc"] * 3 + ["damaged"])
    label, damage = f"{name} by {way} with {mutation.described(chosen)}", random.Random(draw.random())
    with target.capped(label):
        if way == "rest" or (data := on_the_wire(name, request)) is None:
            status, message = over_rest(target, token, name, request)
        else:
            status, message = over_grpc(
                target, token, name, data if way == "grpc" else mutation.damaged_bytes(data, damage)
            )
    target.note(label, status)
    return status, message


def test_computations(target):
    token = target.token("statistician")
    for name, requests in computations().items():
        draw = random.Random(f"{SEED} {target.store} {name}")
        for request in requests:
            # This also loads its kernels, which is not to count against a later call.
            assert over_rest(target, token, name, request)[0] in (200, 504), (name, request)
            accepted, bounds, options = [], [], list(mutation.changes(RPCS[name].method.input_type, request))
            for _ in range(scaled(2, 20)):
                # Two random changes hardly ever pass the checks, so a second joins one that did.
                change = draw.choice(bounds or options)
                chosen = [*draw.sample(accepted, min(len(accepted), draw.randrange(2))), change]
                status, message = send_changed(target, token, name, request, chosen, draw)
                accepted += [change] if status != 400 else []
                bounds = [] if bounds else mutation.at_stated_bounds(change, message)
    counts = target.assert_sound(f"Changed designs and analyses on {target.store}")
    assert counts[200] > counts.total() / 10, "too few got past the checks"


def test_calls_on_the_store(target):
    for name, rpc in RPCS.items():
        if rpc.stateless:
            continue
        records, draw = Records(target), random.Random(f"{SEED} {target.store} {name}")
        token, request = records.request(name)
        for _ in range(scaled(3, 15)):
            chosen = [one_change(rpc.method.input_type, request, draw) for _ in range(draw.choice([1, 1, 2]))]
            status, _ = send_changed(target, token, name, request, chosen, draw)
            if status == 429 or (status in (200, 504) and Route.of(rpc).verb != "GET"):
                records = Records(target) if status == 429 else records
                token, request = records.request(name)
        status, answer = over_rest(target, token, name, request)
        assert status in (200, 429, 504) or name in OUTBOUND, (name, answer)
    target.assert_sound(f"Changed calls on {target.store}")


@pytest.mark.parametrize("demo", DEMOS.values(), ids=DEMOS)
def test_a_trial_with_an_extreme_plan_or_data_is_refused_or_runs_to_its_reports(target, demo):
    token, draw = target.token("statistician"), random.Random(f"{SEED} {target.store} {demo.id}")
    trial = canonical("CreateTrial", {"trial": demo.trial})["trial"]
    batches = [canonical("RecordObservations", {"observations": batch}) for batch in demo.batches]

    def passes(rpc, **request):
        with target.capped(step := f"{rpc} of {demo.id} with {label}", PATIENCE * CALL_SECONDS):
            status, _ = over_rest(target, token, rpc, request, PATIENCE * DEADLINE_SECONDS)
        target.note(step, status)
        return status == 200

    for number in range(scaled(2, 8)):
        name, plan, data = f"trials/{demo.id}-{number}", trial["plan"], batches
        if number % 2:
            chosen = [one_change(Plan.DESCRIPTOR, plan, draw)]
            plan = mutation.changed(plan, chosen)
        else:
            options = mutation.changes(RPCS["RecordObservations"].method.input_type, batches[0])
            chosen = [draw.choice([item for item in options if item[0][-1] in ("observations", "value")])]
            data = [mutation.changed(batch, chosen) for batch in batches]
        label = mutation.described(chosen)
        if not passes("CreateTrial", trialId=name.removeprefix("trials/"), trial={**trial, "plan": plan}):
            continue
        for look, batch in enumerate(data, 1):
            passes("RecordObservations", parent=name, **batch)
            passes("ExploreNextLook", parent=name)
            if not passes("RunLook", parent=name):
                break
            passes("GetClosedReport", name=f"{name}/looks/{look}", format="REPORT_FORMAT_HTML")
            passes("ReleaseLook", name=f"{name}/looks/{look}")
    target.assert_sound(f"Changed copies of {demo.id} on {target.store}")
