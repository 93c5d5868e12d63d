"""The deployments that this process has in memory, and the threads that work for them."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

from service import metrics
from service.problems import database_unavailable, unknown_decision
from service.settings import Settings
from service.store import catalogue
from service.store.engines.database import CONNECTIONS, Database
from service.writing.batch import Batch
from service.writing.committer import Committer
from service.writing.job import Job, Result
from service.writing.job_queue import JobQueue

CHORE_THREADS = 3


class Registry:
    def __init__(self, database: Database, settings: Settings) -> None:
        self.database = database
        if database.file:
            database.file.is_shared = settings.workers > 1
        self.database_is_silent = False
        self._settings = settings
        self._queues: dict[str, JobQueue] = {}
        self._names: dict[int, str] = {}  # a key never changes its name
        self._working: set[asyncio.Future[Any]] = set()
        # A thread never waits for a connection: two are left over, for the health checks.
        self._threads = ThreadPoolExecutor(CONNECTIONS - CHORE_THREADS - 2, "writer")
        self._chores = ThreadPoolExecutor(CHORE_THREADS, "chore")

    def submit(self, name: str, job: Job[Result]) -> asyncio.Future[Result]:
        if self.database_is_silent:
            raise database_unavailable()
        if (queue := self._queues.get(name)) is None:
            committer = Committer(self.database, name)
            queue = self._queues[name] = JobQueue(
                committer, self._threads, self._settings.queue_limit
            )
        return queue.submit(job)

    async def read(self, name: str, view: Callable[[Batch], Result]) -> Result:
        """Looks at a deployment as it is stored now. The view holds up its decisions."""
        return await self.submit(name, Job(view, alone=True))

    async def query(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Runs `function(database, *arguments)`, which is quick, in a thread."""
        return await self._run(self._threads, function, self.database, *arguments)

    async def chore(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """Runs long work where it takes no thread from decisions."""
        return await self._run(self._chores, function, *arguments)

    async def name_of(self, key: int) -> str:
        if key not in self._names:
            name = await self.query(catalogue.name_of, key)
            if name is None:
                raise unknown_decision()
            self._names[key] = name
        return self._names[key]

    def give_up(self) -> None:
        self.database_is_silent = True
        for queue in self._queues.values():
            queue.give_up()
        for work in self._working.copy():
            work.cancel()

    async def drop_abandoned(self) -> None:
        for queue in [queue for queue in self._queues.values() if queue.task]:
            await queue.drop_abandoned()

    def evict(self) -> None:
        """Forgets idle deployments, and the least recently used while the cache is over its cap."""
        queues = self._queues
        states = {name: queue.committer.state for name, queue in queues.items()}
        sizes = {name: state.megabytes() if state else 0 for name, state in states.items()}
        excess = sum(sizes.values()) - self._settings.cache_megabytes
        idle_since = time.monotonic() - self._settings.idle_seconds
        by_age = sorted(queues, key=lambda name: queues[name].last_used)
        latest = max(filter(sizes.get, by_age), key=lambda n: queues[n].last_used, default=None)
        for name in by_age:
            queue = queues[name]
            crowded = excess > 0 and name != latest  # one deployment may be larger than the cap
            if not queue.task and (crowded or not sizes[name] or queue.last_used < idle_since):
                excess -= sizes[name]
                del queues[name]
        metrics.cached.set(len(queues))
        metrics.queue_depth.set(sum(queue.queued for queue in queues.values()))

    async def close(self) -> None:
        """Finishes the rewards that were accepted. Nobody waits for a decision any more."""
        for queue in self._queues.values():
            queue.abandon_all()
        if tasks := [queue.task for queue in self._queues.values() if queue.task]:
            await asyncio.wait(tasks)
        for threads in (self._threads, self._chores):
            threads.shutdown()

    async def _run(
        self, threads: Executor, function: Callable[..., Result], *arguments: Any
    ) -> Result:
        if self.database_is_silent:
            raise database_unavailable()
        work = asyncio.get_running_loop().run_in_executor(threads, function, *arguments)
        self._working.add(work)
        work.add_done_callback(self._working.discard)
        await asyncio.wait([work])
        if work.cancelled():
            raise database_unavailable()
        return work.result()
