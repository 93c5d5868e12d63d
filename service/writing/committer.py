"""The write path: lock, catch up, apply in memory, commit once. It runs in a thread."""

import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

from gbcore import InputError
from service import metrics
from service.logs import logger
from service.problems import Problem, database_unavailable
from service.store import staging
from service.store.catalogue import Head
from service.store.engines.database import FAILURES, Database, cause
from service.store.locking import VERSIONS_UNDER_LOCK
from service.writing import priority
from service.writing.address_tallies import AddressTallies
from service.writing.batch import Batch
from service.writing.expiry import count_misses, expire
from service.writing.job import Job, JobStopped, is_alone
from service.writing.state import State
from service.writing.transaction import StaleError, Transaction

ATTEMPTS = 5
UNLOCKED_ATTEMPTS = 3
SHARED_BATCHES = 100  # after another replica's write, its changes are looked for so many times

Jobs = list[Job[Any]]


class Committer:
    """Holds one deployment's cached state.

    SQLite has one lock for all deployments. So there the work is done before taking it, and the
    version checked afterwards: a slow programme or refit in one deployment holds up no other.
    """

    def __init__(self, database: Database, name: str) -> None:
        self.state: State | None = None
        self.expiry_is_behind = False
        self._database = database
        self._name = name
        self._addresses = AddressTallies()
        self._batches_alone = SHARED_BATCHES

    def run(self, jobs: Jobs, late: Callable[[], Jobs] = list) -> list[Any]:
        """Each job's result, or the exception to raise for it. Results are committed.

        `late` gives the jobs that came while another replica had the lock, to be added to `jobs`.
        """
        self.expiry_is_behind = False
        try:
            return self._attempt(jobs, late)
        except JobStopped as stopped:
            others = iter(self.run([job for job in jobs if job is not stopped.job]))
            return [stopped.problem if job is stopped.job else next(others) for job in jobs]
        except Problem as problem:  # the deployment is gone, or the schema is newer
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

    def _attempt(self, jobs: Jobs, late: Callable[[], Jobs]) -> list[Any]:
        database = self._database
        for attempt in range(ATTEMPTS):
            database.require_our_revision()
            if attempt or self.state is None:
                self._refresh()
            try:
                with database.deployment_turn(self._name):
                    return self._commit(jobs, late, attempt)
            except StaleError:
                if database.file:
                    database.file.is_shared = True
        return [database_unavailable() for _ in jobs]

    def _refresh(self) -> None:
        state, self.state = self.state, None
        with staging.whole_snapshot(self._database, self._name) as (connection, head):
            if state is None or _is_replaced(state, head):
                del state  # two copies of a large deployment would double the memory
                state = State(connection, head)
            else:
                state.catch_up(connection, head)
        self.state = state

    def _commit(self, jobs: Jobs, late: Callable[[], Jobs], attempt: int) -> list[Any]:
        database, state = self._database, self.state
        assert state is not None
        locked = attempt >= UNLOCKED_ATTEMPTS
        with (
            database.engine.connect() as connection,
            Transaction(database, connection, self._name, locked) as transaction,
        ):
            numbers = {number for job in jobs for number in job.decisions}
            head = transaction.read_head(state, numbers, self._batches_alone < SHARED_BATCHES)
            self._batches_alone = self._batches_alone + 1 if head.version == state.version else 0
            if _is_replaced(state, head) or (
                _is_far_behind(state, head) and attempt < ATTEMPTS - 1
            ):
                raise StaleError
            if jobs and head.version != state.version:
                jobs += late()
            self.state = None  # from here until the commit, a failure leaves the copy wrong
            with nullcontext() if any(map(is_alone, jobs)) else priority.uninterrupted():
                if head.version != state.version:
                    transaction.catch_up(state)
                batch = Batch(transaction, state, head, self._addresses)
                results, more_to_expire = _apply(batch, jobs)
            batch.save_head()
        if "epoch" not in batch.changed_head:
            self.state, self.expiry_is_behind = state, more_to_expire
        if transaction.locked_at is not None:
            metrics.lock_seconds.observe(time.perf_counter() - transaction.locked_at)
        _measure(batch, len(jobs))
        if transaction.staged:
            staging.finish(database, self._name)
        return results


def _is_replaced(state: State, head: Head) -> bool:
    return bool(head.epoch != state.epoch or head.version < state.version)


def _is_far_behind(state: State, head: Head) -> bool:
    behind = head.version - state.version
    return bool(head.graph_version > state.version or behind > VERSIONS_UNDER_LOCK)


def _apply(batch: Batch, jobs: Sequence[Job[Any]]) -> tuple[list[Any], bool]:
    reconfigures = any(job.reconfigures for job in jobs)
    more_to_expire = not reconfigures and expire(batch) | count_misses(batch)
    batch.read_records(number for job in jobs for number in job.decisions)
    batch.read_receipts([digest for job in jobs for digest in job.receipts])
    state = batch.state
    batch.read_visitors((each for job in jobs for each in job.asking), state.sticky)
    batch.read_visitors((each for job in jobs for each in job.rewarded), state.reward_window)
    results = []
    for job in jobs:
        try:
            results.append(batch.run(job))
        except (Problem, InputError) as error:
            results.append(Problem.of(error))
    if not reconfigures:  # those may write a row twice, or millions
        batch.transaction.hold_writes()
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
    if withheld := batch.totals["withheld"] - batch.head.withheld:
        metrics.withheld.labels(batch.name).inc(withheld)
    if solves := batch.learner.lp_solves - batch.head.lp_solves:
        metrics.lp_solves.labels(batch.name).inc(solves)
        failures = batch.learner.lp_failures - batch.head.lp_failures
        metrics.lp_failures.labels(batch.name).inc(failures)
