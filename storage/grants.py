"""Which accounts have access to which trials.

A grant is for one generation of an account's credentials. An administrator's reset starts the next, and so suspends
every grant at once, even one that another transaction is still adding.
"""

from dataclasses import dataclass

import sqlalchemy as sa

from stagewise.storage import audit
from stagewise.storage.accounts import PROFILES, Account, Profile, Role, profile_of
from stagewise.storage.database import Database
from stagewise.storage.schema import accounts, grants

_UNAPPROVED = -1

IN_FORCE = sa.or_(
    grants.c.generation == accounts.c.generation,
    *(accounts.c.role == role.value for role in Role if not role.reaches_outcomes),
)
_GRANT = (
    sa.select(grants.c.trial)
    .join(accounts)
    .where(grants.c.trial == sa.bindparam("trial"), grants.c.account == sa.bindparam("account"), IN_FORCE)
)
_GRANTS = PROFILES.join(grants, grants.c.account == accounts.c.name).add_columns(
    grants.c.trial, IN_FORCE.label("in_force")
)


@dataclass(frozen=True)
class Grant:
    trial: str
    holder: Profile
    suspended: bool


def exists(connection: sa.Connection, trial: str, account: str) -> bool:
    """Whether the account has a grant that is in force."""
    return connection.scalar(_GRANT, {"trial": trial, "account": account}) is not None


def look_up(database: Database, trial: str, account: str) -> bool:
    """`exists` without a transaction."""
    return bool(database.fetch(_GRANT, trial=trial, account=account))


def add(connection: sa.Connection, actor: str, trial: str, account: Account) -> None:
    """Give access to this generation of the account. Adding a grant that is in force changes nothing."""
    if not exists(connection, trial, account.name):
        replaced = _put(connection, trial, account.name, account.generation)
        action = "grant.approve" if replaced else "grant.create"
        audit.add(connection, actor, action, f"{account.name} as {account.role}", trial)


def propose(connection: sa.Connection, actor: str, trial: str, account: Account) -> None:
    """Add a grant that is suspended from the start."""
    if find(connection, trial, account.name) is None:
        _put(connection, trial, account.name, _UNAPPROVED)
        audit.add(connection, actor, "grant.create", f"{account.name} as {account.role}, suspended", trial)


def remove(connection: sa.Connection, actor: str, trial: str, account: str) -> None:
    connection.execute(grants.delete().where(grants.c.trial == trial, grants.c.account == account))
    audit.add(connection, actor, "grant.delete", account, trial)


def find(connection: sa.Connection, trial: str, account: str) -> Grant | None:
    return next((grant for grant in of_trial(connection, trial) if grant.holder.account.name == account), None)


def of_trial(connection: sa.Connection, trial: str) -> list[Grant]:
    return _found(connection, grants.c.trial == trial)


def of_account(connection: sa.Connection, account: str) -> list[Grant]:
    return _found(connection, grants.c.account == account)


def holders(connection: sa.Connection, trial: str) -> list[Account]:
    """The accounts that can use the trial now."""
    found = of_trial(connection, trial)
    return [grant.holder.account for grant in found if not grant.suspended and not grant.holder.disabled]


def is_only_statistician(connection: sa.Connection, trial: str, account: str) -> bool:
    """Whether no other statistician could stand in. A disabled one still counts as the only one."""
    grant = find(connection, trial, account)
    if grant is None or grant.suspended or grant.holder.account.role is not Role.STATISTICIAN:
        return False
    return all(other.role is not Role.STATISTICIAN or other.name == account for other in holders(connection, trial))


def _found(connection: sa.Connection, condition: sa.ColumnElement[bool]) -> list[Grant]:
    rows = connection.execute(_GRANTS.where(condition).order_by(grants.c.trial))
    return [Grant(row.trial, profile_of(row), not row.in_force) for row in rows]


def _put(connection: sa.Connection, trial: str, account: str, generation: int) -> bool:
    replaced = connection.execute(grants.delete().where(grants.c.trial == trial, grants.c.account == account)).rowcount
    connection.execute(grants.insert().values(trial=trial, account=account, generation=generation))
    return bool(replaced)
