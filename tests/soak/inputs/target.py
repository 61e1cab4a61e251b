"""A server in a process of its own, with the demo's trials, whose memory and processor time are watched.

Processor time stands in for the clock, so that a loaded machine fails nothing.
"""

import json
import socket
import threading
from collections import Counter
from contextlib import closing, contextmanager, suppress

import psutil

from stagewise.storage.database import Database
from tests.soak.servers import Server
from tests.support.clients import http_request
from tests.support.service import Service
from tests.support.stores import empty_store

DEADLINE_SECONDS = 1
# The deadline on every core, and the longest stretch that a computation may go without looking at it.
CALL_SECONDS = DEADLINE_SECONDS * psutil.cpu_count() + 5
# Past these the server is killed, which spares the machine and ends the call.
_FATAL_MIB, _FATAL_SECONDS = 3_000, 60


class Target(Service):
    def __init__(self, store, database, server, outside):
        super().__init__(database, None, server.http, server.grpc)
        self.store, self.server, self.process = store, server, psutil.Process(server.process.pid)
        self.outside, self.shared_trial = outside, None
        self.faults, self.counts = [], Counter()
        self.peak_mib, self._started, self._most = 0, None, (0, 0)

    def seconds(self):
        return sum(self.process.cpu_times()[:4])

    def mib(self):
        return self.process.memory_info().rss / 2**20

    def settle(self):
        """Wait for work that goes on after its caller has left, so that it counts against that call."""
        while self.process.cpu_percent(0.3) > 5:
            pass

    @contextmanager
    def capped(self, label, seconds=CALL_SECONDS, mib=2_000):
        """A fault is noted if the server spends more than this, or grows by more."""
        self._started, before = self.seconds(), self.mib()
        self.peak_mib = before
        try:
            yield
        except Exception as error:
            error.add_note(f"During {label}. The server's exit status is {self.server.process.exitcode}.")
            raise
        spent, grown = self.seconds() - self._started, max(self.peak_mib, self.mib()) - before
        self._started, self._most = None, (max(self._most[0], spent), max(self._most[1], grown))
        if spent > seconds or grown > mib:
            self.faults.append(f"{label}: took {spent:.1f} s of processor time and {grown:.0f} MiB")

    def note(self, label, status):
        """Count an answer by its HTTP status. Only a deadline may give 5xx, and `capped` holds that to its time."""
        self.counts[status] += 1
        if status >= 500 and status != 504:
            self.faults.append(f"{label}: {status} {self.errors()[-1:]}")

    def errors(self):
        lines = [line for line in self.server.log.read_text().splitlines() if '"level": "ERROR"' in line]
        return [(entry.get("exception"), entry.get("stack", [])[-3:]) for entry in map(json.loads, lines)]

    def assert_sound(self, what):
        """Print what was counted since the last time, and fail on any fault."""
        faults, counts, (seconds, mib) = self.faults, self.counts, self._most
        self.faults, self.counts, self._most = [], Counter(), (0, 0)
        print(f"{what}: {counts.total():,} calls, by status {dict(sorted(counts.items()))}, {len(faults)} faults")
        if seconds:
            print(f"The most for one call: {seconds:.1f} s of processor time, {mib:.0f} MiB")
        assert not faults, "\n".join(faults)
        assert http_request(self.http, "GET", "/readyz")[0] == 200
        return counts

    def watch(self, stop):
        with suppress(psutil.Error):
            while not stop.wait(0.05):
                self.peak_mib, started = max(self.peak_mib, mib := self.mib()), self._started
                if mib > _FATAL_MIB or (started and self.seconds() - started > _FATAL_SECONDS):
                    self.process.kill()


@contextmanager
def running(store, folder, call_timeout=300, provider=False, constants=()):
    """The one host that it may call is a port of ours that takes no connection, so no generated address is called."""
    # The tick spares each look its wait.
    constants = {"stagewise.service.api.dispatcher.LOOK_TICK_SECONDS": 0.001, **dict(constants)}
    with socket.socket() as closed, empty_store(store, folder) as url:
        closed.bind(("127.0.0.1", 0))
        outside = f"http://127.0.0.1:{closed.getsockname()[1]}"
        settings = {
            "STAGEWISE_OUTBOUND_HOSTS": outside,
            "STAGEWISE_CALL_TIMEOUT": str(call_timeout),
            "STAGEWISE_JOB_TIMEOUT": str(DEADLINE_SECONDS),
            "STAGEWISE_LOG_LEVEL": "ERROR",
        }
        if provider:
            settings |= {f"STAGEWISE_{name}": outside for name in ("OIDC_ISSUER", "OIDC_CLIENT_ID", "PUBLIC_URL")}
        with Server(url, "--demo", constants=constants, **settings) as server, closing(Database(url)) as database:
            target, stop = Target(store, database, server.ready(), outside), threading.Event()
            threading.Thread(target=target.watch, args=(stop,), daemon=True).start()
            try:
                yield target
            finally:
                stop.set()
