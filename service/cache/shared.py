"""The cache that replicas share. It is only ever a saving: when the store fails, the law is computed."""

import logging
import math
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta

from prometheus_client import CollectorRegistry, Counter, Gauge
from sqlalchemy import Connection

from stagewise.engine import Cache, Progress
from stagewise.engine.cache import Arrays
from stagewise.storage import cache
from stagewise.storage.database import Database, StoreUnavailableError
from stagewise.storage.schema import now

log = logging.getLogger(__name__)

# A claim is renewed while its holder computes, so this is how long others wait for a replica that died.
CLAIM_LIFETIME = timedelta(seconds=15)
# Marking every hit would make each read a write.
USE_RESOLUTION = timedelta(minutes=5)
_POLL_SECONDS = 0.1
# After a failed write none is tried for this long, or a locked store would cost a call two waits for each law.
_REST_SECONDS = 30

Compute = Callable[[], Arrays]


@dataclass(frozen=True)
class _View:
    lookup: Callable[[str, Compute], Arrays]

    def get_or_compute(self, key: str, compute: Compute) -> Arrays:
        return self.lookup(key, compute)


class SharedCache:
    def __init__(self, database: Database, capacity: int, registry: CollectorRegistry) -> None:
        self.capacity = capacity
        self._database, self._resting_until = database, -math.inf
        self._hits = Counter("stagewise_cache_hits", "Distributions read from the cache.", registry=registry)
        self._misses = Counter("stagewise_cache_misses", "Distributions computed for the cache.", registry=registry)
        Gauge("stagewise_cache_bytes", "The size of the cache.", registry=registry).set_function(self._bytes)

    def for_design(self, progress: Progress) -> Cache:
        """`progress` ends a wait for another caller's computation."""
        return _View(lambda key, compute: self._shared(key, compute, progress))

    def for_data(self) -> Cache:
        """Reads and leaves no trace: which laws an analysis needs can tell how a trial is going."""

        def lookup(key: str, compute: Compute) -> Arrays:
            with suppress(StoreUnavailableError, cache.DamagedEntryError), self._database.read() as connection:
                if found := cache.load(connection, key):
                    return found[0]
            return compute()

        return _View(lookup)

    def _shared(self, key: str, compute: Compute, progress: Progress) -> Arrays:
        holder = secrets.token_hex(8)
        while (arrays := self._hit(key)) is None and not self._claim(key, holder):
            progress(0.0)
            time.sleep(_POLL_SECONDS)
        if arrays is not None:
            return arrays
        payload = None
        try:
            # The previous holder may have finished between the miss and the claim.
            if (arrays := self._hit(key)) is None:
                self._misses.inc()
                with self._renewing(key, holder):
                    arrays = compute()
                payload = cache.encode(arrays)
            return arrays
        finally:
            with suppress(StoreUnavailableError), self._writing() as connection:
                cache.drop_claim(connection, holder)
                if payload:
                    cache.save(connection, key, payload, self.capacity)

    def _hit(self, key: str) -> Arrays | None:
        try:
            with self._database.read() as connection:
                found = cache.load(connection, key)
        except cache.DamagedEntryError:
            log.warning("a damaged cache entry will be computed again", extra={"fields": {"key": key}})
            return None
        except StoreUnavailableError:
            return None
        if found is None:
            return None
        self._hits.inc()
        if now() - found[1] > USE_RESOLUTION:
            with suppress(StoreUnavailableError), self._writing() as connection:
                cache.mark_used(connection, key)
        return found[0]

    def _claim(self, key: str, holder: str) -> bool:
        try:
            with self._writing() as connection:
                return cache.claim(connection, key, holder, CLAIM_LIFETIME)
        except StoreUnavailableError:
            return True

    @contextmanager
    def _writing(self) -> Iterator[Connection]:
        if time.monotonic() < self._resting_until:
            raise StoreUnavailableError("a write has just failed")
        try:
            with self._database.write(cache.SCOPE) as connection:
                yield connection
        except StoreUnavailableError:
            self._resting_until = time.monotonic() + _REST_SECONDS
            raise

    @contextmanager
    def _renewing(self, key: str, holder: str) -> Iterator[None]:
        done = threading.Event()

        def renew() -> None:
            while not done.wait(CLAIM_LIFETIME.total_seconds() / 3):
                self._claim(key, holder)

        thread = threading.Thread(target=renew, name="cache-claim", daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def _bytes(self) -> float:
        """Quick even in an outage, when the other metrics matter most."""
        with suppress(StoreUnavailableError):
            if self._database.is_reachable():
                return float(self._database.fetch(cache.TOTAL_BYTES)[0][0] or 0)
        return math.nan
