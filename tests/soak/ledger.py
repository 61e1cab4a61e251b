"""What clients were told, and its comparison with what the store holds."""

from collections import Counter, defaultdict

import sqlalchemy as sa
from google.protobuf.json_format import ParseDict

from stagewise.service.api.decoding import from_json
from stagewise.service.api.dispatcher import Dispatcher, Origin
from stagewise.service.audit.replay import replay
from stagewise.service.settings import Settings
from stagewise.storage import audit_verification, schema
from stagewise.storage.accounts import Account, Role
from stagewise.v1.plan_pb2 import ClosedResult

_AUDITED = (
    "trial.create",
    "observations.record",
    "observations.import",
    "observations.correct",
    "look.run",
    "look.release",
    "allocations.record",
)


class Ledger:
    """A receipt must count its whole batch. One for less would mean that an earlier attempt had stored a part."""

    def __init__(self):
        self.trials, self.versions, self.looks, self.releases, self.allocations = {}, {}, {}, {}, {}
        self._actions, self._receipts = defaultdict(list), []

    def created(self, trial):
        self.trials[trial,] = ()
        self._actions[trial].append("trial.create")

    def recorded(self, trial, batch, receipt):
        self._store(trial, batch, 1, receipt.get("recordedCount"), "observations.record")

    def imported(self, trial, batch, receipt):
        self.recorded(trial, batch, receipt)
        self._actions[trial].append("observations.import")

    def corrected(self, trial, batch, receipt):
        self._store(trial, batch, 2, receipt.get("changedCount"), "observations.correct")

    def looked(self, trial, look):
        self.looks[trial, look["number"]] = look["recommendation"], ParseDict(look["closed"], ClosedResult())
        self._actions[trial].append("look.run")

    def released(self, trial, look):
        self.releases[trial, look["number"]] = look["release"]["decision"]
        self._actions[trial].append("look.release")

    def allocated(self, trial, answer):
        self.allocations[trial, answer["subject"]] = answer["number"], answer["arm"], answer["kit"]
        self._actions[trial].append("allocations.record")

    def _store(self, trial, batch, version, counted, action):
        self.versions.update({(trial, item["subject"], version): (item["arm"], item["value"]) for item in batch})
        self._actions[trial].append(action)
        self._receipts.append((trial, len(batch), counted))

    def problems(self, database):
        """Empty when the store holds what was acknowledged, once, and nothing else."""
        found = [
            f"receipt: {counted} of {size} in {trial}" for trial, size, counted in self._receipts if counted != size
        ]
        actions = Counter((trial, action) for trial, done in self._actions.items() for action in done)
        with database.read() as connection:
            stored = _stored(connection)
            found += [f"audit chain: {problem}" for problem in audit_verification.verify(connection).problems]
        told = {
            "trial": self.trials,
            "observation": self.versions,
            "look": self.looks,
            "release": self.releases,
            "allocation": self.allocations,
            "audit entry": actions,
        }
        for kind, wanted in told.items():
            held = stored[kind]
            found += [f"{kind} lost: {key}" for key in wanted.keys() - held.keys()]
            found += [f"{kind} never acknowledged: {key}" for key in held.keys() - wanted.keys()]
            found += [f"{kind} changed: {key}" for key in wanted.keys() & held.keys() if wanted[key] != held[key]]
        for (trial,) in self.trials:
            numbers = sorted(number for (own, _), (number, *_) in self.allocations.items() if own == trial)
            if numbers != list(range(1, len(numbers) + 1)):
                found.append(f"allocation numbers doubled or skipped in {trial}")
            if numbers and not _allocations_replay(database, trial):
                found.append(f"allocations do not replay in {trial}")
            looks = replay(database, trial)
            found += [
                f"look does not replay: {trial} {look.number}" for look in looks if look.failure or look.differences
            ]
        return found


def _stored(connection):
    def rows(table):
        return connection.execute(sa.select(table)).all()

    arms = {(row.trial, row.sequence): row.arm for row in rows(schema.allocations)}
    return {
        "trial": {(row.id,): () for row in rows(schema.trials)},
        "observation": {
            (row.trial, row.subject, row.version): (row.fields["arm"], row.fields["value"])
            for row in rows(schema.observations)
        },
        "look": {
            (row.trial, row.number): (row.recommendation, ParseDict(row.closed, ClosedResult()))
            for row in rows(schema.looks)
        },
        "release": {(row.trial, row.look): row.decision for row in rows(schema.releases)},
        "allocation": {
            (row.trial, row.subject): (row.number, arms.get((row.trial, row.number)), row.kit)
            for row in rows(schema.randomized_subjects)
        },
        "audit entry": Counter((row.trial, row.action) for row in rows(schema.audit_entries) if row.action in _AUDITED),
    }


def _allocations_replay(database, trial):
    origin = Origin(transport="test", identity=Account("ledger", Role.STATISTICIAN), own_trial=trial)
    fields = {"parent": f"trials/{trial}"}
    return Dispatcher(database, Settings()).call("ReplayRandomization", origin, lambda m: from_json(fields, m)).matches
