"""Keys. Only a digest is stored; a key is random and long, so a fast hash is enough."""

import hashlib
import secrets
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

from sqlalchemy import Row, delete, insert, select, update

from service.problems import SetupError
from service.store.engines.database import Database
from service.store.tables import ended_sessions, keys, now


class Role(IntEnum):
    """Each may do all that those before it may."""

    ANYONE = 0
    BROWSER = 1
    SERVER = 2
    ADMIN = 3


def digest_of(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def create_key(
    database: Database, role: Role, deployment: str | None, label: str, origins: Sequence[str] = ()
) -> tuple[str, str]:
    """Returns the id and the key, which cannot be shown again."""
    name, key_id = role.name.lower(), secrets.token_hex(4)
    key = f"gb_{name}_{secrets.token_hex(24)}"
    row = {"id": key_id, "digest": digest_of(key), "role": name, "label": label}
    row["origins"] = " ".join(origins)
    with database.write() as connection:
        connection.execute(insert(keys), {**row, "deployment": deployment, "created_at": now()})
    return key_id, key


def list_keys(database: Database) -> list[Row[Any]]:
    with database.snapshot() as connection:
        return list(connection.execute(select(keys).order_by(keys.c.created_at)))


def revoke_key(database: Database, id_or_key: str) -> None:
    """The row stays, so that revoking the last key does not open the service."""
    chosen = (keys.c.id == id_or_key) | (keys.c.digest == digest_of(id_or_key))
    with database.write() as connection:
        if not connection.execute(update(keys).where(chosen).values(revoked_at=now())).rowcount:
            raise SetupError("there is no such key; `graphbandit keys list` shows their ids")


def end_session(database: Database, signature: str, expires_at: int) -> None:
    sessions = ended_sessions.c
    stale = (sessions.expires_at < now()) | (sessions.signature == signature)
    with database.write() as connection:
        connection.execute(delete(ended_sessions).where(stale))
        connection.execute(insert(ended_sessions).values((signature, expires_at)))


def has_ended(database: Database, signature: str) -> bool:
    with database.snapshot() as connection:
        ended = select(ended_sessions).where(ended_sessions.c.signature == signature)
        return connection.execute(ended).first() is not None
