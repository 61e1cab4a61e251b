"""Clients that conduct trials without a pause, and repeat a call with its requestId until it is answered."""

import base64
import http.client
import itertools
import random
import secrets
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from tests.soak.ledger import Ledger
from tests.soak.servers import TRANSPORTS, client
from tests.support.clients import Refused
from tests.support.jobs import eventually

ARMS = ("control", "treatment")
LOOKS, BATCH = 3, 40
DESIGN = {
    "alpha": 0.025,
    "informationRates": [1 / 3, 2 / 3, 1],
    "efficacy": {"family": "BOUNDARY_FAMILY_POCOCK_SPENDING"},
}
PLAN = {"permutation": {"design": DESIGN, "maxN": 2 * BATCH * LOOKS, "permutations": 200}}
SCHEME = {"procedure": "RANDOMIZATION_PROCEDURE_BLOCKS", "blockSizes": [4, 6]}
# Every outcome starts with these digits, so that one can be found in a log.
MARK = 73_919_573
_RETRIED = ("STORE_UNAVAILABLE", "SERVER_BUSY", "SERVER_STOPPING")


class _Ended(Exception):
    pass


def batch(prefix, size=BATCH, draw=random):
    values = (MARK + draw.randrange(1, 1000) / 1024 for _ in range(size))
    return [{"subject": f"{prefix}-{i}", "arm": ARMS[i % 2], "value": value} for i, value in enumerate(values)]


class Load:
    """Each client runs trials of its own, and between their steps allocates a subject in one that all share.

    Calls go to any of `servers`, and wait while that is empty. `counts` has answers by RPC and failures by kind.
    """

    def __init__(self, token, clients, seed=1):
        self.servers, self.ledger, self.counts, self.in_flight = [], Ledger(), Counter(), set()
        self._token, self._clients, self._seed = token, clients, seed
        self._ending, self._abandoned, self._counting = False, False, threading.Lock()
        self._pool = ThreadPoolExecutor(clients)

    def __enter__(self):
        self._shared = threading.Event()
        self._runs = [self._pool.submit(self._conduct, number) for number in range(self._clients)]
        return self

    def __exit__(self, *error):
        self._abandoned = True
        self._shared.set()
        self._pool.shutdown(wait=False)

    def finish(self):
        """Each client's last call is answered first, so that the ledger is complete."""
        self._ending = True
        for run in self._runs:
            run.result(120)

    @property
    def answered(self):
        return self.counts["answered"]

    def go_on(self, answers):
        """Wait for so many more answers."""
        wanted = self.answered + answers
        eventually(lambda: [run.result() for run in self._runs if run.done()] or self.answered >= wanted)

    def _conduct(self, number):
        draw, transport = random.Random(f"{self._seed} {number}"), TRANSPORTS[number % 2]

        def call(rpc, **fields):
            if self._ending:
                raise _Ended
            return self.answer(transport, rpc, {"requestId": secrets.token_hex(8), **fields})

        with suppress(_Ended):
            if number == 0:
                self._create(call, "shared")
                self.answer(transport, "SetRandomization", {"parent": "trials/shared", "scheme": SCHEME})
                self._shared.set()
            self._shared.wait()
            steps = (step for i in itertools.count() for step in self._trial(call, f"t{number}-{i}", draw))
            for index, _ in enumerate(steps):
                allocated = call("AllocateSubject", parent="trials/shared", subject=f"{number}-{index}")
                self.ledger.allocated("shared", allocated)

    def _create(self, call, trial):
        call("CreateTrial", trialId=trial, trial={"plan": PLAN})
        self.ledger.created(trial)

    def _trial(self, call, trial, draw):
        parent, ledger = f"trials/{trial}", self.ledger
        yield self._create(call, trial)
        for stage in range(1, LOOKS + 1):
            sent = batch(f"sent{stage}", draw=draw)
            yield ledger.recorded(trial, sent, call("RecordObservations", parent=parent, observations=sent))
            rows = batch(f"file{stage}", draw=draw)
            yield ledger.imported(trial, rows, call("ImportObservations", parent=parent, **_file(rows)))
            changes = [{**item, "value": item["value"] + 1 / 2048} for item in draw.sample(sent + rows, 5)]
            receipt = call("CorrectObservations", parent=parent, observations=changes, reason="Misread")
            yield ledger.corrected(trial, changes, receipt)
            yield ledger.looked(trial, look := call("RunLook", parent=parent))
            decision = {"decision": "DECISION_CONTINUE", "reason": "To go on"} if stage < LOOKS else {}
            yield ledger.released(trial, call("ReleaseLook", name=look["name"], **decision))

    def answer(self, transport, rpc, fields):
        while not self._abandoned:
            if servers := self.servers:
                self.in_flight.add(threading.get_ident())
                try:
                    answer = getattr(client(random.choice(servers), transport, self._token), rpc)(**fields)
                except Refused as error:
                    if error.reason and error.reason not in _RETRIED:  # with no reason, it is gRPC's own
                        raise
                    self._count(error.reason or "cut off")
                except (OSError, http.client.HTTPException):
                    self._count("cut off")
                else:
                    self._count(rpc, "answered")
                    return answer
                finally:
                    self.in_flight.discard(threading.get_ident())
            time.sleep(0.02)
        raise _Ended

    def _count(self, *kinds):
        with self._counting:
            self.counts.update(kinds)


def _file(rows):
    text = "id,group,score\n" + "".join(f"{row['subject']},{row['arm']},{row['value']!r}\n" for row in rows)
    mapping = {"subject": "id", "arm": "group", "outcome": "score"}
    return {"file": base64.b64encode(text.encode()).decode(), "fileName": "scores.csv", "mapping": mapping}
