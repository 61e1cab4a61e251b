import sys
import types

import click
import pytest
from google.protobuf.descriptor_pb2 import FieldDescriptorProto, FileDescriptorSet

from stagewise.service.api import errors
from tests.compatibility import api, command_line, library
from tests.compatibility.promises import Snapshot, breaks, update
from tests.compatibility.surfaces import SNAPSHOTS

LIBRARY = """
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple, Protocol

class Side(Enum):
    UPPER = 1

class Cache(Protocol):
    def get(self, key): ...

class Pair(NamedTuple):
    lower: float

@dataclass(kw_only=True)
class Design:
    n: int
    @property
    def size(self): ...
    def drift(self, effect): ...

@dataclass(kw_only=True)
class Hidden:
    bias: float

@dataclass(kw_only=True)
class Result:
    p: float
    more: tuple[Hidden, ...] | None

def infer(design: Design, seed=1, *, level=0.95) -> Result: ...

__all__ = ["Side", "Cache", "Pair", "Design", "Result", "infer"]
"""


@pytest.mark.parametrize("snapshot", SNAPSHOTS, ids=str)
def test_what_was_promised_still_holds(snapshot):
    assert snapshot.breaks() == [], "these changes would break callers"
    assert snapshot.additions() == [], "these additions are compatible: run `make snapshots`"


def test_buf_finds_no_break_in_the_protos():
    assert api.buf_breaks(api.image()) == []


def test_buf_finds_each_kind_of_break():
    image = FileDescriptorSet.FromString(api.IMAGE.read_bytes())
    files = {file.name.removeprefix("stagewise/v1/"): file for file in image.file}
    trial = next(message for message in files["trial.proto"].message_type if message.name == "Trial")
    fields = {field.name: field for field in trial.field}
    fields["look_count"].type = FieldDescriptorProto.TYPE_INT64
    fields["title"].json_name = "heading"
    trial.field.remove(fields["creator"])
    trial.field.add(name="harmless", number=99, type=FieldDescriptorProto.TYPE_BOOL)
    del files["monitoring_service.proto"].service[0].method[0]
    found = "\n".join(api.buf_breaks(image))
    assert all(word in found for word in ("look_count", "heading", "creator", "CreateTrial"))
    assert "harmless" not in found


def test_a_changed_route_or_reason_is_a_break(monkeypatch):
    before = set(api.lines())
    monkeypatch.setitem(errors.REASONS, "NOT_ENOUGH_DATA", errors.REASONS["NOT_FOUND"])
    rule = api.Route.of
    monkeypatch.setattr(api.Route, "of", lambda rpc: rule(api.all_rpcs()["GetTrial"] if rpc.name == "RunLook" else rpc))
    assert breaks(before, set(api.lines())) == [
        "Removed or changed: reason NOT_ENOUGH_DATA: FAILED_PRECONDITION, HTTP 400",
        "Removed or changed: route POST /v1/trials/{trial}/looks:run: RunLook, body *",
    ]


def test_which_changes_to_a_command_are_breaks():
    def lines(*more, flag="--role", choices=("edc", "admin"), default="90d"):
        options = [click.Option([flag], type=click.Choice(choices)), click.Option(["--expires"], default=default)]
        return set(command_line.of_command("x", click.Command("x", params=[click.Argument(["name"]), *options, *more])))

    for compatible in (lines(click.Option(["--new"])), lines(choices=("edc", "admin", "new"))):
        assert compatible > lines() and breaks(lines(), compatible) == []
    demanding = lines(click.Option(["--new"], required=True)), lines(click.Argument(["new"]))
    for broken in (*demanding, lines(flag="--kind"), lines(choices=("edc",)), lines(default="30d")):
        assert breaks(lines(), broken)


@pytest.mark.parametrize(
    ("old", "new", "is_break"),
    [
        ("level=0.95", "level=0.95, threads=1", False),
        ("    p: float", "    p: float\n    q: float", False),
        ("    n: int", "    n: int\n    m: int = 0", False),
        ("UPPER = 1", "UPPER = 1\n    LOWER = 2", False),
        ("level=0.95", "level=0.9", True),
        ("level=0.95", "confidence=0.95", True),
        ("level=0.95", "level=0.95, threads", True),
        ("seed=1, *", "*, seed=1", True),
        ("seed=1", "threads=1, seed=1", True),
        ("-> Result", "-> Pair", True),
        ("    p: float", "    q: float", True),
        ("    bias: float", "    error: float", True),
        ("    n: int", "    n: int\n    m: int", True),
        ("lower: float", "lower: float\n    upper: float", True),
        ("UPPER = 1", "HIGHER = 1", True),
        ("key): ...", "key): ...\n    def put(self): ...", True),
        ("def size", "def total", True),
        ("self, effect", "self, effect, sd", True),
        (', "infer"', "", True),
    ],
)
def test_which_changes_to_the_library_are_breaks(old, new, is_break, monkeypatch):
    def lines(source):
        monkeypatch.setitem(sys.modules, "package.family", module := types.ModuleType("package.family"))
        exec(source, vars(module))
        return set(library.lines(module))

    before, after = lines(LIBRARY), lines(LIBRARY.replace(old, new))
    assert before != after and bool(breaks(before, after)) == is_break


def test_the_update_adds_and_refuses_to_drop(tmp_path):
    current = ["a: 1"]
    snapshot = Snapshot(tmp_path / "x.txt", lambda: current)
    update([snapshot])
    current.append("b: 2")
    update([snapshot])
    current[0] = "a: 3"
    with pytest.raises(SystemExit, match="Removed or changed: a: 1"):
        update([snapshot])
    assert snapshot.kept() == {"a: 1", "b: 2"}
