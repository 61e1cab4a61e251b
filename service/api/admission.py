"""A cap on the computations in progress, so that threads stay free for health checks and recording."""

import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from stagewise.service.api.errors import ApiError

# A short queue absorbs a burst of quick calls. Behind slow ones, a caller is told to come back.
QUEUE_LENGTH = 32
_QUEUE_SECONDS = 1.0
_NICENESS = 10


class Admission:
    def __init__(self, slots: int) -> None:
        self.slots = slots
        self._holders: set[object] = set()
        self._running = threading.Semaphore(slots)
        self._present = threading.Semaphore(slots + QUEUE_LENGTH)

    @property
    def running(self) -> int:
        return len(self._holders)

    @contextmanager
    def slot(self) -> Iterator[None]:
        with _acquired(self._present, 0), _acquired(self._running, _QUEUE_SECONDS):
            self._holders.add(holder := object())
            try:
                yield
            finally:
                self._holders.remove(holder)


def background_pool(threads: int) -> ThreadPoolExecutor:
    """Threads that give the processor up to quick calls. So do the threads that they start."""
    return ThreadPoolExecutor(threads, "compute", _lower_priority)


def _lower_priority() -> None:
    if sys.platform == "linux":  # elsewhere it would hold for the whole process
        with suppress(OSError):
            os.nice(_NICENESS)


@contextmanager
def _acquired(semaphore: threading.Semaphore, seconds: float) -> Iterator[None]:
    if not semaphore.acquire(timeout=seconds):
        raise ApiError("SERVER_BUSY", "Every compute thread is busy. Try again in a second.")
    try:
        yield
    finally:
        semaphore.release()
