"""Storing what a learner hands over, without knowing what it means."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json
from sqlalchemy import Connection, delete, func, select, text

from gbcore.compiled import Floats, Ints
from gbcore.saved_state import Pairs, Part, Scope
from service.store import bulk
from service.store.catalogue import Head
from service.store.tables import counts, learner_state, pair_values

OwnerIds = Mapping[Scope, Sequence[int] | Ints]  # ascending, by position
COUNTED = ("pulls", "successes", "pending", "waiting")


def save_parts(
    connection: Connection, key: int, parts: Sequence[Part], ids: OwnerIds, version: int
) -> None:
    rows = [
        (scope, int(ids[scope][owner]), name, to_json(value).decode(), version)
        for scope, owner, name, value in parts
    ]
    bulk.upsert(connection, learner_state, key, rows)


def read_parts(connection: Connection, key: int, ids: OwnerIds, since: int) -> list[Part]:
    parts = []
    rows = bulk.fetch(connection, learner_state, key, "version > :version", version=since)
    for scope, owner_id, name, value, _ in rows:
        owner = bisect_left(ids[scope], owner_id)
        if owner == len(ids[scope]) or ids[scope][owner] != owner_id:
            raise ValueError("the learner's stored state is damaged")
        parts.append(Part(scope, owner, name, from_json(value)))
    return parts


def delete_parts(
    connection: Connection, key: int, scope: Scope | None = None, owner_ids: Sequence[int] = ()
) -> None:
    """Those of some owners, or all."""
    if scope is None:
        connection.execute(delete(learner_state).where(learner_state.c.deployment == key))
    elif owner_ids:
        in_scope = learner_state.c.scope == scope
        bulk.delete_among(connection, learner_state.c.owner, key, owner_ids, in_scope)


def save_pairs(connection: Connection, key: int, pairs: Pairs, version: int) -> None:
    """The pairs are given by id, here and in `read_pairs`."""
    rows = np.column_stack([pairs.users, pairs.arms, pairs.counts]).tolist()
    for row, state in zip(rows, _as_text(pairs.state), strict=True):
        row += (state, version)
    bulk.upsert(connection, counts, key, rows)


def read_pairs(connection: Connection, head: Head, where: str, **values: Any) -> Pairs:
    rows = bulk.fetch(connection, counts, head.key, where, **values)
    numbers = np.array([row[:-2] for row in rows], np.int64).reshape(-1, 2 + len(COUNTED))
    users, arms, pulls, successes, _, waiting = numbers.T.copy()
    if (numbers < 0).any() or (successes + waiting > pulls).any():
        raise ValueError("the stored counts are damaged")
    first_valid = head.strategy_version
    states = [row[-2] if row[-1] >= first_valid else None for row in rows]
    return Pairs(users, arms, numbers[:, 2:], _from_text(states))


def add_counts(connection: Connection, key: int, rows: Sequence[Sequence[int]]) -> None:
    """For retired arms. Rows are the ids of a user and an arm, and what to add to their counts."""
    bulk.upsert(connection, counts, key, [(*row, None, 0) for row in rows], adding=COUNTED)


def delete_counts(connection: Connection, key: int, column: str, ids: Sequence[int]) -> list[int]:
    """Returns the pulls, successes and pending that went."""
    listed, values = bulk.among(connection, column, ids)
    sums = select(*(func.sum(counts.c[name]) for name in COUNTED[:3]))
    totals = connection.execute(sums.where(counts.c.deployment == key, text(listed)), values).one()
    bulk.delete_among(connection, counts.c[column], key, ids)
    return [int(total or 0) for total in totals]


def add_values(connection: Connection, key: int, sums: Mapping[tuple[int, int], float]) -> None:
    """By the ids of a user and an arm."""
    rows = [(*pair, value) for pair, value in sums.items()]
    bulk.upsert(connection, pair_values, key, rows, adding=("value",))


def read_values(connection: Connection, key: int, users: range) -> dict[tuple[int, int], float]:
    ours = (pair_values.c.deployment == key) & pair_values.c.user_id.between(users[0], users[-1])
    return {row[1:3]: row.value for row in connection.execute(select(pair_values).where(ours))}


def delete_values(connection: Connection, key: int, column: str, ids: Sequence[int]) -> float:
    """Returns the sum of those that are left."""
    bulk.delete_among(connection, pair_values.c[column], key, ids)
    left = select(func.sum(pair_values.c.value)).where(pair_values.c.deployment == key)
    return connection.scalar(left) or 0.0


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
    known = np.frombuffer(bytes.fromhex("".join(filter(None, states))), "<f8")
    table = np.full((len(states), len(known) // len(places)), np.nan)
    table[places] = known.reshape(len(places), -1)
    return table
