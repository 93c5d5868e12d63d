"""Deleting rows in steps so small that no deployment waits long for its lock."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, delete, select, tuple_, update

from service.store import staging, tables
from service.store.catalogue import change_head, read_head
from service.store.engines.database import Database
from service.store.tables import decisions, deployments, receipts, users

STEP = 2_000


def in_steps(step: Callable[..., bool], *arguments: Any) -> None:
    while step(*arguments):
        time.sleep(staging.PAUSE_SECONDS)


def discard(database: Database, key: int, which: ColumnElement[bool]) -> None:
    """Sweeps a nameless deployment now, if there is one. Whoever is building it has to stop."""
    with database.write() as connection:
        found = connection.execute(update(deployments).where(which).values(sweep_after=0, epoch=0))
    if found.rowcount:
        in_steps(sweep_step, database, key)


def abandoned(database: Database) -> Sequence[int]:
    with database.snapshot() as connection:
        due = select(deployments.c.key).where(deployments.c.sweep_after <= tables.now())
        return connection.scalars(due).all()


def sweep_step(database: Database, key: int) -> bool:
    """Deletes some rows of an abandoned deployment. Returns whether more may be left."""
    # A restore may have brought the key back since it was listed.
    due = (deployments.c.key == key) & (deployments.c.sweep_after <= tables.now())
    with database.write() as connection:
        claim = update(deployments).where(due).values(sweep_after=0, epoch=0)
        if not connection.execute(claim).rowcount:
            return False
        for table in (tables.staged_writes, *tables.OF_A_DEPLOYMENT):
            step = 4 if table in (tables.neighbour_lists, tables.staged_writes) else STEP
            if delete_some(connection, table, key, step=step) == step:
                return True
        connection.execute(delete(deployments).where(due))
    database.clear_log()
    return False


def erase_step(database: Database, name: str) -> bool:
    """Erases some of what removed users left. Returns whether more may be left.

    No index leads from a user to its decisions, since every decision would pay for it.
    """
    with database.write() as connection:
        head = read_head(connection, name, lock=True)
        if staging.apply_next(connection, head):
            return True
        if head.erase_from is None:
            return False
        if (start := max(head.erase_from, head.pruned_through)) < head.decisions:
            end = min(start + 2 * STEP, head.decisions)
            owner = (users.c.deployment == head.key) & (users.c.id == decisions.c.user_id)
            connection.execute(
                delete(decisions).where(
                    decisions.c.deployment == head.key,
                    decisions.c.number.between(start, end - 1),
                    select(users.c.id).where(owner).scalar_subquery().is_(None),
                )
            )
            change_head(connection, head.key, erase_from=end)
            if end < head.decisions:
                return True
        over_names = some(receipts, head.key, [tables.OVER_NAMES], STEP)
        if connection.execute(update(receipts).where(over_names).values(fingerprint="")).rowcount:
            return True
        change_head(connection, head.key, erase_from=None)
    database.clear_log()
    return False


def delete_some(
    connection: Connection, table: Table, key: int, *where: ColumnElement[bool], step: int = STEP
) -> int:
    return connection.execute(delete(table).where(some(table, key, where, step))).rowcount


def some(table: Table, key: int, where: Sequence[Any], limit: int) -> ColumnElement[bool]:
    """Neither database has DELETE with LIMIT."""
    chosen = select(*table.primary_key).where(table.c.deployment == key, *where).limit(limit)
    return tuple_(*table.primary_key).in_(chosen.correlate(None))
