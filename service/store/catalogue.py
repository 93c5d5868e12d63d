"""Finding and deleting deployments."""

import secrets
from functools import lru_cache
from typing import Any

from sqlalchemy import Connection, Row, TextClause, bindparam, select, text

from service.problems import Problem, unknown_deployment
from service.store.bulk import Write
from service.store.engines.database import Database
from service.store.tables import deployments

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


def delete(database: Database, name: str) -> int:
    """Frees the name at once, and returns the key of the rows that are left to sweep."""
    with database.write() as connection:
        key: int = read_head(connection, name, lock=True).key
        change_head(connection, key, name=None, sweep_after=0)
    return key


def change_head(connection: Connection, key: int, /, **columns: Any) -> None:
    connection.execute(*head_change(key, columns))


def head_change(key: int, columns: dict[str, Any]) -> Write:
    return _change(tuple(columns)), {"whose": key, **columns}


@lru_cache(256)
def _change(names: tuple[str, ...]) -> TextClause:
    changes = ", ".join(f"{name} = :{name}" for name in names)
    return text(f"UPDATE deployments SET {changes} WHERE key = :whose")
