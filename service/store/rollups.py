"""The totals that outlive the decisions."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, func, select

from service.store import bulk, tables
from service.store.tables import rollups

Bucket = tuple[int, int, int]  # second, holdout share, and group
STRATEGY, HOLDOUT, CONTROL = range(3)
NOTABLY_MISSING = 0.05  # of a group's rewards, from which its figures come with a caveat


class Totals(NamedTuple):
    group: int  # a holdout share, or the first second of a bucket
    held_out: int
    decisions: int
    pulls: int
    successes: int
    value: float
    squares: float


def additions(
    connection: Connection, key: int, totals: Mapping[Bucket, Sequence[float]]
) -> Iterator[bulk.Write]:
    rows = [(*bucket, *sums) for bucket, sums in totals.items()]
    return bulk.upserts(connection, rollups, key, rows, adding=Totals._fields[2:])


def by_share(connection: Connection, key: int) -> list[Totals]:
    return _summed(connection, rollups.c.holdout_share, rollups.c.deployment == key)


def by_time(connection: Connection, key: int, since: int, width: int) -> list[Totals]:
    return _summed(connection, rollups.c.second - rollups.c.second % width, *_from(key, since))


def latest(connection: Connection, key: int, before: int, rows: int) -> list[Totals]:
    """Stored rows, newest first."""
    columns = (rollups.c[name] for name in ("second", *Totals._fields[1:]))
    statement = select(*columns).where(rollups.c.deployment == key, rollups.c.second < before)
    newest = statement.order_by(rollups.c.second.desc()).limit(rows)
    return [Totals._make(row) for row in connection.execute(newest)]


def span(connection: Connection, key: int, since: int) -> tuple[int, int] | None:
    """The first and the last second that has a decision."""
    first, last = (
        connection.scalar(select(end(rollups.c.second)).where(*_from(key, since)))
        for end in (func.min, func.max)
    )
    return None if first is None or last is None else (first, last)


def _from(key: int, since: int) -> tuple[ColumnElement[bool], ...]:
    until = (tables.now() + tables.CLOCK_SKEW) // 1000
    return rollups.c.deployment == key, rollups.c.second.between(since, until)


def _summed(
    connection: Connection, group: ColumnElement[Any], *where: ColumnElement[bool]
) -> list[Totals]:
    sums = (func.sum(rollups.c[name]) for name in Totals._fields[2:])
    statement = select(group.label("part"), rollups.c.held_out, *sums).where(*where)
    rows = connection.execute(statement.group_by("part", rollups.c.held_out))
    # PostgreSQL sums whole numbers to decimals.
    return [Totals._make([*map(int, row[:-2]), *row[-2:]]) for row in rows]
