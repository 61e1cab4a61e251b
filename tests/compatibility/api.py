"""The API's promises: the protos as `buf breaking` reads them, and routes, JSON names and error reasons as lines."""

import importlib
import json
import pkgutil
import subprocess
import sys
import tempfile
from pathlib import Path

from google.protobuf.descriptor_pb2 import FileDescriptorSet

import stagewise.v1
from stagewise.service.api import errors
from stagewise.service.api.registry import all_rpcs
from stagewise.service.transports.routes import Route
from tests.compatibility.promises import FOLDER

IMAGE = FOLDER / "protos.binpb"
# FILE is the strictest set of rules: generated code imports a message from the module of its file.
_CONFIG = {"version": "v2", "breaking": {"use": ["FILE"], "ignore": ["google"]}}


def lines():
    for rpc in all_rpcs().values():
        method, route = rpc.method, Route.of(rpc)
        yield f"rpc {method.full_name}: {method.input_type.full_name} -> {method.output_type.full_name}"
        yield f"route {route.verb} {route.path}: {method.name}, body {route.body or 'none'}"
    for reason, code in errors.REASONS.items():
        yield f"reason {reason}: {code.name}, HTTP {errors.ApiError(reason, '').http_status}"
    for file in _files():
        for enum in file.enum_types_by_name.values():
            yield from _enum(enum)
        for message in file.message_types_by_name.values():
            yield from _message(message)


def _message(message):
    yield f"message {message.full_name.removeprefix('stagewise.v1.')}: in {Path(message.file.name).name}"
    for field in message.fields:
        yield f"field {field.full_name.removeprefix('stagewise.v1.')}: {field.number}, {field.json_name}"
    for enum in message.enum_types:
        yield from _enum(enum)
    for nested in message.nested_types:
        yield from _message(nested)


def _enum(enum):
    return (f"value {enum.name}.{value.name}: {value.number}" for value in enum.values)


def _files():
    names = sorted(module.name for module in pkgutil.iter_modules(stagewise.v1.__path__))
    return [importlib.import_module(f"stagewise.v1.{name}").DESCRIPTOR for name in names if name.endswith("_pb2")]


def image():
    """Our protos, each after those that it imports."""
    files, seen = FileDescriptorSet(), set()

    def add(file):
        if file.name not in seen:
            seen.add(file.name)
            for imported in file.dependencies:
                add(imported)
            file.CopyToProto(files.file.add())

    for file in _files():
        add(file)
    return files


def write_image():
    IMAGE.write_bytes(image().SerializeToString(deterministic=True))


def buf_breaks(current):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "new.binpb").write_bytes(current.SerializeToString())
        buf = Path(sys.executable).with_name("buf")
        command = [buf, "breaking", "new.binpb", "--against", IMAGE, "--config", json.dumps(_CONFIG)]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode in (0, 100), done.stderr  # 100 is for findings
    return done.stdout.splitlines()
