"""Deleting decisions and receipts that have grown old, and merging old roll-ups."""

from operator import add

from sqlalchemy import Connection, delete, func, select

from service.store import bulk, rollups, tables
from service.store.catalogue import Head, change_head, read_head
from service.store.engines.database import Database
from service.store.sweeping import STEP, delete_some, some
from service.store.tables import Status, arm_sets, decisions, receipts

FINE_SECONDS = 2 * 3600  # roll-ups keep single seconds for this long, and then COARSE_SECONDS
COARSE_SECONDS = 600


def first_younger(connection: Connection, key: int, numbers: range, cutoff: int) -> int:
    """The first of these decisions that was made after `cutoff`, or the end of the range.

    One that is dated in the future is as old as any later one. It is passed only when such a one
    is due, since it may be this clock that is wrong.
    """
    number, time = decisions.c.number, decisions.c.decided_at
    ours, horizon = decisions.c.deployment == key, tables.now() + tables.CLOCK_SKEW
    start, due = numbers.start, -1
    while True:
        younger = select(number, time).where(
            ours,
            number.between(start, numbers.stop - 1),
            time > cutoff,
            (time <= horizon) | (number > due),
        )
        if (found := connection.execute(younger.order_by(number).limit(1)).first()) is None:
            return numbers.stop
        start = int(found.number)
        if found.decided_at <= horizon:
            return start
        samples = number.in_([start + 2**power for power in range(40)])
        due = connection.scalar(select(func.max(number)).where(ours, samples, time <= cutoff)) or 0
        if not due:
            return start


def waits_for_expiry(database: Database, head: Head, retention: int, now: int) -> bool:
    """A decision is pruned only once the counts have stopped waiting for its reward."""
    if not head.pending and head.waiting_from is None:
        return False
    with database.snapshot() as connection:
        return _first_kept(connection, head, retention, now)[1]


def _first_kept(connection: Connection, head: Head, retention: int, now: int) -> tuple[int, bool]:
    """Where one step of pruning must stop, and whether only an awaited reward stops it there."""
    in_use = head.sticky_seconds + head.reward_window_seconds
    numbers = range(head.pruned_through, min(head.pruned_through + STEP, head.decisions))
    old = end = first_younger(
        connection, head.key, numbers, now - max(retention, int(in_use * 1000))
    )
    if head.pending:
        first_open = connection.scalar(
            select(func.min(decisions.c.number)).where(
                decisions.c.deployment == head.key,
                decisions.c.number.between(max(numbers.start, head.expired_through), old - 1),
                decisions.c.status == int(Status.OPEN),
            )
        )
        end = end if first_open is None else first_open
    if head.waiting_from is not None:
        end = max(min(end, head.waiting_from), numbers.start)
    return end, end < old


def prune_step(database: Database, name: str, retention: int, now: int) -> bool:
    """Returns whether more is due."""
    with database.write() as connection:
        head = read_head(connection, name, lock=True)
        end, _ = _first_kept(connection, head, retention, now)
        if end > head.pruned_through:
            old = decisions.c.number.between(head.pruned_through, end - 1)
            connection.execute(delete(decisions).where(decisions.c.deployment == head.key, old))
            change_head(connection, head.key, pruned_through=end)
        expired = delete_some(connection, receipts, head.key, receipts.c.expires_at < now)
        unused = delete_some(connection, arm_sets, head.key, arm_sets.c.kept_until < end)
        merged = _merge_rollups(connection, head.key, now)
        return STEP in (end - head.pruned_through, expired, unused, merged)


def _merge_rollups(connection: Connection, key: int, now: int) -> int:
    table = tables.rollups
    fine = (table.c.second < now // 1000 - FINE_SECONDS) & (table.c.second % COARSE_SECONDS != 0)
    statement = delete(table).where(some(table, key, [fine], STEP))
    rows = connection.execute(statement.returning(*table.columns)).all()
    merged: dict[rollups.Bucket, list[float]] = {}
    for _, second, share, held_out, *totals in rows:
        bucket = (second - second % COARSE_SECONDS, share, held_out)
        merged[bucket] = list(map(add, merged[bucket], totals)) if bucket in merged else totals
    bulk.execute(connection, rollups.additions(connection, key, merged))
    return len(rows)
