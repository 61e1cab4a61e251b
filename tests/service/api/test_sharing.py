import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from stagewise.service.api import sharing
from stagewise.service.api.sharing import Cores


@pytest.fixture
def short_turns(monkeypatch):
    monkeypatch.setattr(sharing, "TURN_SECONDS", 0.002)


def test_no_more_go_on_than_there_are_cores_and_none_starves(short_turns):
    cores, working, steps, seen, lock = Cores(2), set(), [0] * 6, [], threading.Lock()

    def compute(number):
        with cores.in_turns(lambda _: None) as progress:
            time.sleep(0.003)  # the first turn, which is free
            while min(steps) < 20:
                progress(0)
                with lock:
                    working.add(number)
                    seen.append(len(working))
                time.sleep(0.001)
                with lock:
                    working.remove(number)
                    steps[number] += 1

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(compute, range(6), timeout=60))
    assert max(seen) == 2


def test_a_waiting_computation_can_be_cancelled_and_leaves_the_line(short_turns):
    cores, reports = Cores(1), []

    def cancel_at_the_third(fraction):
        reports.append(fraction)
        if len(reports) == 3:
            raise InterruptedError

    with cores.in_turns(lambda _: None) as holder:
        time.sleep(0.003)
        holder(0)
        with pytest.raises(InterruptedError), cores.in_turns(cancel_at_the_third) as waiter:
            time.sleep(0.003)
            waiter(0.5)
        time.sleep(0.003)
        holder(1)  # which would wait for good behind the one that left
    assert reports == [0.5] * 3


@pytest.mark.parametrize(("computations", "threads"), [(0, 8), (1, 8), (3, 2), (20, 1)])
def test_threads_are_shared_out(computations, threads):
    assert Cores(8).share(computations) == threads
