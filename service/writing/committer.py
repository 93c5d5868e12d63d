"""The write path: lock, catch up, apply in memory, commit once. It runs in a thread."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from gbcore import InputError
from service import metrics
from service.logs import logger
from service.problems import Problem, database_unavailable
from service.store.catalogue import Head, read_head
from service.store.database import FAILURES, Database, cause
from service.store.heartbeat import heartbeat
from service.writing.batch import Batch, Job
from service.writing.expiry import count_misses, expire
from service.writing.state import State

ATTEMPTS = 5
VERSIONS_UNDER_LOCK = 200  # a copy further behind catches up before it takes the lock


class _StaleError(Exception):
    """The copy must be brought up to date, and the batch tried again."""


class Committer:
    """Holds one deployment's cached state.

    SQLite has one lock for all deployments. So while no other process is seen to write, the work
    is done before taking it, and the version checked afterwards: a slow programme or refit in one
    deployment then holds up no other.
    """

    def __init__(self, database: Database, name: str, shared: bool) -> None:
        self.state: State | None = None
        self.expiry_is_behind = False
        self._database = database
        self._name = name
        self._lock_first = shared or not database.is_sqlite

    def run(self, jobs: Sequence[Job[Any]]) -> list[Any]:
        """Each job's result, or the exception to raise for it. Results are committed."""
        self.expiry_is_behind = False
        try:
            for attempt in range(ATTEMPTS):
                if attempt or self.state is None:
                    self._refresh()
                try:
                    return self._commit(jobs, last_attempt=attempt == ATTEMPTS - 1)
                except _StaleError:
                    continue
            return [database_unavailable() for _ in jobs]
        except Problem as problem:  # the deployment is gone
            self.state = None
            return [Problem(*problem.args) for _ in jobs]
        except FAILURES as error:
            fields = {"deployment": self._name, "cause": cause(error)}
            logger.warning("the database failed a batch", extra={"fields": fields})
            return [database_unavailable() for _ in jobs]
        except Exception as error:
            if len(jobs) <= 1:
                return [error for _ in jobs]
            return [self.run([job])[0] for job in jobs]  # a fault in one must not fail the rest

    def _refresh(self) -> None:
        state, self.state = self.state, None
        with self._database.snapshot() as connection:
            head = read_head(connection, self._name)
            if state is None or _is_replaced(state, head):
                del state  # two copies of a large deployment would double the memory
                state = State(connection, head)
            else:
                state.catch_up(connection, head)
        self.state = state

    def _commit(self, jobs: Sequence[Job[Any]], last_attempt: bool) -> list[Any]:
        state, locked_at = self.state, None
        assert state is not None
        with self._database.engine.connect() as connection, ExitStack() as transaction:

            def begin() -> Head:
                nonlocal locked_at
                transaction.enter_context(self._database.writing(connection))
                head = read_head(connection, self._name, lock=True)
                transaction.enter_context(heartbeat(connection))
                locked_at = time.perf_counter()
                return head

            def lock() -> None:
                try:
                    if locked_at is None:
                        self._require_unchanged(state, begin())
                except Problem:  # deleted meanwhile, which must end the batch, not just one job
                    raise _StaleError from None

            head = begin() if self._lock_first else read_head(connection, self._name)
            if not self._lock_first:
                self._require_unchanged(state, head)
            elif _is_replaced(state, head) or (_is_far_behind(state, head) and not last_attempt):
                raise _StaleError
            self.state = None  # from here until the commit, a failure leaves the copy wrong
            if head.version != state.version:
                state.catch_up(connection, head)
            batch = Batch(connection, state, head, lock)
            results, more_to_expire = _apply(batch, jobs)
        if "epoch" not in batch.changed_head:
            self.state, self.expiry_is_behind = state, more_to_expire
        if locked_at is not None:
            metrics.lock_seconds.observe(time.perf_counter() - locked_at)
        _measure(batch, len(jobs))
        return results

    def _require_unchanged(self, state: State, head: Head) -> None:
        if _is_replaced(state, head):
            raise _StaleError
        if head.version != state.version:
            self._lock_first = True
            raise _StaleError


def _is_replaced(state: State, head: Head) -> bool:
    return bool(head.epoch != state.epoch or head.version < state.version)


def _is_far_behind(state: State, head: Head) -> bool:
    behind = head.version - state.version
    return bool(head.graph_version > state.version or behind > VERSIONS_UNDER_LOCK)


def _apply(batch: Batch, jobs: Sequence[Job[Any]]) -> tuple[list[Any], bool]:
    more_to_expire = expire(batch) | count_misses(batch)
    batch.read_records(number for job in jobs for number in job.decisions)
    batch.read_receipts([digest for job in jobs for digest in job.receipts])
    state = batch.state
    batch.read_visitors((each for job in jobs for each in job.asking), state.sticky)
    batch.read_visitors((each for job in jobs for each in job.rewarded), state.reward_window)
    results = []
    for job in jobs:
        try:
            results.append(job.run(batch))
        except (Problem, InputError) as error:
            results.append(Problem.of(error))
    batch.save()
    return results, more_to_expire


def _measure(batch: Batch, jobs: int) -> None:
    if batch.state.version != batch.version:
        return
    metrics.batch_size.observe(jobs)
    for reason, count in batch.reasons.items():
        metrics.decisions.labels(batch.name, reason).inc(count)
    for reward, count in enumerate(batch.rewards):
        if count:
            metrics.rewards.labels(batch.name, reward).inc(count)
    if solves := batch.learner.lp_solves - batch.head.lp_solves:
        metrics.lp_solves.labels(batch.name).inc(solves)
        failures = batch.learner.lp_failures - batch.head.lp_failures
        metrics.lp_failures.labels(batch.name).inc(failures)
