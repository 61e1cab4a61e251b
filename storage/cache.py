"""Computed distributions, and the claims that keep replicas from computing one twice. None of it is a record."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray

from stagewise.storage import audit
from stagewise.storage.schema import cache_claims, cache_entries, now

SCOPE = "/cache"

Arrays = Mapping[str, NDArray[Any]]

TOTAL_BYTES = sa.select(sa.func.sum(cache_entries.c.size))
_ENTRY = sa.select(cache_entries.c.payload, cache_entries.c.checksum, cache_entries.c.used_at).where(
    cache_entries.c.key == sa.bindparam("key")
)


class DamagedEntryError(Exception):
    """The stored bytes are not the ones written."""


@dataclass(frozen=True)
class Entry:
    key: str
    size: int
    created_at: datetime
    used_at: datetime


def encode(arrays: Arrays) -> bytes:
    """The names, then each array, in numpy's own format with no pickle."""
    buffer = io.BytesIO()
    for array in (np.array(list(arrays)), *arrays.values()):
        np.save(buffer, array, allow_pickle=False)
    return buffer.getvalue()


def load(connection: sa.Connection, key: str) -> tuple[Arrays, datetime] | None:
    """The arrays, and when they were last marked as used."""
    row = connection.execute(_ENTRY, {"key": key}).first()
    if row is None:
        return None
    if not isinstance(row.payload, bytes) or _checksum(key, row.payload) != row.checksum:
        raise DamagedEntryError(key)
    buffer = io.BytesIO(row.payload)
    return {str(name): np.load(buffer, allow_pickle=False) for name in np.load(buffer, allow_pickle=False)}, row.used_at


def save(connection: sa.Connection, key: str, payload: bytes, capacity: int) -> None:
    """Store an entry, and evict the least recently used ones that no longer fit."""
    column = cache_entries.c
    connection.execute(cache_entries.delete().where(column.key == key))
    if len(payload) > capacity:
        return
    excess = total_bytes(connection) + len(payload) - capacity
    for old, size in (
        connection.execute(sa.select(column.key, column.size).order_by(column.used_at)).all() if excess > 0 else ()
    ):
        connection.execute(cache_entries.delete().where(column.key == old))
        excess -= size
        if excess <= 0:
            break
    values = {"key": key, "checksum": _checksum(key, payload), "size": len(payload), "payload": payload}
    connection.execute(cache_entries.insert().values(created_at=now(), used_at=now(), **values))


def mark_used(connection: sa.Connection, key: str) -> None:
    connection.execute(cache_entries.update().where(cache_entries.c.key == key).values(used_at=now()))


def total_bytes(connection: sa.Connection) -> int:
    return int(connection.scalar(TOTAL_BYTES) or 0)


def entries(connection: sa.Connection, offset: int, limit: int) -> list[Entry]:
    column = cache_entries.c
    query = sa.select(column.key, column.size, column.created_at, column.used_at).order_by(column.key)
    return [Entry(*row) for row in connection.execute(query.offset(offset).limit(limit))]


def clear(connection: sa.Connection, actor: str, key: str | None) -> int:
    """Remove one entry, or all."""
    chosen = cache_entries.delete() if key is None else cache_entries.delete().where(cache_entries.c.key == key)
    count = connection.execute(chosen).rowcount
    audit.add(connection, actor, "cache.clear", f"{count} entries")
    return count


def claim(connection: sa.Connection, key: str, holder: str, lifetime: timedelta) -> bool:
    """Take or renew the right to compute an entry. False while another holder's claim lives."""
    column = cache_claims.c
    connection.execute(cache_claims.delete().where((column.expires_at < now()) | (column.holder == holder)))
    if connection.scalar(sa.select(column.holder).where(column.key == key)):
        return False
    connection.execute(cache_claims.insert().values(key=key, holder=holder, expires_at=now() + lifetime))
    return True


def drop_claim(connection: sa.Connection, holder: str) -> None:
    connection.execute(cache_claims.delete().where(cache_claims.c.holder == holder))


def _checksum(key: str, payload: bytes) -> str:
    """It covers the key too, so a sound payload under the wrong key is damage."""
    digest = hashlib.sha256(key.encode())
    digest.update(payload)
    return digest.hexdigest()
