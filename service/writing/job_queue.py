"""A deployment's bounded queue. Whatever waits while one batch commits makes up the next."""

import asyncio
import time
from collections import deque
from concurrent.futures import Executor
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

    def submit(self, job: Job[Result]) -> asyncio.Future[Result]:
        if self._queue and self.queued + job.weight > self._queue_limit:
            raise Problem(
                503, "overloaded", "too many requests wait for this deployment; try again shortly"
            )
        future: asyncio.Future[Result] = asyncio.get_running_loop().create_future()
        self._queue.append((job, future))
        self.queued += job.weight
        if self.task is None:
            self.task = asyncio.create_task(self._drain())
        return future

    def give_up(self) -> None:
        """Answers all who wait for a database that has fallen silent."""
        for _, future in (*self._running, *self._queue):
            if not future.done():
                future.set_exception(database_unavailable())
        self._queue.clear()
        self.queued = 0

    async def drop_abandoned(self) -> None:
        """Comes twice a second. A job that has only just come is not worth the asking."""
        for job, future in (*self._running, *self._queue):
            job.checks_waited += 1
            is_due = job.checks_waited > (RETRY_CHECKS if job.receipts else 1)
            if job.caller_left and is_due and (future.done() or await job.caller_left()):
                job.is_abandoned = True

    def abandon_all(self) -> None:
        for job, _ in (*self._running, *self._queue):
            job.is_abandoned = job.caller_left is not None

    async def _drain(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            while self._queue or self.committer.expiry_is_behind:
                self._running = self._take()
                jobs = [job for job, _ in self._running]
                results = await loop.run_in_executor(self._threads, self.committer.run, jobs)
                for (_, future), result in zip(self._running, results, strict=True):
                    if future.done():
                        continue
                    if isinstance(result, Exception):
                        future.set_exception(result)
                    else:
                        future.set_result(result)
        finally:
            self.task, self._running, self.last_used = None, [], time.monotonic()

    def _take(self) -> list[Waiting]:
        taken: list[Waiting] = []
        weight = 0
        while self._queue and weight < BATCH_WEIGHT:
            job, future = self._queue[0]
            if taken and (is_alone(job) or is_alone(taken[0][0])):
                break
            self._queue.popleft()
            self.queued -= job.weight
            if not job.is_abandoned:
                taken.append((job, future))
                weight += job.weight
            elif not future.done():
                future.set_exception(nobody_waits())
        return taken
