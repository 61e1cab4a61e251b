"""A real server refuses what is past each stated limit, under a cap on memory and time, and then still answers."""

import ast
import base64
import inspect
import json
from contextlib import nullcontext
from pathlib import Path

import pytest
import sqlalchemy as sa

from stagewise import engine
from stagewise.engine.rank.null import null_law
from stagewise.service.api.decoding import from_json
from stagewise.service.api.dispatcher import Dispatcher, Origin
from stagewise.service.api.errors import ApiError
from stagewise.service.files import limits as file_limits
from stagewise.service.settings import Settings
from stagewise.storage.accounts import Account, Role
from stagewise.storage.schema import audit_entries
from stagewise.v1.imports_pb2 import ReadFileColumnsRequest
from tests.soak.inputs import stated
from tests.soak.inputs.bombs import FILES, MIB, SLOW
from tests.soak.inputs.calls import on_the_wire, over_grpc, over_rest
from tests.soak.inputs.computations import patched
from tests.soak.inputs.limit_cases import INT_MAX, LIMITS
from tests.soak.inputs.mutation import changed
from tests.soak.inputs.records import Records
from tests.soak.inputs.target import running
from tests.soak.scale import scaled
from tests.support.clients import http_request
from tests.support.pages import signed_in

# Processor seconds and MiB of growth. A file has to be read as far as its limit.
REQUEST_CAPS, FILE_CAPS = (10, 400), (40, 1_200)
PATIENT = 300


_SECRETS = tuple("whsec_" + base64.b64encode(bytes(size)).decode() for size in (65, MIB))
# What the comments' bounds leave out: the RPC and field, its limit, and values past it.
STORED = [
    ("RecordObservations", "observations", 100_000, ([{}] * 100_001, [{}] * 200_000)),
    ("CorrectObservations", "observations", 100_000, ([{}] * 100_001, [{}] * 200_000)),
    ("CreateWebhook", "webhook.secret", 64, _SECRETS),
]


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    with running("sqlite", tmp_path_factory.mktemp("limits"), provider=True) as target:
        yield target


@pytest.fixture(params=["sqlite", "postgresql"])
def either(request, target, tmp_path):
    with nullcontext(target) if request.param == "sqlite" else running(request.param, tmp_path) as chosen:
        yield chosen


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
    with pytest.raises(engine.LimitError, match="110,000,000"):  # No RPC asks for a whole law of two stages.
        null_law([(100, 100), (200, 200)])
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


def test_each_bound_in_the_protos_comments(target):
    """Each field is set just past its bound in one valid request after another, until it is refused for that."""
    waiting, shown = stated.bounds(), 0
    assert waiting >= stated.OTHERWISE, "a comment has changed"
    waiting -= stated.OTHERWISE
    for name, token, request in stated.requests(target):
        for field, path, bound, just, far in stated.trials(name, request):
            if (key := stated.key(field, bound)) not in waiting:
                continue
            status, words = over_rest(target, token, name, changed(request, [(path, just)]), PATIENT)
            if status == 400 and field.json_name in words and bound in stated.numbers_in(words):
                # A query string holds less than a body, so the far one goes by gRPC.
                assert field.json_name in refusal(target, token, name, changed(request, [(path, far)]), "grpc")
                waiting.remove(key)
                shown += 1
    assert not waiting, "enforce each of these, or add a request that it applies to"
    target.assert_sound(f"{shown} bounds in the protos' comments, each also far past")


def test_calls_on_the_store(either):
    target, records = either, Records(either)
    for name, field, limit, past in STORED:
        token, request = records.request(name)
        for value, transport in zip(past, ("rest", "grpc"), strict=True):
            words = refusal(target, token, name, patched(request, {field: value}), transport)
            assert limit in stated.numbers_in(words) and field.split(".")[-1] in words, (name, words)
    api, own = records.statistician, {"parent": f"accounts/{records.name}", "secret": records.statistician.token}
    for _ in range(100 - len(api.ListTokens(parent=own["parent"])["tokens"])):
        api.CreateToken(**own)
    assert "100 live tokens" in refusal(target, api.token, "CreateToken", own, "rest")
    trial = records.trial()
    hooks = [{"parent": trial, "webhook": {"url": f"{target.outside}/{number}"}} for number in range(11)]
    for request in hooks[:10]:
        api.CreateWebhook(**request)
    assert "10 webhooks" in refusal(target, api.token, "CreateWebhook", hooks[10], "grpc")
    api.RecordObservations(
        parent=trial, observations=[{"subject": str(n), "arm": "control", "value": 1} for n in range(1_001)]
    )
    assert len(api.ListObservations(parent=trial, pageSize=INT_MAX)["observations"]) == 1_000
    _lengthen_audit_trail(target.database, trial.removeprefix("trials/"), 100_001)
    assert "100,000 entries" in refusal(target, api.token, "ExportAuditEntries", {"parent": trial}, "rest")
    target.assert_sound(f"{len(STORED) + 4} limits of calls on {target.store}")


def _lengthen_audit_trail(database, trial, count):
    """With copies of its first entry, as so many real ones take minutes."""
    numbers = sa.select(sa.literal(1_000).label("n")).cte(recursive=True)
    numbers = numbers.union_all(sa.select(numbers.c.n + 1).where(numbers.c.n < 1_000 + count))
    copied = [numbers.c.n if column.name == "sequence" else column for column in audit_entries.c]
    rows = sa.select(*copied).join_from(audit_entries, numbers, audit_entries.c.sequence == 1)
    with database.write(trial) as connection:
        connection.execute(
            audit_entries.insert().from_select(audit_entries.c, rows.where(audit_entries.c.trial == trial))
        )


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
    for path, headers in [
        ("/v1/trials?" + "a" * 2**16, {}),
        ("/v1/trials", {"A": "a" * (2**14 + 1)}),
        ("/v1/trials", {f"A{number}": "a" for number in range(65)}),
    ]:
        with target.capped("head", *REQUEST_CAPS):
            status, _, answer = http_request(target.http, "GET", path, None, headers)
        target.note("head", status)
        assert "64 KiB of URL, and 64 headers of 16 KiB" in json.loads(answer)["error"]["message"]
    target.assert_sound("Oversized requests")


def test_the_size_of_forms(target):
    visitor = signed_in(target, "statistician", "demo-lymphoma", name="typist")
    password = {"action": "password", "secret": target.token("statistician", name="typist")}
    for path, form, says in [
        (
            "analysis/crossover",
            {"outcomes": "subject,period,treatment,outcome\n" + "1,1,A,1\n" * 20_001},
            "20,000 rows",
        ),
        ("trials/demo-lymphoma/enter", {"observations": "1\n" * 2_000_000}, "1,000,000 values"),
        ("trials/demo-lymphoma/enter", {"observations": "1" * 8 * MIB}, "8 MiB"),
        ("trials/demo-lymphoma/upload/outcomes", {str(number): "" for number in range(1_000_000)}, "10,000 fields"),
        ("accounts/typist", password | dict.fromkeys(("password", "again"), ("abcde" * 52)[:257]), "256 characters"),
        ("accounts/typist", password | dict.fromkeys(("password", "again"), "abcde" * 2**19), "256 characters"),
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
