"""A cap on the computations in progress, so that threads stay free for health checks and recording."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from stagewise.service.api.errors import ApiError

# A short queue absorbs a burst of quick calls. Behind slow ones, a caller is told to come back.
QUEUE_LENGTH = 32
_QUEUE_SECONDS = 1.0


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


@contextmanager
def _acquired(semaphore: threading.Semaphore, seconds: float) -> Iterator[None]:
    if not semaphore.acquire(timeout=seconds):
        raise ApiError("SERVER_BUSY", "Every compute thread is busy. Try again in a second.")
    try:
        yield
    finally:
        semaphore.release()
