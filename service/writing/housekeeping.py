"""Housekeeping in the background. Any number of replicas may do it at once."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from service.logs import logger
from service.problems import Problem
from service.store import catalogue, sweeping
from service.store.catalogue import Head
from service.store.database import FAILURES, cause
from service.writing.registry import Registry

ROUND_SECONDS = 60


@contextmanager
def _logged(**fields: str) -> Iterator[None]:
    try:
        yield
    except (Problem, *FAILURES) as error:
        logger.warning("housekeeping must wait", extra={"fields": fields | {"cause": cause(error)}})
    except Exception:
        logger.exception("housekeeping failed", extra={"fields": fields})


class Housekeeping:
    def __init__(self, registry: Registry, retention_days: float) -> None:
        self.retention = int(retention_days * 86_400_000)
        self.wake = asyncio.Event()
        self._registry = registry

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                pause = min(ROUND_SECONDS, max(self.retention / 2000, 0.1))
                async with asyncio.timeout(pause):
                    await self.wake.wait()
            self.wake.clear()
            with _logged():
                await self.make_round()

    async def make_round(self) -> None:
        """Trouble with one deployment does not leave those after it unpruned."""
        registry = self._registry
        for key in await registry.query(sweeping.abandoned):
            with _logged():
                await self._in_steps(sweeping.sweep_step, key)
        for head in await registry.query(catalogue.list_heads):
            with _logged(deployment=head.name), suppress(Problem):  # deleted meanwhile
                await self._tidy(head)

    async def _tidy(self, head: Head) -> None:
        if await self._registry.query(sweeping.waits_for_expiry, head, self.retention):
            await self._registry.read(head.name, lambda _: None)  # any batch expires what is due
        await self._in_steps(sweeping.tidy_step, head.name, self.retention)

    async def _in_steps(self, step: Callable[..., bool], *arguments: Any) -> None:
        while await self._registry.chore(step, self._registry.database, *arguments):
            await asyncio.sleep(sweeping.PAUSE_SECONDS)
