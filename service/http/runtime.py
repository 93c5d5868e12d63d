"""All that one serving process holds, and its background tasks."""

import asyncio
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

from service.http.access import Keyring, RateLimit
from service.logs import logger
from service.settings import Settings
from service.store.database import FAILURES, Database, cause
from service.store.keys import list_keys
from service.writing.housekeeping import Housekeeping
from service.writing.registry import Registry

WATCH_SECONDS = 0.5


class Runtime:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.database = Database(settings.database)
        self.registry = Registry(self.database, settings)
        self.housekeeping = Housekeeping(self.registry, settings.retention_days)
        self.keyring = Keyring(settings)
        self.rate_limit = RateLimit(settings.browser_rate)
        self.parsing_turn = asyncio.Lock()
        self._prober = ThreadPoolExecutor(1, "prober")
        self._probe: asyncio.Future[bool] | None = None
        self._database_was_up = True

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await self.check_database()
        tasks = [asyncio.create_task(work) for work in (self._watch(), self.housekeeping.run())]
        yield
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        await self.registry.close()
        self._prober.shutdown()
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

    def _read_keys(self) -> bool:
        try:
            self.keyring.renew(list_keys(self.database))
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

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(WATCH_SECONDS)
            try:
                await self.check_database()
                self.registry.evict()
            except Exception:  # were this task to end, revoked keys would stay in force
                logger.exception("the watch failed")
