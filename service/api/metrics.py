"""Prometheus metrics. Labels name RPCs and statuses, never a trial, an account or a decision."""

import functools
from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Info, ProcessCollector, generate_latest

from stagewise.engine import VERSION
from stagewise.service.api.admission import Admission

# Frequent scrapes would time a look or a closed report, and that time depends on the result.
_UNWATCHED_LANES = ("look", "data")


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        Info("stagewise_build", "The running release.", registry=self.registry).info({"version": VERSION})
        requests = Counter(
            "stagewise_requests", "Calls answered.", ["rpc", "status", "transport"], registry=self.registry
        )
        seconds = Histogram(
            "stagewise_request_duration_seconds",
            "Time to answer a call. Looks are left out, as their time depends on their result.",
            ["rpc"],
            buckets=(0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60, 300),
            registry=self.registry,
        )
        # By label values, which come from fixed sets.
        self.requests, self.seconds = functools.cache(requests.labels), functools.cache(seconds.labels)
        self._running = Gauge(
            "stagewise_computations_running", "Calls that hold a slot.", ["lane"], registry=self.registry
        )
        self._slots = Gauge("stagewise_computation_slots", "Slots in all.", ["lane"], registry=self.registry)
        self._gauges: dict[str, Gauge] = {}

    def gauge(self, name: str, meaning: str, value: Callable[[], float]) -> None:
        if name not in self._gauges:
            self._gauges[name] = Gauge(name, meaning, registry=self.registry)
        self._gauges[name].set_function(value)

    def watch_lane(self, lane: str, admission: Admission) -> None:
        if lane not in _UNWATCHED_LANES:
            self._running.labels(lane).set_function(lambda: admission.running)
            self._slots.labels(lane).set(admission.slots)

    def exposition(self) -> bytes:
        return generate_latest(self.registry)
