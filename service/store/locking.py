"""On PostgreSQL: taking a deployment's lock, and reading for its batch in the same round trip."""

from collections import namedtuple
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from pydantic_core import from_json
from sqlalchemy import Connection, text

from service.problems import unknown_deployment
from service.store import bulk
from service.store.catalogue import Head
from service.store.engines import pipeline
from service.store.tables import counts, decisions, deployments, learner_state

VERSIONS_UNDER_LOCK = 200  # a copy further behind catches up before it takes the lock

_NAMES = deployments.columns.keys()
_KINDS = [column.type.python_type for column in deployments.columns]
_Head = namedtuple("_Head", _NAMES)  # type: ignore[misc]
_CLOCK = "extract(epoch FROM clock_timestamp())"
_NOW = text(f"SELECT {_CLOCK}")
_LOCK = text(
    f"SELECT *, {_CLOCK} FROM "
    f"(SELECT {', '.join(_NAMES)} FROM deployments WHERE name = :name FOR UPDATE) AS head"
)
_CHANGES = text(
    f"{bulk.changes(False, (learner_state, counts)).text} FROM deployments WHERE key = :key AND "
    f"epoch = :epoch AND version BETWEEN :version + 1 AND :version + {VERSIONS_UNDER_LOCK}"
)


class Copy(NamedTuple):
    """Which state a process has in memory."""

    key: int
    epoch: int
    version: int


class Locked(NamedTuple):
    head: Head
    changes: Sequence[list[Any]]  # of learner_state and counts, if they were read
    records: Sequence[list[Any]]
    seconds_held: float  # by the time that the answer left the server


def lock_and_read(
    connection: Connection, name: str, copy: Copy, numbers: set[int], is_shared: bool
) -> Locked:
    """Each read is a statement of its own, so it sees all that was committed before the lock."""
    statements: dict[str, bulk.Write] = {"head": (_LOCK, {"name": name})}
    if is_shared:
        statements["changes"] = _CHANGES, bulk.since(copy.key, copy.version) | {"epoch": copy.epoch}
    if numbers:
        statements["records"] = bulk.probes(decisions, copy.key, numbers)
    if len(statements) > 1:
        statements["now"] = _NOW, {}
    rows = dict(zip(statements, pipeline.run(connection, [*statements.values()]), strict=True))
    if rows["head"] is None:
        raise unknown_deployment(name)
    *cells, since = rows["head"]
    head = _Head._make(map(_typed, _KINDS, cells))
    changes, records = (
        [from_json(cell or "[]") for cell in rows.get(it) or ()] for it in ("changes", "records")
    )
    [now] = rows.get("now") or [since]
    seconds = float(now or 0) - float(since or 0)
    return Locked(cast(Head, head), changes, records[0] if records else (), seconds)


def _typed(kind: type, cell: bytes | None) -> Any:
    return None if cell is None else cell.decode() if kind is str else kind(cell)
