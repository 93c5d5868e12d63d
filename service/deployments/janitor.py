"""Housekeeping in the background. Any number of replicas may do it at once."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from service.deployments.registry import Registry
from service.logs import logger
from service.problems import Problem
from service.store import catalogue, sweeping
from service.store.catalogue import Head
from service.store.database import FAILURES, cause

ROUND_SECONDS = 60


class Janitor:
    def __init__(self, registry: Registry, retention_days: float) -> None:
        self.retention = int(retention_days * 86_400_000)
        self.wake = asyncio.Event()
        self._registry = registry

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                pause = min(ROUND_SECONDS, max(self.retention / 2000, 0.1))
                await asyncio.wait_for(self.wake.wait(), pause)
            self.wake.clear()
            try:
                await self._round()
            except (Problem, *FAILURES) as error:
                logger.warning("housekeeping must wait", extra={"fields": {"cause": cause(error)}})
            except Exception:
                logger.exception("housekeeping failed")

    async def _round(self) -> None:
        registry = self._registry
        for key in await registry.query(sweeping.abandoned):
            await self._in_steps(sweeping.sweep_step, key)
        for head in await registry.query(catalogue.list_heads):
            with suppress(Problem):  # deleted meanwhile
                await self._tidy(head)

    async def _tidy(self, head: Head) -> None:
        if await self._registry.query(sweeping.waits_for_expiry, head, self.retention):
            await self._registry.read(head.name, lambda _: None)  # any batch expires what is due
        await self._in_steps(sweeping.tidy_step, head.name, self.retention)

    async def _in_steps(self, step: Callable[..., bool], *arguments: Any) -> None:
        while await self._registry.chore(step, self._registry.database, *arguments):
            await asyncio.sleep(sweeping.PAUSE_SECONDS)
