"""Finding a visitor's decisions. A visitor's id is stored only as a keyed digest on them."""

import hashlib
import secrets
from collections.abc import Collection
from functools import cache

from pydantic_core import from_json, to_json
from sqlalchemy import Connection, TextClause, text, update

from service.store import bulk
from service.store.tables import Record, decisions

MOST_DECISIONS = 1_000  # of one visitor that are looked at


def new_secret() -> str:
    return secrets.token_hex(16)


def digest_of(secret: str, visitor: str) -> str:
    return hashlib.blake2b(visitor.encode(), digest_size=16, key=secret.encode()).hexdigest()


def latest(connection: Connection, key: int, digests: Collection[str], since: int) -> list[Record]:
    """Those that these visitors were given from that time on."""
    statement = _latest(connection.dialect.name == "sqlite")
    values = {"key": key, "digests": to_json(list(digests)).decode(), "since": since}
    rows = from_json(connection.execute(statement, values).scalar() or "[]")
    return [Record._make(row) for row in rows]


@cache
def _latest(sqlite: bool) -> TextClause:
    theirs = (
        "FROM decisions WHERE deployment = :key AND visitor = wanted.value AND given_at >= :since "
        f"ORDER BY given_at DESC LIMIT {MOST_DECISIONS}"
    )
    rows = bulk.as_json(sqlite, decisions)
    if sqlite:
        return text(
            f"SELECT {rows} FROM decisions WHERE deployment = :key AND number IN ("
            "SELECT found.number FROM json_each(:digests) AS wanted CROSS JOIN decisions AS found "
            f"WHERE found.deployment = :key AND found.number IN (SELECT number {theirs}))"
        )
    return text(
        f"SELECT (SELECT {rows} FROM (SELECT found.* "
        "FROM json_array_elements_text(CAST(:digests AS json)) AS wanted, "
        f"LATERAL (SELECT * {theirs}) AS found) AS decisions)"
    )


def unlink(connection: Connection, key: int, digest: str) -> None:
    theirs = (decisions.c.deployment == key) & (decisions.c.visitor == digest)
    connection.execute(update(decisions).where(theirs).values(visitor=None, given_at=None))
