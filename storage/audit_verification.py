"""Checking the audit trail against its hashes, the records that it seals, and a checkpoint."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from stagewise.storage import audit_hashes
from stagewise.storage.audit import INSTALLATION, OPENING, Head
from stagewise.storage.schema import audit_entries

_BATCH = 5_000
_WRONG_TYPE = (KeyError, ValueError, TypeError, AttributeError)
_NO_ENTRIES = Head(0, audit_hashes.START)


@dataclass
class Verdict:
    """`heads` is each chain's last entry, which is what a checkpoint keeps. A problem quotes no closed data."""

    heads: dict[str, Head] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)

    def report(self, trial: str, problem: str) -> None:
        self.problems.append(f"{'Installation' if trial == INSTALLATION else f'Trial {trial}'}: {problem}.")


def verify(connection: sa.Connection, checkpoint: Mapping[str, Head] | None = None) -> Verdict:
    """The connection must hold one snapshot."""
    verdict, checkpoint = Verdict(), checkpoint or {}
    unsealed = audit_hashes.records(connection)
    announced: dict[str, str] = {}
    firsts: dict[str, str] = {}
    for trial in sorted(connection.scalars(sa.select(audit_entries.c.trial).distinct())):
        head, kept = _NO_ENTRIES, checkpoint.get(trial, _NO_ENTRIES)
        for entry in _chain(connection, trial):
            for problem in _faults(connection, head, entry):
                verdict.report(trial, problem)
            head = Head(entry["sequence"], entry["hash"])
            if head.sequence == kept.sequence and head != kept:
                verdict.report(trial, f"entry {head.sequence} or one before it was rewritten since the checkpoint")
            unsealed.discard((trial, entry["record"]))
            if trial != INSTALLATION:
                firsts.setdefault(trial, head.hash)
            elif entry["action"] == OPENING:
                opened, _, first = entry["detail"].partition(" ")
                announced.setdefault(opened, first)
        verdict.heads[trial] = head
    for trial in sorted(announced.keys() | firsts.keys()):
        if trial not in firsts:
            verdict.report(trial, "its whole trail was removed")
        elif announced.get(trial) != firsts[trial]:
            verdict.report(trial, "the installation's trail does not record this trail's first entry")
    for trial, kept in checkpoint.items():
        if (length := verdict.heads.get(trial, _NO_ENTRIES).sequence) < kept.sequence:
            verdict.report(trial, f"the trail ends at entry {length}, but the checkpoint has {kept.sequence}")
    for trial, record in sorted(unsealed):
        verdict.report(trial, f"the stored {record} has no entry")
    return verdict


def _chain(connection: sa.Connection, trial: str) -> Iterator[Mapping[Any, Any]]:
    """A time that cannot be read comes as None, and so fails its hash."""
    column = audit_entries.c
    raw_time = sa.type_coerce(column.created_at, sa.types.NullType()).label("created_at")
    query = sa.select(*(item for item in column if item is not column.created_at), raw_time)
    query = query.where(column.trial == trial).order_by(column.sequence).execution_options(yield_per=_BATCH)
    read_time = column.created_at.type.dialect_impl(connection.dialect).result_processor(connection.dialect, None)
    assert read_time is not None
    for row in connection.execute(query).mappings():
        try:
            time = read_time(row["created_at"])
        except (ValueError, TypeError):
            time = None
        yield {**row, "created_at": time}


def _follows(before: Head, entry: Mapping[Any, Any]) -> bool:
    try:
        return bool(audit_hashes.entry_hash(before.hash, entry) == entry["hash"])
    except _WRONG_TYPE:
        return False


def _faults(connection: sa.Connection, before: Head, entry: Mapping[Any, Any]) -> Iterator[str]:
    number, expected = entry["sequence"], before.sequence + 1
    if number > expected:
        yield (
            f"entry {expected} was removed"
            if number == expected + 1
            else f"entries {expected} to {number - 1} were removed"
        )
    elif number < expected or not _follows(before, entry):
        yield f"entry {number} was altered or inserted, or the one before it was replaced"
    elif entry["record"]:
        try:
            seal = audit_hashes.seal(connection, entry["trial"], entry["record"], entry["salt"])
        except _WRONG_TYPE:  # the record is no longer of its columns' types
            seal = ""
        if seal != entry["seal"]:
            yield f"the {entry['record']} that entry {number} seals was {'removed' if seal is None else 'altered'}"
