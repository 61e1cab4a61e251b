"""Works through the outbox. Every replica has a worker, and a lease gives each task to one at a time."""

import logging
import threading
import time
from collections import Counter
from contextlib import suppress
from datetime import timedelta

from stagewise.service.api.dispatcher import Dispatcher
from stagewise.service.integration import trigger
from stagewise.service.integration.tasks import ATTEMPTS, Outcome
from stagewise.storage import outbox
from stagewise.storage.database import Database, StoreUnavailableError
from stagewise.storage.outbox import Kind, Task
from stagewise.storage.schema import now

log = logging.getLogger(__name__)

TICK_SECONDS = 1.0
# The waits between attempts, in seconds: three days in all.
BACKOFF = (2, 10, 60, 300, 1_800, 7_200, 18_000, 36_000, 50_400, 72_000, 86_400)
# Each kind has its own threads. A delivery that waited for a look would tell how long the look took.
THREADS = {Kind.DELIVERY.value: 8, Kind.LOOK.value: 2, Kind.PULL.value: 2}


class Worker:
    """When idle it makes one indexed query a tick."""

    def __init__(self, database: Database, dispatcher: Dispatcher) -> None:
        self._database, self._dispatcher = database, dispatcher
        self._lease = timedelta(seconds=dispatcher.settings.job_lease)
        self._running: dict[threading.Thread, Task] = {}
        self._renewed = time.monotonic()
        self._stopping = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._loop, name="outbox", daemon=True)
        self._thread.start()

    def stop(self, grace_seconds: float) -> None:
        """An attempt that outlasts the grace is made again once its lease ends."""
        self._stopping, deadline = True, time.monotonic() + grace_seconds
        self._wake.set()
        self._thread.join(grace_seconds)
        for thread in self._running.copy():
            thread.join(max(deadline - time.monotonic(), 0))

    def _loop(self) -> None:
        failing = False
        while not self._stopping:
            try:
                self._renew()
                self._start_due()
                failing = False
            except Exception as error:
                if not failing:
                    log.warning("the outbox is held up", exc_info=not isinstance(error, StoreUnavailableError))
                failing = True
            self._wake.wait(TICK_SECONDS)
            self._wake.clear()

    def _renew(self) -> None:
        if time.monotonic() - self._renewed > self._lease.total_seconds() / 4:
            self._renewed = time.monotonic()
            for task in self._running.copy().values():
                with self._database.write(task.trial) as connection:
                    outbox.renew(connection, task, self._lease)

    def _start_due(self) -> None:
        free = Counter(THREADS) - Counter(task.kind for task in self._running.copy().values())
        with self._database.read() as connection:
            due = outbox.due(connection, free)
        for seen in due:
            if free[seen.kind] and not self._stopping:
                with self._database.write(seen.trial) as connection:
                    task = outbox.claim(connection, seen, self._lease)
                if task:
                    free[task.kind] -= 1
                    thread = threading.Thread(target=self._attempt, args=(task,), name=task.kind, daemon=True)
                    self._running[thread] = task
                    thread.start()

    def _attempt(self, task: Task) -> None:
        try:
            outcome = ATTEMPTS[task.kind](self._database, self._dispatcher, task)
        except StoreUnavailableError:
            outcome = Outcome("The database was unavailable.", retry=True)
        except Exception:
            log.exception("outbox task failed", extra={"fields": {"kind": task.kind, "trial": task.trial}})
            outcome = Outcome("The server failed, and its log says where.", retry=True)
        try:
            with suppress(StoreUnavailableError):  # the lease runs out, and the attempt is made again
                self._settle(task, outcome)
        finally:
            del self._running[threading.current_thread()]
            # After a look, waking would pass its duration on to the deliveries.
            if task.kind != Kind.LOOK:
                self._wake.set()

    def _settle(self, task: Task, outcome: Outcome) -> None:
        retry = outcome.retry and task.attempts <= len(BACKOFF)
        retry_at = now() + timedelta(seconds=BACKOFF[task.attempts - 1]) if retry else None
        with self._database.write(task.trial) as connection:
            outbox.settle(connection, task, outcome.error, retry_at, again_at=now() + trigger.GATHER)
        if outcome.error:
            fields = {"kind": task.kind, "trial": task.trial, "attempt": task.attempts, "retry": retry}
            log.warning("outbox attempt failed", extra={"fields": fields})
