"""Prometheus metrics. None is labelled by user or by arm."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

from prometheus_client import (
    REGISTRY,
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    generate_latest,
    multiprocess,
)
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"  # where several workers add up their figures
SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10)

requests = Counter("graphbandit_requests", "Requests answered", ["method", "route", "status"])
latency = Histogram("graphbandit_request_seconds", "Time to answer", ["route"], buckets=SECONDS)
decisions = Counter("graphbandit_decisions", "Decisions committed", ["deployment", "reason"])
rewards = Counter("graphbandit_rewards", "Rewards recorded", ["deployment", "reward"])
lp_solves = Counter("graphbandit_lp_solves", "Linear programmes solved", ["deployment"])
lp_failures = Counter("graphbandit_lp_failures", "Failures of the solver", ["deployment"])
lp_seconds = Histogram(
    "graphbandit_lp_seconds", "Time of a decision that solved a programme", buckets=SECONDS
)
batch_size = Histogram(
    "graphbandit_batch_size", "Requests in one commit", buckets=(1, 2, 4, 8, 16, 32, 64, 256, 1024)
)
lock_seconds = Histogram(
    "graphbandit_lock_seconds", "Time that a batch held its deployment's lock", buckets=SECONDS
)
queue_depth = Gauge(
    "graphbandit_queue_depth", "Decisions and rewards that wait", multiprocess_mode="livesum"
)
cached = Gauge(
    "graphbandit_cached_deployments", "Deployments in memory", multiprocess_mode="livesum"
)


class _OpenDecisions(Collector):
    """Read from the database, since no one process knows them."""

    def __init__(self, by_deployment: Mapping[str, int]) -> None:
        self._by_deployment = by_deployment

    def collect(self) -> Iterator[Metric]:
        family = GaugeMetricFamily(
            "graphbandit_open_decisions", "Decisions that await a reward", labels=["deployment"]
        )
        for name, count in self._by_deployment.items():
            family.add_metric([name], count)
        yield family


def exposition(open_decisions: Mapping[str, int]) -> bytes:
    registry = CollectorRegistry()
    registry.register(_OpenDecisions(open_decisions))
    if folder := os.environ.get(SHARED_FOLDER):
        _forget_dead_workers(Path(folder))
        multiprocess.MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
        return generate_latest(registry)
    return generate_latest(REGISTRY) + generate_latest(registry)


def _forget_dead_workers(folder: Path) -> None:
    for gauges in folder.glob("gauge_livesum_*.db"):
        try:
            os.kill(int(gauges.stem.rpartition("_")[2]), 0)
        except ProcessLookupError:
            gauges.unlink(missing_ok=True)
