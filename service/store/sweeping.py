"""Deleting rows in steps so small that no deployment waits long for its lock."""

import time
from collections.abc import Sequence
from operator import add

from sqlalchemy import ColumnElement, Connection, Table, delete, select, tuple_

from service.store import bulk, tables
from service.store.catalogue import Head, change_head, read_head
from service.store.database import Database
from service.store.rollups import Bucket, add_rollups
from service.store.tables import Status, arm_sets, decisions, deployments, receipts, rollups

STEP = 2_000
PAUSE_SECONDS = 0.005  # between steps, to let a waiting writer in
FINE_SECONDS = 2 * 3600  # roll-ups keep single seconds for this long, and then COARSE_SECONDS
COARSE_SECONDS = 600


def sweep(database: Database, key: int) -> None:
    while sweep_step(database, key):
        time.sleep(PAUSE_SECONDS)


def sweep_step(database: Database, key: int) -> bool:
    """Deletes some rows of a deployment that has no name. Returns whether more may be left."""
    nameless = (deployments.c.key == key) & deployments.c.name.is_(None)
    with database.write() as connection:
        if not connection.execute(select(deployments).where(nameless).with_for_update()).first():
            return False
        for table in tables.OF_A_DEPLOYMENT:
            step = 4 if table is tables.neighbour_lists else STEP
            if _delete_some(connection, table, key, step=step) == step:
                return True
        connection.execute(delete(deployments).where(nameless))
    return False


def abandoned(database: Database) -> Sequence[int]:
    with database.snapshot() as connection:
        due = select(deployments.c.key).where(deployments.c.sweep_after <= tables.now())
        return connection.scalars(due).all()


def erase_decisions(database: Database, key: int, user_ids: Sequence[int], numbers: range) -> None:
    """No index leads from a user to its decisions, since every decision would pay for it."""
    wanted = set(user_ids)
    for start in numbers[:: 5 * STEP]:
        with database.snapshot() as connection:
            rows = bulk.fetch(
                connection, decisions, key, "number >= :start AND number < :end",
                start=start, end=start + 5 * STEP,
            )  # fmt: skip
        if theirs := [row[0] for row in rows if row[2] in wanted]:
            with database.write() as connection:
                connection.execute(
                    delete(decisions).where(
                        decisions.c.deployment == key, decisions.c.number.in_(theirs)
                    )
                )


def waits_for_expiry(database: Database, head: Head, retention: int) -> bool:
    """A decision is pruned only once the counts have stopped waiting for its reward."""
    if not head.pending and head.waiting_from is None:
        return False
    with database.snapshot() as connection:
        return _first_kept(connection, head, retention)[1]


def _first_kept(connection: Connection, head: Head, retention: int) -> tuple[int, bool]:
    """Where one step of pruning must stop, and whether only an awaited reward stops it there."""
    in_use = head.sticky_seconds + head.reward_window_seconds
    cutoff = tables.now() - max(retention, int(in_use * 1000))
    end = min(head.pruned_through + STEP, head.decisions)
    awaited = (decisions.c.status == int(Status.OPEN)) & (
        decisions.c.number >= head.expired_through
    )
    if head.waiting_from is not None:
        awaited |= decisions.c.number >= head.waiting_from
    kept = connection.execute(
        select(decisions.c.number, decisions.c.decided_at)
        .where(
            decisions.c.deployment == head.key,
            decisions.c.number.between(head.pruned_through, end - 1),
            (decisions.c.decided_at > cutoff) | awaited,
        )
        .order_by(decisions.c.number)
        .limit(1)
    ).first()
    return (end, False) if kept is None else (kept.number, kept.decided_at <= cutoff)


def tidy_step(database: Database, name: str, retention: int) -> bool:
    """Prunes old decisions and receipts, and merges old roll-ups. Returns whether more is due."""
    with database.write() as connection:
        head = read_head(connection, name, lock=True)
        end, _ = _first_kept(connection, head, retention)
        if end > head.pruned_through:
            old = decisions.c.number.between(head.pruned_through, end - 1)
            connection.execute(delete(decisions).where(decisions.c.deployment == head.key, old))
            change_head(connection, head.key, pruned_through=end)
        expired = _delete_some(connection, receipts, head.key, receipts.c.expires_at < tables.now())
        unused = _delete_some(connection, arm_sets, head.key, arm_sets.c.kept_until < end)
        merged = _merge_rollups(connection, head.key)
        return STEP in (end - head.pruned_through, expired, unused, merged)


def _merge_rollups(connection: Connection, key: int) -> int:
    fine = (rollups.c.second < tables.now() // 1000 - FINE_SECONDS) & (
        rollups.c.second % COARSE_SECONDS != 0
    )
    statement = delete(rollups).where(_some(rollups, key, [fine], STEP))
    rows = connection.execute(statement.returning(*rollups.columns)).all()
    merged: dict[Bucket, list[float]] = {}
    for _, second, share, held_out, *totals in rows:
        bucket = (second - second % COARSE_SECONDS, share, held_out)
        merged[bucket] = list(map(add, merged[bucket], totals)) if bucket in merged else totals
    add_rollups(connection, key, merged)
    return len(rows)


def _delete_some(
    connection: Connection, table: Table, key: int, *where: ColumnElement[bool], step: int = STEP
) -> int:
    return connection.execute(delete(table).where(_some(table, key, where, step))).rowcount


def _some(
    table: Table, key: int, where: Sequence[ColumnElement[bool]], limit: int
) -> ColumnElement[bool]:
    """Neither database has DELETE with LIMIT."""
    chosen = select(*table.primary_key).where(table.c.deployment == key, *where).limit(limit)
    return tuple_(*table.primary_key).in_(chosen.correlate(None))
