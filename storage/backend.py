"""What `Database` needs of SQLite and of PostgreSQL."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum, auto
from typing import Any

import sqlalchemy as sa

# The longest wait for a lock or a free connection, and the longest for a look-up, which every call makes first.
WAIT_SECONDS = 15
LOOKUP_SECONDS = 5
# A store that can write this much is no longer full.
ROOM_BYTES = 2**20

Query = sa.Select[*tuple[Any, ...]]
Row = tuple[Any, ...]
Fetch = Callable[[Query], list[Row]]


class Fault(Enum):
    PASSING = auto()  # such as a lock
    LOST = auto()  # a connection has ended, fallen silent or been refused
    UNWRITABLE = auto()  # full or read-only


class Backend(ABC):
    """`raw` is the driver's connection. It commits each statement unless a transaction is begun here."""

    engine: sa.Engine
    driver_error: type[Exception]
    max_writers: int
    max_lookups: int

    @abstractmethod
    def connect(self) -> Any:
        """A connection outside the pool, for single quick statements."""

    @abstractmethod
    def library_engine(self, size: int) -> sa.Engine:
        """A pool whose connections begin their own transactions, as other libraries expect."""

    @abstractmethod
    def begin_read(self, raw: Any) -> None: ...

    @abstractmethod
    def begin_write(self, raw: Any, scope: str, seconds: float, query: str) -> Any:
        """Wait up to `seconds`, which may be infinite, for the scope's lock. Gives the first value of `query`."""

    @abstractmethod
    def turn(self, scope: str) -> str:
        """Writers with one turn exclude each other."""

    @abstractmethod
    def looks_writable(self, fetch: Fetch) -> bool:
        """What can be told without writing."""

    @abstractmethod
    def try_writing(self, raw: Any) -> None:
        """Write ROOM_BYTES and keep none, or raise the driver's error."""

    @abstractmethod
    def fault(self, error: BaseException) -> Fault | None:
        """None for an error of the driver that no retry will mend."""

    def is_stale(self, error: BaseException) -> bool:
        """Whether the connection had ended before it was used, so that a new one may succeed at once."""
        return False
