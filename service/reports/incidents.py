"""Outages and floods: spells in which the rates of all arms were far from usual."""

from typing import Literal

from sqlalchemy import Connection
from typing_extensions import TypedDict

from gbcore.insight.excerpt import Excerpt
from service.reports.feedback_checks import SENDING_CURE, Finding
from service.reports.views import timestamp
from service.store import tables
from service.store.catalogue import Head
from service.store.decision_totals import time_of

SURGE = 3  # times the earlier traffic, at which a fall of the rates is put down to a crawler
WARNED_FOR = 86_400_000  # milliseconds after its end
UNHARMED = "No arm is to blame, and what was learnt about the arms is kept."


class Incident(TypedDict):
    kind: Literal["outage", "flood"]
    start: str | None  # None if its pulls were reported without decisions
    end: str | None
    ongoing: bool
    usual: float  # the rate at other times
    rate: float


def examine(
    connection: Connection, head: Head, excerpt: Excerpt
) -> tuple[list[Incident], Finding | None]:
    """Those whose decisions are still stored, the latest first, and a finding if it is recent."""
    listed, finding, now = list[Incident](), None, tables.now()
    for first, after, usual, rate in excerpt.incidents():
        if first < head.pruned_through and after is not None:
            continue
        last = head.decisions if after is None else after
        start = time_of(connection, head, first) if first < last else None
        end = None if after is None or start is None else time_of(connection, head, after)
        is_flood = rate > usual or _is_surge(
            connection, head, range(first, last), start, end or now
        )
        listed.append(
            Incident(
                kind="flood" if is_flood else "outage",
                start=timestamp(start) if start else None,
                end=timestamp(end) if end else None,
                ongoing=after is None,
                usual=usual,
                rate=max(rate, 0),
            )
        )
        if not finding and (after is None or now - (end or 0) < WARNED_FOR):
            finding = _finding(listed[-1])
    return listed, finding


def _is_surge(
    connection: Connection, head: Head, numbers: range, start: int | None, end: int
) -> bool:
    """Whether these decisions came much faster than as many before them."""
    earlier = range(max(numbers.start - len(numbers), head.pruned_through), numbers.start)
    before = time_of(connection, head, earlier.start)
    if start is None or before is None:
        return False
    return len(numbers) * (start - before) > SURGE * len(earlier) * (end - start)


def _finding(incident: Incident) -> Finding:
    start, end = (
        (each or "")[:19].replace("T", " ") for each in (incident["start"], incident["end"])
    )
    when = f"Since about {start} UTC" if start else "Of late"
    if end:
        when = f"From about {start} to {end} UTC"
    rates = (
        f"{100 * incident['rate']:.3g}% of decisions {'succeeded' if end else 'have succeeded'}, "
        f"where {100 * incident['usual']:.3g}% is usual"
    )
    if incident["kind"] == "outage":
        cause = "That looks like an outage of the tracking, or of the page that the arms lead to."
        cure = SENDING_CURE if incident["ongoing"] else "Find out why successes were not reported."
    elif incident["rate"] > incident["usual"]:
        cause = "That looks like a flood of false clicks, such as a link scanner's."
        cure = "Report a success only for what a person does."
    else:
        cause = "Requests came much faster too, so that looks like a flood from a crawler."
        cure = "Do not ask for a decision when the visitor is a bot."
    over = "" if incident["ongoing"] else "It is over, and this notice goes after a day. "
    return Finding(
        code=incident["kind"],
        message=f"{when}, {rates}. {cause} {UNHARMED}",
        cure=f"{over}{cure} The table of arms leaves that time out, and the totals include it.",
    )
