"""gRPC calls whose thread is waiting for the client to send. They get a deadline, and only so many may wait."""

import threading
import time
from collections.abc import Iterator
from typing import TypeVar

import grpc

T = TypeVar("T")

MAX_WAITING = 64
# No call is cancelled sooner, however many wait.
_LEAST_SECONDS = 0.25


class Waits:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        # When each began and must end, the oldest first.
        self._waiting: dict[grpc.ServicerContext, tuple[float, float]] = {}

    def next(self, requests: Iterator[T], context: grpc.ServicerContext, seconds: float) -> T | None:
        """The call's next message, or None if it has no more or was cancelled."""
        now = time.monotonic()
        with self._lock:
            self._waiting[context] = now, now + seconds
        try:
            return next(requests, None)
        except grpc.RpcError:
            return None
        finally:
            with self._lock:
                del self._waiting[context]

    def cancel_overdue(self) -> None:
        now = time.monotonic()
        with self._lock:
            waiting = list(self._waiting.items())
        for place, (context, (start, end)) in enumerate(waiting):
            if end < now or (len(waiting) - place > MAX_WAITING and start + _LEAST_SECONDS < now):
                context.cancel()
