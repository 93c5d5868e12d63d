"""Finding, creating and deleting deployments."""

import secrets
from collections.abc import Mapping
from typing import Any

import numpy as np
from sqlalchemy import Connection, Row, bindparam, exc, insert, select, update

from gbcore import Graph
from service.problems import Problem, unknown_deployment
from service.store import bulk, tables
from service.store.database import Database
from service.store.graphs import save_graph
from service.store.tables import deployments
from service.store.visitors import new_secret

Head = Row[Any]  # a row of `deployments`
KEY_BITS = 48

_BY_NAME = select(deployments).where(deployments.c.name == bindparam("name"))
_LOCKED_BY_NAME = _BY_NAME.with_for_update()


def new_key() -> int:
    return secrets.randbits(KEY_BITS)


def read_head(connection: Connection, name: str, *, lock: bool = False) -> Head:
    head = connection.execute(_LOCKED_BY_NAME if lock else _BY_NAME, {"name": name}).first()
    if head is None:
        raise unknown_deployment(name)
    return head


def list_heads(database: Database) -> list[Head]:
    with database.snapshot() as connection:
        heads = connection.execute(select(deployments).where(deployments.c.name.is_not(None)))
        return sorted(heads, key=lambda head: head.name)


def name_of(database: Database, key: int) -> str | None:
    with database.snapshot() as connection:
        head = connection.execute(select(deployments).where(deployments.c.key == key)).first()
    return head.name if head else None


def name_taken(name: str) -> Problem:
    return Problem(
        409, "deployment_exists", f"name: {name!r} is taken; choose another, or delete that one"
    )


def create(
    database: Database,
    name: str,
    settings: Mapping[str, Any],
    arms: Mapping[str, str | None],
    graph: Graph,
) -> None:
    """`arms` gives each one's details, as they are stored."""
    key, users = new_key(), graph.users
    row = {
        **{column.name: 0 for column in deployments.columns if not column.nullable},
        **dict.fromkeys(("version", "arms_version", "users_version", "graph_version"), 1),
        **settings,
        "key": key,
        "name": name,
        "created_at": tables.now(),
        "epoch": new_key(),
        "visitor_key": new_secret(),
        "next_user_id": len(users),
        "arm_count": len(arms),
        "user_count": len(users),
        "shortened": graph.shortened,
    }
    arm_rows = [(number, arm, 0, 1, arms[arm]) for number, arm in enumerate(arms)]
    user_rows = [(number, user, 1) for number, user in enumerate(users)]
    try:
        with database.write() as connection:
            connection.execute(insert(deployments), row)
            bulk.upsert(connection, tables.arms, key, arm_rows)
            bulk.upsert(connection, tables.users, key, user_rows)
            save_graph(connection, key, graph, np.arange(len(users)))
    except exc.IntegrityError:
        raise name_taken(name) from None


def delete(database: Database, name: str) -> int:
    """Frees the name at once, and returns the key of the rows that are left to sweep."""
    with database.write() as connection:
        key: int = read_head(connection, name, lock=True).key
        change_head(connection, key, name=None, sweep_after=tables.now())
    return key


_CHANGE = update(deployments).where(deployments.c.key == bindparam("whose"))


def change_head(connection: Connection, key: int, /, **columns: Any) -> None:
    connection.execute(_CHANGE, {"whose": key, **columns})
