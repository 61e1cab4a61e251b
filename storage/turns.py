"""The queue in which one process's writers wait, so that a waiter holds no connection and polls no lock."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from weakref import WeakValueDictionary


class LockedError(Exception):
    """The turn did not come in time."""


class Turns:
    def __init__(self, writers: int) -> None:
        self._places = threading.Semaphore(writers)
        self._guard = threading.Lock()
        self._locks: WeakValueDictionary[str, threading.Lock] = WeakValueDictionary()

    @contextmanager
    def take(self, turn: str, deadline: float) -> Iterator[None]:
        with self._guard:
            lock = self._locks.setdefault(turn, threading.Lock())
        with _holding(lock, deadline), _holding(self._places, deadline):
            yield


@contextmanager
def _holding(lock: "threading.Lock | threading.Semaphore", deadline: float) -> Iterator[None]:
    if not lock.acquire(timeout=min(max(deadline - time.monotonic(), 0), threading.TIMEOUT_MAX)):
        raise LockedError
    try:
        yield
    finally:
        lock.release()
