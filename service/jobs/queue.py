"""The queue that hands each attempt at a job to one server. This is the only module that knows DBOS.

DBOS holds a job's ID and attempt number and nothing else, so its tables can be rebuilt from the table of jobs.
"""

import logging
import os
import secrets
import time
from collections.abc import Callable, Collection

from dbos import DBOS, DBOSPortableJSONSerializer, SetWorkflowID

from stagewise.service.settings import SettingError
from stagewise.storage.database import Database
from stagewise.storage.jobs import Attempt

_NAME = "stagewise-jobs"
# DBOS gives a server only the work of its own application version, so this stays the same in every release.
_APPLICATION_VERSION = "1"
_POLL_SECONDS = 0.25
_ABANDONED_SECONDS = 8 * 86_400  # past the longest time that a job may be allowed


class Queue:
    """DBOS is a singleton, so a process has one queue open at a time."""

    def __init__(self, database: Database, workers: int, run: Callable[[Attempt], None]) -> None:
        if os.environ.get("DBOS__CLOUD") == "true":
            raise SettingError("DBOS__CLOUD must not be set: it would connect the job queue to another host.")
        # With a handler in place DBOS adds none of its own, and its lines reach the JSON log.
        logging.getLogger("dbos").handlers = [logging.NullHandler()]
        logging.getLogger("dbos").filters = [_Brief()]
        self._engine = database.library_engine(workers + 4)
        DBOS(
            config={
                "name": "stagewise",
                "system_database_engine": self._engine,
                "application_version": _APPLICATION_VERSION,
                # DBOS recovers work only for a server that returns under its old ID. Heartbeats need no such return.
                "executor_id": secrets.token_hex(8),
                "serializer": DBOSPortableJSONSerializer(),
                "use_listen_notify": False,
                "enable_otlp": False,
                "log_level": "WARNING",
            }
        )

        @DBOS.workflow(name="run_job")
        def run_job(job: str, number: int) -> None:
            run(Attempt(job, number))

        self._workflow = run_job
        try:
            DBOS.launch()
            DBOS.register_queue(
                _NAME, worker_concurrency=workers, polling_interval_sec=_POLL_SECONDS, on_conflict="always_update"
            )
        except BaseException:
            self.close(0)
            raise

    def offer(self, attempt: Attempt) -> None:
        """Offering an attempt twice queues it once."""
        with SetWorkflowID(_key(attempt)):
            DBOS.enqueue_workflow(_NAME, self._workflow, *attempt)
        DBOS.wake_queue(_NAME)

    def reconcile(self, wanted: Callable[[], Collection[Attempt]]) -> set[Attempt]:
        """Drop the entries that are no longer wanted, and give those that wait for a free worker.

        `wanted` is read after the entries, so that one which another server has just offered is never dropped.
        """
        entries = DBOS.list_workflows(queue_name=_NAME, load_input=False, load_output=False)
        attempts = {_key(attempt): attempt for attempt in wanted()}
        long_ago = (time.time() - _ABANDONED_SECONDS) * 1000
        spent = [
            entry.workflow_id
            for entry in entries
            if entry.workflow_id not in attempts and (entry.status != "PENDING" or (entry.updated_at or 0) < long_ago)
        ]
        if spent:
            DBOS.delete_workflows(spent)
        waiting = {entry.workflow_id for entry in entries if entry.status == "ENQUEUED"}
        return {attempt for key, attempt in attempts.items() if key in waiting}

    def close(self, wait_seconds: int) -> None:
        DBOS.destroy(destroy_registry=True, workflow_completion_timeout_sec=wait_seconds)
        self._engine.dispose()


class _Brief(logging.Filter):
    """In an outage DBOS repeats a few long messages every second. This keeps the first line of each, once a minute."""

    def __init__(self) -> None:
        super().__init__()
        self._minute, self._said = 0.0, set[str]()

    def filter(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = record.getMessage().partition("\n")[0], None
        if (minute := time.monotonic() // 60) != self._minute:
            self._minute, self._said = minute, set()
        subject = record.msg.partition(":")[0]
        new = subject not in self._said
        self._said.add(subject)
        return new


def _key(attempt: Attempt) -> str:
    return f"{attempt.job}-{attempt.number}"
