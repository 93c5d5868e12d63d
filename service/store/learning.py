"""Storing what a learner hands over, without knowing what it means."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json
from sqlalchemy import Connection, func, select, text

from gbcore.compiled import Floats, Ints
from gbcore.saved_state import Pairs, Part, Scope, damaged
from service.store import bulk
from service.store.catalogue import Head
from service.store.tables import counts, learner_state, pair_values

OwnerIds = Mapping[Scope, Sequence[int] | Ints]  # ascending, by position
COUNTED = ("pulls", "successes", "pending", "waiting")


def part_rows(parts: Sequence[Part], ids: OwnerIds, version: int) -> list[Any]:
    return [
        (scope, int(ids[scope][owner]), name, to_json(value).decode(), version)
        for scope, owner, name, value in parts
    ]


def parts_of(rows: list[Any], ids: OwnerIds) -> list[Part]:
    parts = []
    for scope, owner_id, name, value, _ in rows:
        owner = bisect_left(ids[scope], owner_id)
        if owner == len(ids[scope]) or ids[scope][owner] != owner_id:
            raise damaged()
        parts.append(Part(scope, owner, name, from_json(value)))
    return parts


def part_deletions(
    connection: Connection, key: int, scope: Scope, owner_ids: Sequence[int]
) -> Iterator[bulk.Write]:
    in_scope = f"scope = '{scope}'"
    return bulk.deletions_among(connection, learner_state.c.owner, key, owner_ids, in_scope)


def pair_rows(pairs: Pairs, version: int) -> list[Any]:
    """The pairs are given by id, here and in `read_pairs`."""
    rows: list[Any] = np.column_stack([pairs.users, pairs.arms, pairs.counts]).tolist()
    for row, state in zip(rows, _as_text(pairs.state), strict=True):
        row += (state, version)
    return rows


def read_pairs(connection: Connection, head: Head, where: str, **values: Any) -> Pairs:
    return pairs_of(bulk.fetch(connection, counts, head.key, where, **values), head)


def pairs_of(rows: list[Any], head: Head) -> Pairs:
    numbers = np.array([row[:-2] for row in rows], np.int64).reshape(-1, 2 + len(COUNTED))
    users, arms, pulls, successes, _, waiting = numbers.T.copy()
    if (numbers < 0).any() or (successes + waiting > pulls).any():
        raise ValueError("the stored counts are damaged")
    first_valid = head.strategy_version
    states = [row[-2] if row[-1] >= first_valid else None for row in rows]
    return Pairs(users, arms, numbers[:, 2:], _from_text(states))


def totals_among(connection: Connection, key: int, column: str, ids: Sequence[int]) -> list[int]:
    """The pulls, successes and pending of some users or arms."""
    listed, values = bulk.among(connection, column, ids)
    sums = select(*(func.sum(counts.c[name]) for name in COUNTED[:3]))
    totals = connection.execute(sums.where(counts.c.deployment == key, text(listed)), values).one()
    return [int(total or 0) for total in totals]


def pair_deletions(
    connection: Connection, head: Head, column: str, ids: Sequence[int]
) -> Iterator[bulk.Write]:
    """Of the counts and values of some users or arms, in statements of a bounded size."""
    arms = max(head.arm_count, 1)
    for table in (counts, pair_values):
        if column == "user_id":
            yield from bulk.deletions_among(
                connection, table.c.user_id, head.key, ids, rows_an_id=arms
            )
            continue
        listed, values = bulk.among(connection, column, ids)
        where = f"user_id >= :first AND user_id < :end AND {listed}"
        step = bulk.ROWS_A_STATEMENT // max(len(ids), arms // 10) + 1
        for first in range(0, head.next_user_id, step):
            yield bulk.deletion(table, head.key, where, first=first, end=first + step, **values)


def read_values(connection: Connection, key: int, users: range) -> dict[tuple[int, int], float]:
    ours = (pair_values.c.deployment == key) & pair_values.c.user_id.between(users[0], users[-1])
    return {row[1:3]: row.value for row in connection.execute(select(pair_values).where(ours))}


def value_outside(connection: Connection, key: int, column: str, ids: Sequence[int]) -> float:
    """The sum of the values of all other users or arms."""
    listed, values = bulk.among(connection, column, ids)
    others = (pair_values.c.deployment == key, text(f"NOT ({listed})"))
    return connection.scalar(select(func.sum(pair_values.c.value)).where(*others), values) or 0.0


def _as_text(state: Floats) -> list[str | None]:
    if not state.size:
        return [None] * len(state)
    texts = state.astype("<f8").tobytes().hex(" ", 8 * state.shape[1]).split()
    missing = np.isnan(state[:, 0]).tolist()
    return [None if none else each for each, none in zip(texts, missing, strict=True)]


def _from_text(states: list[str | None]) -> Floats:
    places = [place for place, state in enumerate(states) if state]
    if not places:
        return np.empty((len(states), 0))
    width = max(len(states[place] or "") for place in places)  # a shorter state ends in zeros
    known = "".join(state.ljust(width, "0") for state in states if state)
    table = np.full((len(states), width // 16), np.nan)
    table[places] = np.frombuffer(bytes.fromhex(known), "<f8").reshape(len(places), -1)
    return table
