"""Whether the store can take writes, answered in time however slow it is."""

import logging
import math
import threading
import time
from collections.abc import Callable

log = logging.getLogger(__name__)

ANSWER_SECONDS = 2.0
# However many ask, the database is checked no more often than this.
FRESH_SECONDS = 0.5


class Readiness:
    """`find_problem` gives "" when all is well. It runs on a thread, one at a time, and only when somebody asks."""

    def __init__(self, find_problem: Callable[[], str]) -> None:
        self._find_problem = find_problem
        self._changed = threading.Condition()
        self._problem, self._checked = "", -math.inf
        self._started: float | None = None

    def holds(self) -> bool:
        with self._changed:
            if self._started is None and time.monotonic() - self._checked > FRESH_SECONDS:
                threading.Thread(target=self._check, name="readiness", daemon=True).start()
                self._started = time.monotonic()
            if self._started is not None:
                left = self._started + ANSWER_SECONDS - time.monotonic()
                if not self._changed.wait_for(lambda: self._started is None, max(left, 0)):
                    return False
            return not self._problem

    def forget(self) -> None:
        self._checked = -math.inf

    def _check(self) -> None:
        problem = "it could not be checked"
        try:
            problem = self._find_problem()
        finally:
            with self._changed:
                changed = bool(problem) != bool(self._problem)
                self._problem, self._checked, self._started = problem, time.monotonic(), None
                self._changed.notify_all()
        if changed and problem:
            log.warning("the database is not ready", extra={"fields": {"cause": problem}})
        elif changed:
            log.warning("the database is ready again")
