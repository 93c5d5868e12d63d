"""Large changes on SQLite, whose one lock all deployments share.

The statements are first stored, one a transaction, under the epoch that the change will give the
deployment. Setting that epoch commits them all. They are then run, again one a transaction, by
whoever next needs the deployment, so a kill at any moment leaves all of the change or none.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pydantic_core import from_json, to_json
from sqlalchemy import ColumnElement, Connection, delete, insert, select, text

from service.store.bulk import Write
from service.store.catalogue import Head, read_head
from service.store.engines.database import Database
from service.store.tables import deployments, staged_writes

PAUSE_SECONDS = 0.003  # between transactions, to let a waiting writer in


def stage(connection: Connection, head: Head, epoch: int, part: int, write: Write) -> None:
    statement, values = write
    row = (head.key, epoch, part, head.version + 1, statement.text, to_json(values).decode())
    connection.execute(insert(staged_writes).values(row))


def _are_settled(head: Head) -> tuple[ColumnElement[bool], ...]:
    """Those that were committed, and those that can no longer be."""
    return staged_writes.c.deployment == head.key, staged_writes.c.version <= head.version


def apply_next(connection: Connection, head: Head) -> bool:
    """Runs or discards one statement. Returns whether there was one."""
    if connection.dialect.name != "sqlite":
        return False
    columns = staged_writes.c
    first = select(staged_writes).where(*_are_settled(head)).order_by(columns.epoch, columns.part)
    if (row := connection.execute(first.limit(1)).first()) is None:
        return False
    if row.epoch == head.epoch:
        connection.execute(text(row.statement), from_json(row.parameters))
    same = (columns.deployment == head.key, columns.epoch == row.epoch, columns.part == row.part)
    connection.execute(delete(staged_writes).where(*same))
    return True


def apply_all(connection: Connection) -> None:
    """Of every deployment, in the caller's transaction."""
    heads: Any = select(deployments.c.key, deployments.c.epoch, deployments.c.version)
    for head in connection.execute(heads).all():
        while apply_next(connection, head):
            pass


@contextmanager
def whole_snapshot(database: Database, name: str) -> Iterator[tuple[Connection, Head]]:
    """One in which the tables hold every change that was committed."""
    while True:
        with database.snapshot() as connection:
            head = read_head(connection, name)
            waiting = select(staged_writes.c.part).where(*_are_settled(head)).limit(1)
            if not database.is_sqlite or connection.execute(waiting).first() is None:
                yield connection, head
                return
        finish(database, name)


def finish(database: Database, name: str) -> None:
    while True:
        with database.write() as connection:
            if not apply_next(connection, read_head(connection, name)):
                return
        time.sleep(PAUSE_SECONDS)
