"""Accounts and their tokens. A token is 256 random bits, so a plain SHA-256 digest is all that is kept."""

import hashlib
import re
import secrets
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum, auto
from typing import Any

import sqlalchemy as sa

from stagewise.storage import audit
from stagewise.storage.database import Database
from stagewise.storage.schema import accounts, identities, now, passwords, tokens

# The write scope of everything here. No trial's ID starts with a slash.
SCOPE = "/accounts"
NAME = re.compile(r"\w[\w.@+-]{0,99}")
_ID_LENGTH = 16


class Role(StrEnum):
    STATISTICIAN = auto()
    EDC = auto()
    SPONSOR = auto()
    ADMIN = auto()
    COMMITTEE = auto()

    @property
    def blinded(self) -> bool:
        return self not in (Role.STATISTICIAN, Role.COMMITTEE)

    @property
    def reaches_outcomes(self) -> bool:
        """An EDC account is blinded, but can test a guess at an outcome by sending it again."""
        return not self.blinded or self is Role.EDC


class TokenKind(StrEnum):
    """A token works only where its kind belongs. SETUP sets a password, and PROOF signs once."""

    BEARER = auto()
    LINK = auto()
    SESSION = auto()
    SETUP = auto()
    PROOF = auto()


@dataclass(frozen=True)
class Account:
    """`generation` counts the times that an administrator has issued the account's credentials."""

    name: str
    role: Role
    generation: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Profile:
    account: Account
    disabled: bool
    created_at: datetime
    reset_by: str | None
    reset_at: datetime | None
    has_password: bool
    subject: str | None


@dataclass(frozen=True)
class Token:
    id: str
    kind: TokenKind
    created_at: datetime
    created_by: str | None
    expires_at: datetime | None


_ACCOUNTS = sa.select(accounts.c.name, accounts.c.role, accounts.c.generation)
_HOLDER = (
    _ACCOUNTS.join(tokens)
    .where(tokens.c.digest == sa.bindparam("digest"), tokens.c.kind == sa.bindparam("kind"), ~accounts.c.disabled)
    .where(sa.or_(tokens.c.expires_at.is_(None), tokens.c.expires_at > sa.bindparam("now")))
)
PROFILES = (
    sa.select(accounts, passwords.c.hash.is_not(None).label("has_password"), identities.c.subject)
    .select_from(accounts.outerjoin(passwords).outerjoin(identities))
    .order_by(accounts.c.name)
)


def find(connection: sa.Connection, name: str) -> Account | None:
    if not NAME.fullmatch(name):  # PostgreSQL refuses some text
        return None
    row = connection.execute(_ACCOUNTS.where(accounts.c.name == name)).first()
    return _account(row) if row else None


def everyone(connection: sa.Connection) -> list[Account]:
    return [_account(row) for row in connection.execute(_ACCOUNTS.order_by(accounts.c.name))]


def profile(connection: sa.Connection, name: str) -> Profile | None:
    row = connection.execute(PROFILES.where(accounts.c.name == name)).first() if NAME.fullmatch(name) else None
    return profile_of(row) if row else None


def profiles(connection: sa.Connection, offset: int, limit: int) -> list[Profile]:
    return [profile_of(row) for row in connection.execute(PROFILES.offset(offset).limit(limit))]


def profile_of(row: Any) -> Profile:
    return Profile(
        _account(row), row.disabled, row.created_at, row.reset_by, row.reset_at, bool(row.has_password), row.subject
    )


def create(connection: sa.Connection, actor: str, account: Account) -> None:
    connection.execute(accounts.insert().values(name=account.name, role=account.role.value, created_at=now()))
    audit.add(connection, actor, "account.create", f"{account.name} as {account.role}")


def set_disabled(connection: sa.Connection, actor: str, name: str, disabled: bool) -> None:
    connection.execute(accounts.update().where(accounts.c.name == name).values(disabled=disabled))
    audit.add(connection, actor, "account.disable" if disabled else "account.enable", name)
    if disabled:
        revoke_tokens(connection, actor, name)


def reset(connection: sa.Connection, administrator: str, name: str) -> None:
    """End every credential, and start a generation for which no grant has been approved."""
    change = {"generation": accounts.c.generation + 1, "reset_by": administrator, "reset_at": now()}
    connection.execute(accounts.update().where(accounts.c.name == name).values(change))
    for table in (tokens, passwords, identities):
        connection.execute(table.delete().where(table.c.account == name))
    audit.add(connection, administrator, "account.reset", name)


def issue_token(
    connection: sa.Connection,
    actor: str,
    account: str,
    kind: TokenKind,
    lifetime: timedelta | None = None,
    parent: str | None = None,
) -> str:
    """`parent` is the ID of a token with which this one is to end."""
    token, time = f"sw_{secrets.token_urlsafe(32)}", now()
    connection.execute(tokens.delete().where(tokens.c.expires_at < time))
    row = {"digest": _digest(token), "account": account, "kind": kind.value, "parent": parent, "created_by": actor}
    times = {"created_at": time, "used_at": time, "expires_at": time + lifetime if lifetime else None}
    connection.execute(tokens.insert().values(**row, **times))
    audit.add(connection, actor, "token.create", f"{kind} token {token_id(token)} for {account}")
    return token


def token_id(token: str) -> str:
    """A public name for a token, which gives nothing of it away."""
    return _digest(token)[:_ID_LENGTH]


def holder(connection: sa.Connection, token: str, kind: TokenKind) -> Account | None:
    """The enabled account that a live token belongs to."""
    row = connection.execute(_HOLDER, {"digest": _digest(token), "kind": kind.value, "now": now()}).first()
    return _account(row) if row else None


def look_up_holder(database: Database, token: str, kind: TokenKind) -> Account | None:
    """`holder` without a transaction, which is what every call starts with."""
    rows = database.fetch(_HOLDER, digest=_digest(token), kind=kind.value, now=now())
    return next((Account(name, Role(role), generation) for name, role, generation in rows), None)


def live_tokens(connection: sa.Connection, account: str) -> list[Token]:
    live = sa.or_(tokens.c.expires_at.is_(None), tokens.c.expires_at > now())
    query = sa.select(tokens).where(tokens.c.account == account, live).order_by(tokens.c.created_at, tokens.c.digest)
    return [
        Token(row.digest[:_ID_LENGTH], TokenKind(row.kind), row.created_at, row.created_by, row.expires_at)
        for row in connection.execute(query)
    ]


def idle_time(connection: sa.Connection, token: str) -> timedelta:
    used = sa.func.coalesce(tokens.c.used_at, tokens.c.created_at)
    time: datetime | None = connection.scalar(sa.select(used).where(tokens.c.digest == _digest(token)))
    return now() - time if time else timedelta.max


def touch(connection: sa.Connection, token: str) -> None:
    connection.execute(tokens.update().where(tokens.c.digest == _digest(token)).values(used_at=now()))


def end_token(connection: sa.Connection, actor: str, account: str, id: str, after: timedelta = timedelta()) -> None:
    """End a token by its ID, with the sessions that it opened. This never makes one last longer."""
    end = now() + after
    named = sa.or_(sa.func.substr(tokens.c.digest, 1, _ID_LENGTH) == id, tokens.c.parent == id)
    chosen = sa.and_(tokens.c.account == account, named)
    if after:
        later = sa.or_(tokens.c.expires_at.is_(None), tokens.c.expires_at > end)
        connection.execute(tokens.update().where(chosen, later).values(expires_at=end))
    else:  # deleted, so that no replica's clock matters
        connection.execute(tokens.delete().where(chosen))
    when = f" in {after.total_seconds():.0f} seconds" if after else ""
    audit.add(connection, actor, "token.revoke", f"token {id} of {account}{when}")


def revoke_token(connection: sa.Connection, actor: str, token: str) -> None:
    gone = tokens.delete().where(tokens.c.digest == _digest(token)).returning(tokens.c.kind, tokens.c.account)
    for kind, account in connection.execute(gone).all():
        audit.add(connection, actor, "token.revoke", f"{kind} token {token_id(token)} of {account}")


def revoke_tokens(connection: sa.Connection, actor: str, account: str) -> int:
    """End every token, link and session of an account."""
    count = connection.execute(tokens.delete().where(tokens.c.account == account)).rowcount
    audit.add(connection, actor, "token.revoke", f"all {count} tokens of {account}")
    return count


def _account(row: Any) -> Account:
    return Account(row.name, Role(row.role), row.generation)


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
