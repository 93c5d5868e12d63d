"""Whether the strategy earns more than the control arm."""

from typing import Literal

import numpy as np
from sqlalchemy import Connection
from typing_extensions import TypedDict

from gbcore.insight.control_lift import BUCKETS, ControlComparison, compare_with_control
from service.store import bulk, rollups, tables
from service.store.catalogue import Head
from service.wording import amount, percentage


class Control(TypedDict):
    arm: str
    verdict: Literal["better", "worse", "too_early"]
    difference: float | None  # the strategy less the control, a decision, in the goal's unit
    interval: list[float] | None
    strategy_mean: float | None
    control_mean: float | None
    summary: str


def read_control(
    connection: Connection, head: Head, by_share: list[rollups.Totals]
) -> Control | None:
    if head.control_arm is None:
        return None
    rows = bulk.fetch(
        connection, tables.control_totals, head.key, "arm_id = :arm", arm=head.control_arm_id
    )
    shares = sorted({row[1] for row in rows})
    totals = np.zeros((3, len(shares), 2, BUCKETS))
    for _, share, is_control, bucket, *sums in rows:
        totals[:, shares.index(share), is_control, bucket] = sums
    found = compare_with_control(totals[0], totals[2 if head.goal == "value" else 1])
    missing, caution = _missing(by_share), ""
    if max(missing) >= rollups.NOTABLY_MISSING:
        caution = (
            f" {missing[0]:.0%} of the strategy's decisions and {missing[1]:.0%} of the control's "
            "have no reward. They count as 0 here until it comes."
        )
    if found and max(missing) == 1:  # most likely, the code that shows this group reports nothing
        found = found._replace(difference=None)
    interval = found.difference if found else None
    verdict: Literal["better", "worse", "too_early"] = "too_early"
    if interval and not interval.low <= 0 <= interval.high:
        verdict = "better" if interval.low > 0 else "worse"
    return {
        "arm": head.control_arm,
        "verdict": verdict,
        "difference": found.strategy - found.control if found else None,
        "interval": [interval.low, interval.high] if interval else None,
        "strategy_mean": found.strategy if found else None,
        "control_mean": found.control if found else None,
        "summary": _summary(head, verdict, found) + caution,
    }


def _missing(rows: list[rollups.Totals]) -> list[float]:
    """The shares of the strategy's and of the control's decisions that have no reward."""
    shares = []
    for group in (rollups.STRATEGY, rollups.CONTROL):
        theirs = [row for row in rows if row.held_out == group]
        decisions = sum(row.decisions for row in theirs)
        shares.append((decisions - sum(row.pulls for row in theirs)) / max(decisions, 1))
    return shares


def _summary(head: Head, verdict: str, found: ControlComparison | None) -> str:
    arm = repr(head.control_arm)
    paused = "" if head.control_share else " `control_share` is now 0, so no new decision counts."
    if not (found and found.difference):
        return f"Too early to tell: too few decisions have succeeded to compare with {arm}.{paused}"
    figure = amount if head.goal == "value" else percentage
    strategy, control, low, high = map(figure, (*found[:2], *found.difference[1:]))
    figures = (
        f"a decision is worth {strategy}, against {control}. The difference is between {low} "
        f"and {high}."
        if head.goal == "value"
        else f"{strategy}% of its decisions succeed, against {control}%. The difference is "
        f"between {low} and {high} percentage points."
    )
    opening = {
        "better": f"The strategy earns more than always showing {arm}",
        "worse": f"The strategy earns less than always showing {arm}",
        "too_early": f"Too early to tell whether the strategy beats always showing {arm}",
    }
    return f"{opening[verdict]}: {figures}{paused}"
