"""Which arm is winning: each one's share of traffic, its rate now, and its trend."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from typing_extensions import TypedDict

from gbcore.compiled import Floats
from gbcore.insight.explanation import RateChange, arm_standings, incident_spans, rate_changes
from gbcore.insight.intervals import intervals
from service.store import decision_totals, tables
from service.store.catalogue import Head
from service.store.decision_totals import ArmTotals
from service.store.engines.database import Database
from service.writing.batch import Batch
from service.writing.registry import Registry

LATEST, FEWEST_NEWEST = 100_000, 200  # decisions; the newest quarter of them is "now"
ERRORS = 3.5  # by which a rate has to differ from the earlier one to have a trend
MOST_FALLEN = 10  # each costs a query
BUCKETS, MOST_A_BUCKET, FEWEST_A_BUCKET = 40, 2_500, 25

Trend = Literal["rising", "falling", "steady"]
Row = tuple[str, float, Trend, int, int]  # the arm, its share, trend, pulls and successes


class ArmStanding(TypedDict):
    arm: str
    share: float  # of the newest decisions
    estimate: float | None  # in the goal's unit
    low: float | None
    high: float | None
    trend: Trend
    pulls: int  # that the estimate rests on
    successes: int


class Standings(TypedDict):
    summary: str
    goal: Literal["rate", "value"]
    arms: list[ArmStanding]  # those in use, the best first by the lower end of their interval


class ArmCounts(NamedTuple):
    head: Head
    names: dict[int, str]  # of the arms in use, by id
    counts: list[list[int]]
    worth: list[list[float]] | None
    changes: dict[int, RateChange]  # that the strategy has seen, by position
    incidents: list[range]  # the decisions in them say nothing of an arm


class Shares(NamedTuple):
    """Of a sample of decisions at each of some times."""

    times: list[int]
    decisions: list[dict[int, int]]  # by the arm's id


def known(batch: Batch) -> ArmCounts:
    arms, learner = batch.state.arms, batch.learner
    names = {it: arms.names[it] for it in arms.positions}
    return ArmCounts(
        batch.head, names, *arm_standings(learner), rate_changes(learner), incident_spans(learner)
    )


async def read_standings(registry: Registry, name: str) -> Standings:
    return await registry.chore(standings, registry.database, await registry.read(name, known))


def standings(database: Database, now: ArmCounts) -> Standings:
    head = now.head
    first = max(head.pruned_through, head.decisions - LATEST)
    with database.snapshot() as connection:
        young = head.decisions  # from here on, clicks may still be on their way
        if head.waiting_from is not None:
            since = tables.now() - int(1000 * head.reward_window_seconds)
            young = max(
                head.waiting_from, decision_totals.first_since(connection, head, since), first
            )
        newest, newer = (_last_quarter(first, end) for end in (head.decisions, young))
        traffic = decision_totals.by_arm(connection, head, newest)
        waiting, recent, earlier = (
            decision_totals.by_arm(connection, head, numbers, now.incidents)
            for numbers in (range(young, head.decisions), newer, range(first, newer.start))
        )
        left_out = [
            decision_totals.by_arm(connection, head, range(max(each.start, first), each.stop))
            for each in now.incidents
        ]
    shown, rows = max(sum(each.decisions for each in traffic.values()), 1), []
    for (arm_id, name), (pulls, successes) in zip(now.names.items(), now.counts, strict=True):
        spans = [each.get(arm_id, ArmTotals())[1:] for each in (recent, earlier, waiting)]
        for _, tried, won in (each.get(arm_id, ArmTotals()) for each in left_out):
            pulls, successes = max(pulls - tried, 0), max(successes - won, 0)
        trend, pulls, successes = _now(spans, pulls, successes)
        share = traffic.get(arm_id, ArmTotals()).decisions / shown
        rows.append((name, share, trend, pulls, successes))
    for place, trend, pulls, successes in _since_a_change(database, now, rows, young):
        rows[place] = (*rows[place][:2], trend, pulls, successes)
    lows, highs = _intervals(rows)
    arms = []
    for place, (name, share, trend, pulls, successes) in enumerate(rows):
        worth, doubt = now.worth[place] if now.worth else (1, 0)
        known_yet = pulls > 0 and worth > 0
        arms.append(
            ArmStanding(
                arm=name,
                share=share,
                estimate=worth * successes / pulls if known_yet else None,
                low=worth * float(lows[place]) * math.exp(-2 * doubt) if known_yet else None,
                high=worth * float(highs[place]) * math.exp(2 * doubt) if known_yet else None,
                trend=trend,
                pulls=pulls,
                successes=successes,
            )
        )
    arms.sort(key=lambda it: (-(it["low"] or 0), -it["share"]))
    note = " An outage or a flood is left out; see the diagnostics." * any(left_out)
    return {"summary": _summary(arms) + note, "goal": head.goal, "arms": arms}


def _intervals(rows: list[Row]) -> tuple[Floats, Floats]:
    return intervals(np.array([row[3:] for row in rows], np.int64).reshape(-1, 2))


def _since_a_change(
    database: Database, now: ArmCounts, rows: list[Row], end: int
) -> Iterator[tuple[int, Trend, int, int]]:
    """An arm that fell soon loses its traffic, and so has too few new pulls to show the fall."""
    lows, _ = _intervals(rows)
    ids, head = list(now.names), now.head
    fallen = [
        (change.time, place)
        for place, change in now.changes.items()
        if rows[place][2] == "steady" and change.after < min(change.before, lows[place])
    ]
    with database.snapshot() as connection:
        for time, place in sorted(fallen)[-MOST_FALLEN:]:
            start = max(decision_totals.first_since(connection, head, time), end - LATEST)
            since = decision_totals.by_arm(connection, head, range(start, end), now.incidents)
            _, pulls, successes = since.get(ids[place], ArmTotals())
            if successes <= pulls * lows[place]:  # or it has recovered
                yield place, "falling", pulls, successes


def _last_quarter(first: int, end: int) -> range:
    return range(max(end - max((end - first) // 4, FEWEST_NEWEST), first), end)


def _now(spans: list[tuple[int, int]], pulls: int, successes: int) -> tuple[Trend, int, int]:
    """Goes back from the newest pulls for as long as the older ones agree with them."""
    rest = pulls - sum(span[0] for span in spans), successes - sum(span[1] for span in spans)
    size, won = spans[0]
    for older, older_won in (spans[1], rest):
        if not 0 <= older_won <= older:  # a user was removed this moment
            continue
        if size and older and 0 < (both := (won + older_won) / (size + older)) < 1:
            weight = 1 / size + 1 / older
            difference = won / size - older_won / older
            if abs(difference) - weight > ERRORS * math.sqrt(both * (1 - both) * weight):
                return "rising" if difference > 0 else "falling", size, won
        size, won = size + older, won + older_won
    return ("steady", size, won) if size else ("steady", pulls, successes)


def _summary(arms: list[ArmStanding]) -> str:
    if not any(arm["successes"] and arm["estimate"] for arm in arms):
        return "No arm has earned anything yet."
    best, *others = arms
    rivals = [arm for arm in others if arm["high"] is None or arm["high"] >= (best["low"] or 0)]
    if not rivals:
        return f"{best['arm']!r} is clearly ahead."
    more = f" and {len(rivals) - 1:,} more" if len(rivals) > 1 else ""
    rest = f"{rivals[0]['arm']!r}{more} could still be better, overall or for some visitors"
    return f"{best['arm']!r} has the best proven result. {rest}."


def shares(database: Database, head: Head, seconds: int | None) -> Shares:
    """The samples lie evenly among the decisions, so they are closer in time where it was busy."""
    with database.snapshot() as connection:
        first = head.pruned_through
        if seconds:
            first = decision_totals.first_since(connection, head, tables.now() - 1000 * seconds)
        count = head.decisions - first
        buckets = min(BUCKETS, count // FEWEST_A_BUCKET)
        found = Shares([], [])
        for bucket in range(buckets):
            end = first + count * (bucket + 1) // buckets
            numbers = range(max(first + count * bucket // buckets, end - MOST_A_BUCKET), end)
            if totals := decision_totals.by_arm(connection, head, numbers):
                found.times.append(decision_totals.time_of(connection, head, numbers.start) or 0)
                found.decisions.append({arm: each.decisions for arm, each in totals.items()})
    return found
