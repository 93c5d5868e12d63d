"""Whether the strategy earns more than random choice or a control, and its rate over time."""

import math
from collections.abc import Iterable
from typing import Literal, NotRequired

from sqlalchemy import Connection
from typing_extensions import TypedDict

from gbcore.insight.lift import CONFIDENCE, Comparison, Interval, Tally, compare
from gbcore.insight.value_lift import ValueTally, compare_values
from service.reports.control import Control, read_control
from service.reports.views import timestamp
from service.store import bulk, rollups, tables
from service.store.catalogue import Head, read_head
from service.store.engines.database import Database
from service.store.pruning import COARSE_SECONDS, FINE_SECONDS
from service.store.rollups import Totals
from service.store.tables import MILLION
from service.wording import amount, counted, percentage
from service.writing.registry import Registry

Verdict = Literal["no_holdout", "too_early", "better", "worse"]
POINTS = 120
DAY = 86_400
WIDTHS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 21_600, 43_200, DAY)
BEST_ARM_DECISIONS, BEST_ARM_SUCCESSES = 100, 5


class Group(TypedDict):
    decisions: int
    pulls: int
    successes: int
    rate: float | None
    value: NotRequired[float]  # where the goal is value: its sum, and its mean as `rate` is one
    mean_value: NotRequired[float | None]


class Estimate(TypedDict):
    estimate: float
    low: float
    high: float | None


class BestArm(TypedDict):
    """The arm that did best in the holdout. Being picked as the best flatters it."""

    arm: str
    decisions: int
    mean: float  # in the goal's unit


class Lift(TypedDict):
    verdict: Verdict
    summary: str
    caveats: list[str]
    confidence: float
    strategy: Group
    holdout: Group
    absolute: Estimate | None
    relative: Estimate | None
    best_arm: BestArm | None
    control: Control | None


class Point(TypedDict):
    time: str
    strategy: Group
    holdout: Group
    control: NotRequired[Group]  # where the period has any


class Series(TypedDict):
    bucket_seconds: int
    points: list[Point]


async def read_lift(registry: Registry, name: str) -> Lift:
    return await registry.chore(_lift, registry.database, name)


async def read_series(registry: Registry, name: str, seconds: int | None = None) -> Series:
    return await registry.chore(_series, registry.database, name, seconds)


def _lift(database: Database, name: str) -> Lift:
    with database.snapshot() as connection:
        head = read_head(connection, name)
        rows = rollups.by_share(connection, head.key)
        control, best_arm = read_control(connection, head, rows), _best_arm(connection, head)
    rows = [row for row in rows if _splits(row.group) and row.held_out != rollups.CONTROL]
    strategy, holdout, _ = _groups(rows, head.goal)
    found = compare(
        [
            Tally(row.group / MILLION, bool(row.held_out), row.decisions, row.successes)
            for row in rows
        ]
    )
    # Successes a decision: dividing by the rewards that came would let the missing ones bias it.
    for group in (strategy, holdout):
        group["rate"] = group["successes"] / group["decisions"] if group["decisions"] else None
    if found:
        strategy["rate"], holdout["rate"] = found.strategy, found.holdout
    if head.goal == "value":
        found = _compare_values(rows, strategy, holdout)
    verdict, summary = _verdict(head, found, strategy, holdout)
    return {
        "verdict": verdict,
        "summary": summary,
        "caveats": _caveats(head, rows, strategy, holdout) if found else [],
        "confidence": CONFIDENCE,
        "strategy": strategy,
        "holdout": holdout,
        "absolute": _estimate(found.absolute) if found else None,
        "relative": _estimate(found.relative) if found and found.relative else None,
        "best_arm": best_arm,
        "control": control,
    }


def _best_arm(connection: Connection, head: Head) -> BestArm | None:
    rows = bulk.fetch(
        connection, tables.holdout_totals, head.key, "decisions >= :least AND successes >= :won",
        least=BEST_ARM_DECISIONS, won=BEST_ARM_SUCCESSES,
    )  # fmt: skip
    names = bulk.fetch_by_id(connection, tables.arms, head.key, [row[0] for row in rows])
    in_use = {row[0]: row[1] for row in names if not row[2]}
    arms = [
        BestArm(arm=in_use[arm], decisions=n, mean=(value if head.goal == "value" else won) / n)
        for arm, n, won, value in sorted(rows)
        if arm in in_use
    ]
    return max(arms, key=lambda each: each["mean"], default=None)


def _compare_values(rows: list[Totals], strategy: Group, holdout: Group) -> Comparison | None:
    found = compare_values(
        [
            ValueTally(
                row.group / MILLION, bool(row.held_out), row.decisions, row.value, row.squares
            )
            for row in rows
        ]
    )
    for group in (strategy, holdout):
        group["mean_value"] = group["value"] / group["decisions"] if group["decisions"] else None
    if found:
        strategy["mean_value"], holdout["mean_value"] = found.strategy, found.holdout
    return found


def _splits(share: int) -> bool:
    return 0 < share < MILLION


def _groups(rows: Iterable[Totals], goal: str) -> list[Group]:
    """The strategy's, the holdout's and the control's."""
    groups = [Group(decisions=0, pulls=0, successes=0, rate=None) for _ in range(3)]
    for group in groups if goal == "value" else ():
        group["value"], group["mean_value"] = 0.0, None
    for row in rows:
        group = groups[row.held_out]
        group["decisions"] += row.decisions
        group["pulls"] += row.pulls
        group["successes"] += row.successes
        group["rate"] = group["successes"] / group["pulls"] if group["pulls"] else None
        if goal == "value":
            group["value"] += row.value
            group["mean_value"] = group["value"] / group["pulls"] if group["pulls"] else None
    return groups


def _estimate(interval: Interval) -> Estimate:
    estimate, low, high = interval
    return {"estimate": estimate, "low": low, "high": high if high < math.inf else None}


def _verdict(
    head: Head, found: Comparison | None, strategy: Group, holdout: Group
) -> tuple[Verdict, str]:
    if not found and not _splits(head.holdout_share):
        return "no_holdout", (
            f"{'Every' if head.holdout_share else 'No'} decision is made at random, so there is "
            "nothing to compare. Set `holdout` to a share such as 0.05 to measure lift."
        )
    if not found or not strategy["successes"] + holdout["successes"]:
        return "too_early", (
            "Too early to tell: the strategy has "
            f"{counted(strategy['successes'], 'success', 'successes')} in "
            f"{counted(strategy['decisions'], 'decision')}, and the holdout "
            f"{holdout['successes']:,} in {holdout['decisions']:,}."
        )
    _, low, high = found.absolute
    figures = (
        f"{percentage(found.strategy)}% of its decisions succeed, against "
        f"{percentage(found.holdout)}% of random ones. The difference is between "
        f"{percentage(low)} and {percentage(high)} percentage points."
    )
    if head.goal == "value":
        figures = (
            f"its decisions are worth {amount(found.strategy)} on average, against "
            f"{amount(found.holdout)} for random ones. The difference is between {amount(low)} "
            f"and {amount(high)}."
        )
    if low > 0:
        return "better", f"The strategy earns more than random choice: {figures}"
    if high < 0:
        return "worse", f"The strategy earns less than random choice: {figures}"
    return "too_early", f"Too early to tell whether the strategy beats random choice: {figures}"


def _caveats(head: Head, rows: list[Totals], strategy: Group, holdout: Group) -> list[str]:
    caveats = []
    missing = [1 - group["pulls"] / group["decisions"] for group in (strategy, holdout)]
    if max(missing) >= rollups.NOTABLY_MISSING:
        caveats.append(
            f"{missing[0]:.0%} of the strategy's decisions and {missing[1]:.0%} of the holdout's "
            "have no reward. They count as 0 here until it comes."
        )
    if len({row.group for row in rows}) > 1:
        caveats.append(
            "The share of the holdout or of the control has changed. The rates give more weight "
            "to the times when the split was more even, so they differ from the plain totals."
        )
    if not _splits(head.holdout_share):
        caveats.append(
            f"`holdout` is now {head.holdout_share // MILLION}, so only earlier decisions count."
        )
    return caveats


def _series(database: Database, name: str, seconds: int | None) -> Series:
    now = tables.now() // 1000
    since = max(now - seconds, 0) if seconds else 0
    if since < now - FINE_SECONDS:
        since -= since % COARSE_SECONDS
    with database.snapshot() as connection:
        key = (head := read_head(connection, name)).key
        if (span := rollups.span(connection, key, since)) is None:
            return {"bucket_seconds": WIDTHS[0], "points": []}
        first, last = span
        width = _width(last - first, merged=first < now - FINE_SECONDS)
        rows = rollups.by_time(connection, key, since, width)
    points, has_control = [], any(row.held_out == rollups.CONTROL for row in rows)
    for start in range(first - first % width, last + 1, width):
        strategy, holdout, control = _groups((row for row in rows if row.group == start), head.goal)
        points.append(Point(time=timestamp(1000 * start), strategy=strategy, holdout=holdout))
        if has_control:
            points[-1]["control"] = control
    return {"bucket_seconds": width, "points": points}


def _width(seconds: int, merged: bool) -> int:
    """A bucket narrower than the stored ones would show their totals as spikes."""
    least = max(seconds / (POINTS - 1), COARSE_SECONDS if merged else 1)
    return next((width for width in WIDTHS if width >= least), math.ceil(least / DAY) * DAY)
