"""Housekeeping in the background. Any number of replicas may do it at once."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from service.logs import logger
from service.problems import Problem
from service.store import catalogue, pruning, staging, sweeping, tables
from service.store.catalogue import Head
from service.store.engines.database import FAILURES, cause
from service.writing.registry import Registry

ROUND_SECONDS = 60
DOUBT = 86_400_000  # for so long, a clock that has jumped ahead is not believed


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
        self._offsets: deque[tuple[int, int]] = deque()  # when, and the clock less the steady one

    async def run(self) -> None:
        while True:
            with _logged():
                await self.make_round(self.cautious_now())
            with suppress(TimeoutError):
                pause = min(ROUND_SECONDS, max(self.retention / 2000, 0.1))
                async with asyncio.timeout(pause):
                    await self.wake.wait()
            self.wake.clear()

    def cautious_now(self) -> int:
        """The time without recent jumps ahead: what a wrong clock prunes cannot be brought back."""
        steady, offsets = time.monotonic_ns() // 1_000_000, self._offsets
        offset = tables.now() - steady
        while offsets and offsets[-1][1] >= offset:
            offsets.pop()
        offsets.append((steady, offset))
        while offsets[0][0] < steady - DOUBT:
            offsets.popleft()
        return steady + offsets[0][1]

    async def make_round(self, now: int) -> None:
        """Trouble with one deployment does not leave those after it unpruned."""
        registry = self._registry
        for key in await registry.query(sweeping.abandoned):
            with _logged():
                await self._in_steps(sweeping.sweep_step, key)
        for head in await registry.query(catalogue.list_heads):
            with _logged(deployment=head.name), suppress(Problem):  # deleted meanwhile
                await self._tidy(head, now)
        if (file := registry.database.file) and file.log_holds_erased:
            await registry.chore(registry.database.clear_log)

    async def _tidy(self, head: Head, now: int) -> None:
        if head.erase_from is not None:
            await self._in_steps(sweeping.erase_step, head.name)
        if await self._registry.query(pruning.waits_for_expiry, head, self.retention, now):
            await self._registry.read(head.name, lambda _: None)  # any batch expires what is due
        await self._in_steps(pruning.prune_step, head.name, self.retention, now)

    async def _in_steps(self, step: Callable[..., bool], *arguments: Any) -> None:
        while await self._registry.chore(step, self._registry.database, *arguments):
            await asyncio.sleep(staging.PAUSE_SECONDS)
