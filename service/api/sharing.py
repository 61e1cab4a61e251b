"""How long designs and analyses share the processor, so that probes and recording stay quick.

With more busy threads than cores, one is often set aside while it holds the GIL, and the whole server waits for it.
So only as many computations go on as there are cores, in turns.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

from stagewise.engine import Progress

TURN_SECONDS = 0.2
_NICENESS = 10


class Cores:
    def __init__(self, count: int) -> None:
        self._count = count
        self._line: list[threading.Event] = []  # the first `count` have their event set, and may go on
        self._lock = threading.Lock()

    def share(self, computations: int) -> int:
        """The threads for one of this many."""
        return max(1, self._count // max(1, computations))

    @contextmanager
    def in_turns(self, progress: Progress) -> Iterator[Progress]:
        """A callback that also waits for the next turn. The first needs no waiting, so a short call never waits."""
        place, ends = threading.Event(), time.monotonic() + TURN_SECONDS

        def take_turns(fraction: float) -> None:
            nonlocal ends
            progress(fraction)
            if time.monotonic() >= ends:
                self._move(place, to_back=True)
                while not place.wait(TURN_SECONDS):
                    progress(fraction)
                ends = time.monotonic() + TURN_SECONDS

        try:
            yield take_turns
        finally:
            self._move(place, to_back=False)

    def _move(self, place: threading.Event, *, to_back: bool) -> None:
        with self._lock:
            if place in self._line:
                self._line.remove(place)
            if to_back:
                place.clear()
                self._line.append(place)
            for first in self._line[: self._count]:
                first.set()


def background_pool(threads: int) -> ThreadPoolExecutor:
    """Threads that give the processor up to quick calls. So do the threads that they start."""
    return ThreadPoolExecutor(threads, "compute", _lower_priority)


def _lower_priority() -> None:
    if sys.platform == "linux":  # elsewhere it would hold for the whole process
        with suppress(OSError):
            os.nice(_NICENESS)
