"""A deployment's bounded queue. Whatever waits while one batch commits makes up the next."""

import asyncio
import threading
import time
from collections import deque
from concurrent.futures import Executor
from functools import partial
from typing import Any

from service.problems import Problem, database_unavailable
from service.writing.committer import Committer
from service.writing.job import Job, Result, is_alone, nobody_waits

BATCH_WEIGHT = 2_000
RETRY_CHECKS = 10  # a request with an Idempotency-Key is kept for so many checks, for its retry
Waiting = tuple[Job[Any], asyncio.Future[Any]]


class JobQueue:
    def __init__(self, committer: Committer, threads: Executor, queue_limit: int) -> None:
        self.committer = committer
        self.task: asyncio.Task[None] | None = None  # its own, so no request can cancel a batch
        self.queued = 0
        self.last_used = time.monotonic()
        self._threads = threads
        self._queue_limit = queue_limit
        self._queue: deque[Waiting] = deque()
        self._running: list[Waiting] = []
        self._lock = threading.Lock()  # the committer's thread takes jobs too

    def submit(self, job: Job[Result]) -> asyncio.Future[Result]:
        if self._queue and self.queued + job.weight > self._queue_limit:
            raise Problem(
                503, "overloaded", "too many requests wait for this deployment; try again shortly"
            )
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        with self._lock:
            self._queue.append((job, future))
            self.queued += job.weight
        if self.task is None:
            self.task = asyncio.create_task(self._drain())
        return future

    def give_up(self) -> None:
        """Answers all who wait for a database that has fallen silent."""
        with self._lock:
            waiting, self.queued = (*self._running, *self._queue), 0
            self._queue.clear()
        for _, future in waiting:
            if not future.done():
                future.set_exception(database_unavailable())

    async def drop_abandoned(self) -> None:
        """Comes twice a second. A job that has only just come is not worth the asking."""
        for job, future in self._unanswered():
            job.checks_waited += 1
            is_due = job.checks_waited > (RETRY_CHECKS if job.receipts else 1)
            if job.caller_left and is_due and (future.done() or await job.caller_left()):
                job.is_abandoned = True

    def abandon_all(self) -> None:
        for job, _ in self._unanswered():
            job.is_abandoned = job.caller_left is not None

    def _unanswered(self) -> list[Waiting]:
        with self._lock:
            return [*self._running, *self._queue]

    async def _drain(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            while self._queue or self.committer.expiry_is_behind:
                self._running = []
                run = partial(self.committer.run, self._take(), self._take)
                results = await loop.run_in_executor(self._threads, run)
                for (_, future), result in zip(self._running, results, strict=True):
                    if future.done():
                        continue
                    if isinstance(result, Exception):
                        future.set_exception(result)
                    else:
                        future.set_result(result)
        finally:
            self.task, self._running, self.last_used = None, [], time.monotonic()

    def _take(self) -> list[Job[Any]]:
        """Moves what fits from the queue into the running batch, and returns those jobs."""
        with self._lock:
            running, before = self._running, len(self._running)
            weight = sum(job.weight for job, _ in running)
            while self._queue and weight < BATCH_WEIGHT:
                job, future = self._queue[0]
                if running and (is_alone(job) or is_alone(running[0][0])):
                    break
                self._queue.popleft()
                self.queued -= job.weight
                if job.is_abandoned:
                    future.get_loop().call_soon_threadsafe(_dismiss, future)
                else:
                    running.append((job, future))
                    weight += job.weight
            return [job for job, _ in running[before:]]


def _dismiss(future: asyncio.Future[Any]) -> None:
    if not future.done():
        future.set_exception(nobody_waits())
