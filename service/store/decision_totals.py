"""Totals by arm, read from the stored decisions, so that no decision pays for keeping them."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, case, func, select

from service.store.catalogue import Head
from service.store.tables import Origin, Status, decisions

_number, _time, _status = decisions.c.number, decisions.c.decided_at, decisions.c.status


class ArmTotals(NamedTuple):
    decisions: int = 0
    pulls: int = 0
    successes: int = 0


def by_arm(
    connection: Connection, head: Head, numbers: range, without: Sequence[range] = ()
) -> dict[int, ArmTotals]:
    is_pull = _status.in_([int(Status.ASSUMED_ZERO), int(Status.SETTLED)])
    sums = func.count(), func.sum(case((is_pull, 1), else_=0)), func.sum(decisions.c.reward)
    statement = select(decisions.c.arm_id, *sums).where(
        decisions.c.deployment == head.key,
        _number.between(numbers.start, numbers.stop - 1),
        *(~_number.between(each.start, each.stop - 1) for each in without),
        _status != int(Status.CANCELLED),
        func.coalesce(decisions.c.origin, 0) != int(Origin.WITHHELD),
    )
    rows = connection.execute(statement.group_by(decisions.c.arm_id))
    return {arm: ArmTotals(*(int(each or 0) for each in rest)) for arm, *rest in rows}


def time_of(connection: Connection, head: Head, number: int) -> int | None:
    """Of that decision, or of the next that is stored."""
    later = select(_time).where(decisions.c.deployment == head.key, _number >= number)
    time: int | None = connection.scalar(later.order_by(_number).limit(1))
    return time


def first_since(connection: Connection, head: Head, time: int) -> int:
    """The number of the first decision from that time on."""
    numbers = range(head.pruned_through, head.decisions)
    place = bisect_left(numbers, time, key=lambda it: time_of(connection, head, it) or time)
    return numbers.start + place
