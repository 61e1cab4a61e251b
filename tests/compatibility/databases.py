"""The kept databases. Each folder of `kept/` is written once, and never changes after a release."""

import gzip
import json
import math
import sqlite3
import tempfile
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from stagewise.storage import migrations, schema
from stagewise.v1 import adaptive_pb2, dose_finding_pb2, endpoint_pb2, plan_pb2, randomization_pb2
from tests.support.clients import Refused
from tests.support.commands import succeeds
from tests.support.simon import outcome

FOLDER = Path(__file__).with_name("kept")

# What makes one trial another kind than the next: these messages' fields, and these enums' values.
_KIND_MESSAGES = (plan_pb2.Plan, adaptive_pb2.AdaptivePlan)
_KIND_ENUMS = (endpoint_pb2.Measure, dose_finding_pb2.DoseRule, randomization_pb2.RandomizationProcedure)


@dataclass(frozen=True)
class Kept:
    folder: Path

    def __str__(self):
        return self.folder.name

    @property
    def backup(self):
        return self.folder / "stagewise.backup"

    @cached_property
    def record(self):
        """`tokens` by role; and `reads`, `repeats` and `sequel`, each a list of [role, RPC, request, answer]."""
        return json.loads(gzip.decompress((self.folder / "answers.json.gz").read_bytes()))

    def copy(self, folder):
        """The URL of a copy of the SQLite file."""
        path = Path(folder, f"kept-{self}.db")
        path.write_bytes(gzip.decompress((self.folder / "stagewise.db.gz").read_bytes()))
        return f"sqlite:///{path}"

    def restore(self, url):
        succeeds(url, "restore", self.backup)
        return url

    def differences(self, service, part):
        """Where the service answers one part of the record otherwise than it once did."""
        for role, rpc, request, expected in self.record[part]:
            answer = ask(service, self.record["tokens"][role], rpc, request)
            where = f"{rpc} of {request.get('name') or request.get('parent')} as {role}: "
            yield from differences(expected, answer, where, exact=part != "sequel" and rpc != "AssessCorrections")

    def covers(self):
        with (
            tempfile.TemporaryDirectory() as folder,
            closing(sqlite3.connect(self.copy(folder).removeprefix("sqlite:///"))) as connection,
        ):

            def rows(query):
                return [row[0] for row in connection.execute(query)]

            tables = rows("SELECT name FROM sqlite_master WHERE type = 'table'")
            used = rows("SELECT definition FROM trials WHERE id IN (SELECT trial FROM looks)")
            used += rows("SELECT definition FROM randomizations")
            return {
                f"format {rows('SELECT version_num FROM alembic_version')[0]}",
                *(f"table {name}" for name in tables if rows(f"SELECT 1 FROM {name} LIMIT 1")),
                *(f"kind {name}" for name in _kinds() if any(f'"{name}"' in text for text in used)),
            }


def all_kept(folder=FOLDER):
    return [Kept(path) for path in sorted(folder.glob("[0-9]*"))]


def uncovered(kept):
    """What this release has, and none of these databases."""
    wanted = {f"table {name}" for name in schema.metadata.tables} | {f"kind {name}" for name in _kinds()}
    return sorted({f"format {migrations.formats()[-1]}", *wanted}.difference(*(item.covers() for item in kept)))


def _kinds():
    fields = [field.json_name for message in _KIND_MESSAGES for field in message.DESCRIPTOR.fields]
    return fields + [name for enum in _KIND_ENUMS for name, number in enum.items() if number]


def ask(service, token, rpc, request):
    answer = outcome(getattr(service.client_with(token), rpc), **request)
    return {"refused": answer.reason} if isinstance(answer, Refused) else answer


def differences(expected, found, path="", *, exact=True):
    """A field may have been added. What is computed anew, and not `exact`, may differ in its last digits."""
    if isinstance(expected, dict) and isinstance(found, dict):
        for key, value in expected.items():
            if key not in found:
                yield f"{path}{key} is missing{' from ' + str(found) if 'refused' in found else ''}"
            else:
                yield from differences(value, found[key], f"{path}{key}.", exact=exact)
    elif isinstance(expected, list) and isinstance(found, list) and len(expected) == len(found):
        for index, pair in enumerate(zip(expected, found, strict=True)):
            yield from differences(*pair, f"{path}{index}.", exact=exact)
    elif not exact and isinstance(expected, float) and isinstance(found, float):
        if not math.isclose(expected, found, rel_tol=1e-9, abs_tol=1e-14):
            yield f"{path[:-1]} was {expected!r} and is {found!r}"
    elif repr(expected) != repr(found):  # which tells 0.0 from -0.0, and 1 from True
        yield f"{path[:-1]} was {expected!r} and is {found!r}"
