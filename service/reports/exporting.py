"""Counts and decisions by name, as JSON Lines, all of one moment."""

from collections.abc import Generator, Iterator
from typing import Any, Literal

from pydantic_core import from_json, to_json
from sqlalchemy import Connection, Table

from service.deployments.decision_ids import decision_id
from service.reports.views import timestamp
from service.store import archive, bulk, learning, tables
from service.store.engines.database import Database
from service.store.staging import whole_snapshot
from service.store.tables import Origin, Record, Status

Subject = Literal["counts", "decisions", "holdout", "deployment"]


def export(database: Database, name: str, subject: Subject) -> Generator[bytes]:
    if subject == "deployment":
        yield from archive.dump(database, name)
        return
    with whole_snapshot(database, name) as (connection, head):
        key, has_values = head.key, head.goal == "value" or head.value > 0
        users, arms = _names(connection, tables.users, key), _names(connection, tables.arms, key)
        table = tables.counts if subject == "counts" else tables.decisions
        drawn = [tables.decisions.c.choices.is_not(None)] if subject == "holdout" else []
        for page in archive.pages(connection, table, key, *drawn):
            if subject == "counts":
                theirs = range(page[0][0], page[-1][0] + 1)
                values = learning.read_values(connection, key, theirs) if has_values else None
                rows = _counts(page, users, arms, values)
            else:
                eligible = _eligible(connection, key, page, arms)
                rows = _decisions(page, users, arms, eligible, key, subject == "holdout")
            yield b"".join(to_json(row) + b"\n" for row in rows)


def _names(connection: Connection, table: Table, key: int) -> dict[int, str]:
    return {row[0]: row[1] for page in archive.pages(connection, table, key) for row in page}


def _counts(
    page: list[Any],
    users: dict[int, str],
    arms: dict[int, str],
    values: dict[tuple[int, int], float] | None,
) -> Iterator[dict[str, Any]]:
    for user, arm, pulls, successes, pending, *_ in page:
        counts = {"pulls": pulls, "successes": successes, "pending": pending}
        if values is not None:
            counts["value"] = float(f"{values.get((user, arm), 0):.14g}")
        yield {"user": users[user] or None, "arm": arms[arm], **counts}


def _eligible(
    connection: Connection, key: int, page: list[Any], arms: dict[int, str]
) -> dict[int | None, list[str]]:
    numbers = {Record._make(row).arm_set for row in page} - {None}
    return {
        number: [arms[arm] for arm in from_json(arm_ids) if arm in arms]
        for number, arm_ids, _ in bulk.fetch_by_id(connection, tables.arm_sets, key, list(numbers))
    }


def _decisions(
    page: list[Any],
    users: dict[int, str],
    arms: dict[int, str],
    eligible: dict[int | None, list[str]],
    key: int,
    holdout_only: bool,
) -> Iterator[dict[str, Any]]:
    for record in map(Record._make, page):
        reward = 0 if record.status == Status.ASSUMED_ZERO else record.reward
        if (
            record.user_id not in users
            or record.arm_id not in arms
            or record.origin == Origin.WITHHELD
        ):
            continue
        if record.status == Status.CANCELLED or (holdout_only and None in (record.choices, reward)):
            continue
        drawn = record.choices and 1 / record.choices  # the probability within the holdout
        yield {
            "decision_id": decision_id(key, record),
            "time": timestamp(record.decided_at),
            "user": users[record.user_id] or None,
            "arm": arms[record.arm_id],
            "reason": record.reason,
            "reward": reward,
            "probability": drawn if holdout_only else record.probability or drawn,
            "slot": record.slot,
            "context": record.context and from_json(record.context),
            "value": record.value,
            "eligible": eligible.get(record.arm_set),
        }
