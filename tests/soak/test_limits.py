"""A real server refuses what is past each stated limit, under a cap on memory and time, and then still answers."""

import ast
import base64
import inspect
import json
from pathlib import Path

import pytest

from stagewise import engine
from stagewise.service.api.decoding import from_json
from stagewise.service.api.dispatcher import Dispatcher, Origin
from stagewise.service.api.errors import ApiError
from stagewise.service.files import limits as file_limits
from stagewise.service.settings import Settings
from stagewise.storage.accounts import Account, Role
from stagewise.v1.imports_pb2 import ReadFileColumnsRequest
from tests.soak.inputs.bombs import FILES, MIB, SLOW
from tests.soak.inputs.calls import on_the_wire, over_grpc, over_rest
from tests.soak.inputs.computations import patched
from tests.soak.inputs.limit_cases import INT_MAX, LIMITS
from tests.soak.inputs.records import Records
from tests.soak.inputs.target import running
from tests.soak.scale import scaled
from tests.support.clients import http_request, refused
from tests.support.pages import signed_in

# Processor seconds and MiB of growth. A file has to be read as far as its limit.
REQUEST_CAPS, FILE_CAPS = (10, 400), (40, 1_200)
PATIENT = 300


def _text(longest):
    return longest, ("x" * (longest + 1), "x" * 4 * MIB)


def _count(most):
    return most, (most + 1, INT_MAX)


# The RPC and field, its limit, and values past it.
STORED = [
    ("CreateTrial", "trialId", *_text(63)),
    ("CreateTrial", "trial.title", *_text(200)),
    ("CreateTrial", "trial.plan.binary.stages.1.n", *_count(10_000)),
    ("RecordObservations", "requestId", *_text(200)),
    ("RecordObservations", "observations.0.subject", *_text(100)),
    ("RecordObservations", "observations", 100_000, ([{}] * 100_001, [{}] * 200_000)),
    ("CorrectObservations", "reason", *_text(1_000)),
    ("PauseTrial", "reason", *_text(1_000)),
    ("ReleaseLook", "reason", *_text(1_000)),
    ("ReleaseLook", "meaning", *_text(200)),
    ("ImportObservations", "fileName", *_text(255)),
    ("ImportObservations", "mapping.strata", 20, (["arm"] * 21, ["arm"] * 20_000)),
    ("ExploreNextLook", "effects", 50, ([1] * 51, [1] * 20_000)),
    ("ExploreNextLook", "addedSubjects", *_count(10_000)),
    ("ExportKits", "kitsPerArm", *_count(10_000)),
    ("CreateWebhook", "webhook.url", 2_000, tuple(f"https://hooks.invalid/{'x' * size}" for size in (1_979, MIB))),
    ("CreateAccount", "accountId", *_text(100)),
    ("CreateToken", "lifetimeDays", *_count(730)),
    ("RotateToken", "overlapSeconds", *_count(604_800)),
    ("StartOperation", "clientData", *_text(65_536)),
]


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    with running("sqlite", tmp_path_factory.mktemp("limits")) as target:
        yield target


def refusal(target, token, name, request, transport, caps=REQUEST_CAPS):
    data = on_the_wire(name, request) if transport == "grpc" else None
    with target.capped(f"{name} with {request!a:.300}", *caps):
        status, words = (
            over_grpc(target, token, name, data, PATIENT) if data else over_rest(target, token, name, request, PATIENT)
        )
    target.note(name, status)
    assert status == 400, (name, status)
    return words


def test_designs_and_analyses(target):
    token = target.token("statistician")
    for number, limit in enumerate(LIMITS):
        for place, request in enumerate(limit.requests()):
            words = refusal(target, token, limit.rpc, request, ("rest", "grpc")[(number + place) % 2])
            assert words.startswith(f"{limit.field} ") and limit.says in words, (limit.label, words)
    target.assert_sound(f"{len(LIMITS)} limits of designs and analyses")


def test_each_limit_in_the_engine_has_a_case(monkeypatch):
    """A limit is a line that makes a LimitError, or that passes `limit` to a check."""
    root, reached = Path(engine.__file__).parent, set()

    def noting(self, *arguments):
        frame = inspect.currentframe()
        while frame := frame.f_back:
            reached.add((frame.f_code.co_filename, frame.f_lineno))
        engine.InputError.__init__(self, *arguments)

    monkeypatch.setattr(engine.LimitError, "__init__", noting)
    dispatcher, origin = (
        Dispatcher(None, Settings()),
        Origin(transport="test", identity=Account("a", Role.STATISTICIAN)),
    )
    for limit in LIMITS:
        request = limit.requests()[0]
        with pytest.raises(ApiError):
            dispatcher.call(limit.rpc, origin, lambda message, request=request: from_json(request, message))
    sites = [
        (path, node)
        for path in root.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Call)
        and (
            getattr(node.func, "id", "") == "LimitError"
            or (ast.unparse(node.func).endswith("count") and "limit=" in ast.unparse(node))
        )
    ]
    missing = {
        f"{path.relative_to(root)}: {ast.unparse(node.args[0])}"
        for path, node in sites
        if not any((str(path), line) in reached for line in range(node.lineno, node.end_lineno + 1))
    }
    print(f"{len(sites)} limits in the engine's source, of which {len(missing)} lie behind another")
    assert missing == BEHIND_ANOTHER, "give the new limit a case in LIMITS"


# These end a search that an earlier limit's estimate has let through, so no request is known to reach them.
BEHIND_ANOTHER = {"binary/search.py: 'p1'", "group_sequential/size.py: 'design.power'"}


@pytest.mark.parametrize("store", ["sqlite", "postgresql"])
def test_calls_on_the_store(store, tmp_path):
    with running(store, tmp_path) as target:
        records = Records(target)
        for name, field, limit, past in STORED:
            token, request = records.request(name)
            # A query string holds less than a body, so the far one goes by gRPC.
            for value, transport in zip(past, ("rest", "grpc"), strict=True):
                words = refusal(target, token, name, patched(request, {field: value}), transport)
                assert f"{limit:,}" in words and field.split(".")[-1] in words, (name, words)
        api, own = records.statistician, {"parent": f"accounts/{records.name}", "secret": records.statistician.token}
        for _ in range(100 - len(api.ListTokens(parent=own["parent"])["tokens"])):
            api.CreateToken(**own)
        with refused("LIMIT_EXCEEDED", "100 live tokens"):
            api.CreateToken(**own)
        trial = records.trial()
        api.RecordObservations(
            parent=trial, observations=[{"subject": str(n), "arm": "control", "value": 1} for n in range(1_001)]
        )
        assert len(api.ListObservations(parent=trial, pageSize=INT_MAX)["observations"]) == 1_000
        target.assert_sound(f"{len(STORED) + 2} limits of calls on {store}")


def _field(number, content):
    """One field of the wire format, with a length of four bytes."""
    size = len(content)
    return bytes([number << 3 | 2, *(size >> shift & 127 | 128 for shift in (0, 7, 14)), size >> 21]) + content


def test_the_size_of_requests(target):
    token, trial = target.token("statistician", "demo-lymphoma"), "trials/demo-lymphoma"
    search, upload = "/v1/design/binary:search", f"/v1/{trial}/observations:readColumns"
    for path, body, says in [
        (search, b" " * (8 * MIB + 1), "8 MiB"),
        (search, b" " * 100 * MIB, "8 MiB"),
        (upload, b" " * (44 * MIB + 1), "44 MiB"),
        (search, b"[" * 500_000, "nested too deeply"),
        (search, b'{"p0": ' + b"9" * 7 * MIB + b"}", "too long a number"),
        (search, b"[" + b"0," * 1_000_000 + b"0]", "1,000,000 values"),
        (upload, b'{"mapping": {"filters": [' + b"{}," * 14 * MIB + b"{}]}}", "1,000,000 values"),
    ]:
        with target.capped(says, *REQUEST_CAPS):
            status, _, answer = http_request(target.http, "POST", path, body, {"Authorization": f"Bearer {token}"})
        target.note(says, status)
        assert says in json.loads(answer)["error"]["message"]
    mapping = ReadFileColumnsRequest.DESCRIPTOR.fields_by_name["mapping"]
    empty_filter = bytes([mapping.message_type.fields_by_name["filters"].number << 3 | 2, 0])
    for name, data, says in [
        ("SearchBinary", bytes(8 * MIB + 1), "8 MiB"),
        ("ReadFileColumns", bytes(44 * MIB + 1), "44 MiB"),
        ("ReadFileColumns", _field(mapping.number, empty_filter * 1_000_000), "1,000,000 values"),
        ("ReadFileColumns", _field(mapping.number, empty_filter * 4_000_000), "1,000,000 values"),
        ("ReadFileColumns", _field(mapping.number, empty_filter * 21 * MIB), "8 MiB"),
        ("SearchBinary", b"\x78\x01" * 4_000_000, "unknown field"),
    ]:
        with target.capped(f"{name} {says}", *REQUEST_CAPS):
            status, words = over_grpc(target, token, name, data, PATIENT)
        target.note(says, status)
        assert says in words
    target.assert_sound("Oversized requests")


def test_the_size_of_forms(target):
    visitor = signed_in(target, "statistician", "demo-lymphoma")
    for path, form, says in [
        (
            "analysis/crossover",
            {"outcomes": "subject,period,treatment,outcome\n" + "1,1,A,1\n" * 20_001},
            "20,000 rows",
        ),
        ("trials/demo-lymphoma/enter", {"observations": "1\n" * 2_000_000}, "1,000,000 values"),
        ("trials/demo-lymphoma/enter", {"observations": "1" * 8 * MIB}, "8 MiB"),
    ]:
        with target.capped(f"{path} {says}", *REQUEST_CAPS):
            page = visitor.post(path, **form)
        target.note(path, page.status)
        assert page.status == 400 and says in page.text, page.text[:500]
    target.assert_sound("Oversized forms")


@pytest.mark.parametrize("name", [name for name in FILES if scaled(name not in SLOW, True)])
def test_files(target, name):
    says, make = FILES[name]
    token, data = target.token("edc", "demo-lymphoma"), make()
    request = {"parent": "trials/demo-lymphoma", "file": base64.b64encode(data).decode()}
    transport = "grpc" if list(FILES).index(name) % 2 else "rest"
    assert says in refusal(target, token, "ReadFileColumns", request, transport, FILE_CAPS)
    target.assert_sound(f"{name}, {len(data):,} bytes")


def test_each_limit_on_files_has_a_case():
    said = [says.split()[0] for says, _ in FILES.values()]
    for name, limit in vars(file_limits).items():
        if name.startswith("MAX_"):
            assert f"{limit // MIB if name.endswith('BYTES') else limit:,}" in said, f"give {name} a file in FILES"
