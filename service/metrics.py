"""Prometheus metrics. None is labelled by user or by arm."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil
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
withheld = Counter("graphbandit_withheld", "Decisions not learnt from", ["deployment"])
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


class _Exposed(Collector):
    def __init__(self, counted: Collector, open_decisions: Mapping[str, int] | None) -> None:
        self._counted, self._open_decisions = counted, open_decisions

    def collect(self) -> Iterator[Metric]:
        """A worker's files cannot lose a label, so deleted deployments are left out here."""
        existing = self._open_decisions
        for family in self._counted.collect():
            family.samples = [
                each
                for each in family.samples
                if existing is None
                or "deployment" not in each.labels
                or each.labels["deployment"] in existing
            ]
            yield family
        family = GaugeMetricFamily(
            "graphbandit_open_decisions", "Decisions that await a reward", labels=["deployment"]
        )
        for name, count in (existing or {}).items():
            family.add_metric([name], count)
        yield family


def exposition(open_decisions: Mapping[str, int] | None) -> bytes:
    """`open_decisions` has every deployment, or is None while the database is away."""
    counted: Any = REGISTRY
    if folder := os.environ.get(SHARED_FOLDER):
        _forget_dead_workers(Path(folder))
        counted = multiprocess.MultiProcessCollector(None)  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    registry.register(_Exposed(counted, open_decisions))
    return generate_latest(registry)


def _forget_dead_workers(folder: Path) -> None:
    for gauges in folder.glob("gauge_livesum_*.db"):
        if not psutil.pid_exists(int(gauges.stem.rpartition("_")[2])):
            gauges.unlink(missing_ok=True)
