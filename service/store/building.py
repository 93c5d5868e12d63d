"""Making a deployment in small steps. Its rows go in under no name, and the name comes last."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import islice
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table, exc, insert, select, update

from gbcore import Graph
from service.problems import Problem
from service.store import bulk, sweeping, tables
from service.store.catalogue import Head, change_head, name_taken, new_key
from service.store.engines.database import FAILURES, Database
from service.store.graphs import graph_parts
from service.store.staging import PAUSE_SECONDS
from service.store.tables import deployments
from service.store.visitors import new_secret

LEASE = 3600 * 1000  # what has had no step for so long is taken for dead, and swept

Step = Callable[[], AbstractContextManager[Connection]]


def create(
    database: Database,
    name: str,
    columns: Mapping[str, Any],
    graph: Graph,
    rows: Mapping[Table, Sequence[Any]],
    check: Callable[[Connection, Head], object] | None = None,
) -> None:
    """`columns` are those of its head. The users come from the graph, and the rest from `rows`."""
    key, users = new_key(), graph.users
    head = {
        **{column.name: 0 for column in deployments.columns if not column.nullable},
        **dict.fromkeys(("version", "arms_version", "users_version", "graph_version"), 1),
        "key": key,
        "created_at": tables.now(),
        "visitor_key": new_secret(),
        "next_user_id": len(users),
        "arm_count": len(rows[tables.arms]),
        "user_count": len(users),
        "shortened": graph.shortened,
        **columns,
    }
    user_rows = ((number, user, 1) for number, user in enumerate(users))
    with building(database, name, head, check) as step:
        for table, left in ((tables.users, user_rows), *((it, iter(rows[it])) for it in rows)):
            while some := list(islice(left, bulk.ROWS_A_STATEMENT)):
                with step() as connection:
                    bulk.execute(connection, bulk.upserts(connection, table, key, some))
        for part in graph_parts(key, graph, np.arange(len(users))):
            with step() as connection:
                connection.execute(insert(tables.neighbour_lists), part)


@contextmanager
def building(
    database: Database,
    name: str,
    row: Mapping[str, Any],
    check: Callable[[Connection, Head], object] | None,
) -> Iterator[Step]:
    """Yields what opens each transaction. Whatever else has this key and no name gives way."""
    key, epoch = row["key"], new_key()
    nameless = (deployments.c.key == key) & deployments.c.name.is_(None)
    ours = nameless & (deployments.c.epoch == epoch)

    @contextmanager
    def step() -> Iterator[Connection]:
        with database.write() as connection:
            renewal = update(deployments).where(ours).values(sweep_after=tables.now() + LEASE)
            if not connection.execute(renewal).rowcount:
                raise _overtaken(name)
            yield connection
        if database.is_sqlite:
            time.sleep(PAUSE_SECONDS)

    _refuse_taken(database, name)
    sweeping.discard(database, key, nameless)
    hidden = {"name": None, "sweep_after": tables.now() + LEASE, "epoch": epoch}
    try:
        with database.write() as connection:
            try:
                connection.execute(insert(deployments), {**row, **hidden})
            except exc.IntegrityError:
                raise _overtaken(name) from None
        yield step
        if check:
            with database.snapshot() as connection:
                check(connection, connection.execute(select(deployments).where(nameless)).one())
        with step() as connection:
            change_head(connection, key, name=name, sweep_after=None)
    except Exception:
        with suppress(*FAILURES):  # housekeeping will
            sweeping.discard(database, key, ours)
        _refuse_taken(database, name)
        raise


def _refuse_taken(database: Database, name: str) -> None:
    with database.snapshot() as connection:
        if connection.execute(select(deployments).where(deployments.c.name == name)).first():
            raise name_taken(name)


def _overtaken(name: str) -> Problem:
    return Problem(
        409,
        "restore_in_progress",
        f"another restore of {name!r} has taken over from this one; wait for it to finish",
    )
