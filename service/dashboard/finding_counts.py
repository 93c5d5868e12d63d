"""How many findings each deployment has. Checking a large one is slow, so the count is kept."""

import time
from typing import NamedTuple

from service.reports.diagnostics import read_diagnostics
from service.store.catalogue import Head
from service.writing.registry import Registry

KEPT_SECONDS, QUICK_SECONDS = 60, 0.2


class Checked(NamedTuple):
    findings: int
    version: int
    time: float
    was_quick: bool


_checked: dict[int, Checked] = {}  # by the deployment's key


async def count_findings(registry: Registry, head: Head, deadline: float) -> int | None:
    """None if there was no time left to check."""
    now = time.monotonic()
    for key in [key for key, each in _checked.items() if each.time < now - KEPT_SECONDS]:
        del _checked[key]
    last = _checked.get(head.key)
    if now > deadline or (last and (last.version == head.version or not last.was_quick)):
        return last.findings if last else None
    findings = len((await read_diagnostics(registry, head.name))["findings"])
    _checked[head.key] = Checked(
        findings, head.version, now, time.monotonic() < now + QUICK_SECONDS
    )
    return findings
