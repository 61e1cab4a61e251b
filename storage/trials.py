"""Trials, each read with its progress in one query."""

import re
import secrets
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from stagewise.storage import audit
from stagewise.storage.database import Database
from stagewise.storage.grants import IN_FORCE
from stagewise.storage.observations import SUBJECT_CHANGE
from stagewise.storage.schema import (
    accounts,
    amendments,
    grants,
    looks,
    now,
    observations,
    releases,
    state_changes,
    trials,
)

ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,62}")


@dataclass(frozen=True)
class StoredTrial:
    """`definition` holds the first plan, and `amended_plan` the current one if that is another."""

    id: str
    definition: dict[str, Any]
    seed: int
    created_at: datetime
    created_by: str
    subject_count: int
    look_count: int
    released_count: int
    released_decision: str | None
    next_subjects: int | None
    plan_version: int
    amended_plan: dict[str, Any] | None
    last_action: str | None


def _count(table: sa.Table) -> sa.ScalarSelect[int]:
    return sa.select(sa.func.count()).where(table.c.trial == trials.c.id).scalar_subquery()


def _latest(column: sa.Column[Any], order: sa.Column[int]) -> sa.ScalarSelect[Any]:
    own = sa.select(column).where(column.table.c.trial == trials.c.id)
    return own.order_by(order.desc()).limit(1).scalar_subquery()


_TRIALS = sa.select(
    trials,
    sa.select(sa.func.coalesce(sa.func.sum(SUBJECT_CHANGE), 0))
    .where(observations.c.trial == trials.c.id)
    .scalar_subquery()
    .label("subject_count"),
    _count(looks).label("look_count"),
    _count(releases).label("released_count"),
    _latest(releases.c.decision, releases.c.look).label("released_decision"),
    sa.case(
        (
            _latest(amendments.c.look_count, amendments.c.version) == _count(looks),
            _latest(amendments.c.next_subjects, amendments.c.version),
        ),
        else_=_latest(looks.c.next_subjects, looks.c.number),
    ).label("next_subjects"),
    (_count(amendments) + 1).label("plan_version"),
    _latest(amendments.c.plan, amendments.c.version).label("amended_plan"),
    _latest(state_changes.c.action, state_changes.c.number).label("last_action"),
)
_TRIAL = _TRIALS.where(trials.c.id == sa.bindparam("id"))
_COLUMNS = _TRIALS.selected_columns.keys()
_GRANTED = (
    _TRIALS.join(grants, grants.c.trial == trials.c.id)
    .join(accounts, accounts.c.name == grants.c.account)
    .where(grants.c.account == sa.bindparam("account"), IN_FORCE)
    .order_by(trials.c.id)
    .offset(sa.bindparam("offset", type_=sa.Integer))
    .limit(sa.bindparam("limit", type_=sa.Integer))
)
_UNCOUNTED = _TRIAL.with_only_columns(*(item for item in _TRIAL.selected_columns if item.key != "subject_count"))


def create(connection: sa.Connection, actor: str, trial: str, definition: dict[str, Any]) -> None:
    """The seed is drawn here, before any data, so that nobody can choose one that suits a result."""
    connection.execute(
        trials.insert().values(
            id=trial, definition=definition, seed=secrets.randbits(31), created_at=now(), created_by=actor
        )
    )
    audit.add_sealed(connection, actor, "trial.create", "plan locked", trial, "plan")


def find(connection: sa.Connection, trial: str) -> StoredTrial | None:
    row = connection.execute(_TRIAL, {"id": trial}).mappings().first()
    return StoredTrial(**row) if row else None


def exists(connection: sa.Connection, trial: str) -> bool:
    query = sa.select(trials.c.id).where(trials.c.id == (trial if ID.fullmatch(trial) else ""))
    return connection.scalar(query) is not None


def ids(connection: sa.Connection) -> list[str]:
    return list(connection.scalars(sa.select(trials.c.id).order_by(trials.c.id)))


def find_uncounted(connection: sa.Connection, trial: str) -> StoredTrial | None:
    """With a `subject_count` of 0, and so in a time that does not grow with the observations."""
    row = connection.execute(_UNCOUNTED, {"id": trial}).mappings().first()
    return StoredTrial(**row, subject_count=0) if row else None


def look_up(database: Database, trial: str) -> StoredTrial | None:
    """`find` without a transaction, as other systems poll for a trial's state."""
    return next(map(_stored, database.fetch(_TRIAL, id=trial)), None)


def granted_to(database: Database, account: str, offset: int, limit: int) -> list[StoredTrial]:
    return list(map(_stored, database.fetch(_GRANTED, account=account, offset=offset, limit=limit)))


def _stored(row: Any) -> StoredTrial:
    return StoredTrial(**dict(zip(_COLUMNS, row, strict=True)))


def creators(connection: sa.Connection) -> set[str]:
    return set(connection.scalars(sa.select(trials.c.created_by).distinct()))
