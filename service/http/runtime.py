"""All that one serving process holds, and its background tasks."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

from service.http.access import Keyring, RateLimit
from service.logs import logger
from service.problems import Problem
from service.settings import Settings
from service.store.engines.database import FAILURES, Database, cause
from service.store.keys import list_keys
from service.writing.housekeeping import Housekeeping
from service.writing.registry import Registry

WATCH_SECONDS = 0.5
WRITE_CHECK_SECONDS = 1  # the probe needs no key, so it must not be a way to cause many commits


class Runtime:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.database, settings.database_schema)
        self.registry = Registry(self.database, settings)
        self.housekeeping = Housekeeping(self.registry, settings.retention_days)
        self.keyring = Keyring(settings)
        self.rate_limit = RateLimit(settings.browser_rate)
        self.parsing_turn = asyncio.Lock()
        self._prober = ThreadPoolExecutor(1, "prober")
        self._probe: asyncio.Future[bool] | None = None
        self._database_was_up = True
        self._write_checker = ThreadPoolExecutor(1, "write checker")
        self._write_check: asyncio.Future[bool] | None = None
        self._write_checked_at = 0.0
        self._could_write = True

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await self.check_database()
        works = _watch(self._renew), _watch(self.registry.drop_abandoned), self.housekeeping.run()
        tasks = [asyncio.create_task(work) for work in works]
        yield
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        await self.registry.close()
        self._prober.shutdown()
        self._write_checker.shutdown()
        self.database.engine.dispose()

    async def check_database(self) -> bool:
        """Whether it answers now. Reading the keys is the question asked."""
        if self._probe is None or self._probe.done():
            self._probe = asyncio.get_running_loop().run_in_executor(self._prober, self._read_keys)
        elif self.registry.database_is_silent:
            return False
        probe = self._probe
        # Two waits, so that a pause of this process is not blamed on the database.
        was_prompt, _ = await asyncio.wait([probe], timeout=2)
        await asyncio.wait([probe], timeout=1)
        if probe.done() and probe.result():
            self.registry.database_is_silent = False
            return True
        if not was_prompt:  # a connection that timed out is silence too
            self._note_outage("it has not answered for 3 seconds")
            if not self.database.is_sqlite:
                self.registry.give_up()
        return False

    async def check_writing(self) -> bool:
        """Whether a write was committed within the last second."""
        check, now = self._write_check, time.monotonic()
        if check is None or (check.done() and now > self._write_checked_at + WRITE_CHECK_SECONDS):
            check = asyncio.get_running_loop().run_in_executor(self._write_checker, self._write)
            self._write_check, self._write_checked_at = check, now
        await asyncio.wait([check], timeout=3)
        return check.done() and check.result()

    def _write(self) -> bool:
        try:
            self.database.check_writing()
        except (Problem, *FAILURES) as error:
            if self._could_write:
                logger.error("writes fail", extra={"fields": {"cause": cause(error)}})
            self._could_write = False
        else:
            if not self._could_write:
                logger.info("writes work again")
            self._could_write = True
        return self._could_write

    def _read_keys(self) -> bool:
        try:
            with self.database.snapshot() as connection:
                self.database.check_revision(connection)
            self.keyring.renew(list_keys(self.database))
        except Problem as problem:
            if self._database_was_up:
                logger.error(problem.detail)
            self._database_was_up = False
            return False
        except FAILURES as error:
            self._note_outage(cause(error))
            return False
        if not self._database_was_up:
            logger.info("the database is back")
        self._database_was_up = True
        return True

    def _note_outage(self, why: str) -> None:
        if self._database_was_up:
            logger.error("the database is away", extra={"fields": {"cause": why}})
        self._database_was_up = False

    async def _renew(self) -> None:
        await self.check_database()
        self.registry.evict()


async def _watch(check: Callable[[], Awaitable[None]]) -> None:
    while True:
        await asyncio.sleep(WATCH_SECONDS)
        try:
            await check()
        except Exception:  # were this task to end, revoked keys would stay in force
            logger.exception("the watch failed")
