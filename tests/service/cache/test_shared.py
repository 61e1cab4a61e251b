import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest
from prometheus_client import CollectorRegistry

from stagewise.engine.progress import silent
from stagewise.service.cache import shared
from stagewise.storage import cache
from stagewise.storage.database import Database, StoreUnavailableError
from stagewise.storage.schema import cache_entries


class Replica:
    def __init__(self, database, capacity=2**20):
        self.registry, self.computed = CollectorRegistry(), []
        self.cache = shared.SharedCache(database, capacity, self.registry)

    def get(self, key, seconds=0.0, view=None):
        def compute():
            self.computed.append(key)
            time.sleep(seconds)
            return {"mass": np.arange(100.0).reshape(4, 25) * len(key), "error": np.array(1e-9)}

        arrays = (view or self.cache.for_design(silent)).get_or_compute(key, compute)
        assert (arrays["mass"][3, 24], arrays["error"]) == (99 * len(key), 1e-9)

    def metrics(self):
        return [
            self.registry.get_sample_value(f"stagewise_cache_{name}")
            for name in ("hits_total", "misses_total", "bytes")
        ]


def keys(database):
    with database.read() as connection:
        return [entry.key for entry in cache.entries(connection, 0, 100)]


def test_another_replica_or_a_restart_reads_the_entry(database, store_url):
    first = Replica(database)
    first.get("a")
    with closing(Database(store_url)) as reopened:
        second = Replica(reopened)
        second.get("a")
        assert (first.computed, second.computed) == (["a"], [])
        assert (first.metrics()[:2], second.metrics()[:2]) == ([0, 1], [1, 0])
        assert 800 < second.metrics()[2] < 1500


def test_concurrent_requests_on_two_replicas_compute_once_even_past_the_claims_lifetime(database, monkeypatch):
    monkeypatch.setattr(shared, "CLAIM_LIFETIME", timedelta(seconds=1.5))
    replicas, barrier = [Replica(database), Replica(database)], threading.Barrier(6)
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda replica: (barrier.wait(), replica.get("a", seconds=2)), replicas * 3))
    assert replicas[0].computed + replicas[1].computed == ["a"]


def test_a_dead_holders_claim_expires_and_a_waiter_can_give_up(database):
    replica = Replica(database)
    with database.write(cache.SCOPE) as connection:
        assert cache.claim(connection, "a", "gone", timedelta(seconds=0.2))
        assert cache.claim(connection, "b", "slow", timedelta(hours=1))
    replica.get("a")

    def deadline(fraction):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        replica.get("b", view=replica.cache.for_design(deadline))
    assert replica.computed == ["a"]


def test_a_store_that_takes_no_write_is_tried_once(database, monkeypatch):
    def refuse(scope):
        tries.append(scope)
        raise StoreUnavailableError("locked")

    replica, tries = Replica(database), []
    monkeypatch.setattr(database, "write", refuse)
    replica.get("a")
    replica.get("b")
    assert (replica.computed, len(tries)) == (["a", "b"], 1)


def test_a_failed_computation_frees_its_claim(database):
    with pytest.raises(ZeroDivisionError):
        Replica(database).cache.for_design(silent).get_or_compute("a", lambda: 1 / 0)
    with database.write(cache.SCOPE) as connection:
        assert cache.claim(connection, "a", "next", timedelta(seconds=1))


@pytest.mark.parametrize("damage", [{"payload": b"junk"}, {"checksum": "0"}, {"key": "bb"}])
def test_a_damaged_entry_is_computed_again_and_replaced(database, damage):
    replica, key = Replica(database), damage.get("key", "a")
    replica.get("a")
    with database.write(cache.SCOPE) as connection:
        connection.execute(cache_entries.update().values(**damage))
    replica.get(key)
    replica.get(key)
    assert replica.computed == ["a", key]


def test_the_least_recently_used_entry_is_evicted(database, monkeypatch):
    monkeypatch.setattr(shared, "USE_RESOLUTION", timedelta(0))
    replica = Replica(database, capacity=3000)
    for key in ("a", "b", "a", "c"):
        replica.get(key)
    assert keys(database) == ["a", "c"]
    Replica(database, capacity=100).get("too large")
    assert keys(database) == ["a", "c"]


def test_an_analysis_reads_the_cache_and_leaves_no_trace(database):
    replica = Replica(database)
    replica.get("a")
    before = replica.metrics()
    for key in ("a", "b"):
        replica.get(key, view=replica.cache.for_data())
    assert (replica.computed, replica.metrics(), keys(database)) == (["a", "b"], before, ["a"])


def test_the_law_is_computed_when_the_store_is_down(tmp_path):
    replica = Replica(Database(f"sqlite:///{tmp_path}/missing/folder.db"))
    replica.get("a")
    assert replica.computed == ["a"]
