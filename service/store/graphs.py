"""A graph as stored: neighbour lists, already closed under shortest paths, by stable user id."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, delete, func, insert, select

from gbcore import Graph
from gbcore.compiled import Ints
from service.store.tables import neighbour_lists

USERS_A_PART = 2048
INTEGER, REAL = np.dtype("<i4"), np.dtype("<f8")


def save_graph(connection: Connection, key: int, graph: Graph, user_ids: Ints) -> None:
    connection.execute(delete(neighbour_lists).where(neighbour_lists.c.deployment == key))
    for part in graph_parts(key, graph, user_ids):
        connection.execute(insert(neighbour_lists), part)


def graph_parts(key: int, graph: Graph, user_ids: Ints) -> Iterator[dict[str, Any]]:
    for part, first in enumerate(range(0, len(graph.users), USERS_A_PART)):
        offsets = graph.offsets[first : first + USERS_A_PART + 1]
        edges, lengths = slice(offsets[0], offsets[-1]), np.diff(offsets)
        listed = np.flatnonzero(lengths)
        if len(listed):
            yield {
                "deployment": key,
                "part": part,
                "user_ids": user_ids[first + listed].astype(INTEGER).tobytes(),
                "lengths": lengths[listed].astype(INTEGER).tobytes(),
                "neighbour_ids": user_ids[graph.neighbours[edges]].astype(INTEGER).tobytes(),
                "distances": graph.distances[edges].astype(REAL).tobytes(),
            }


def load_graph(connection: Connection, key: int, users: Sequence[str], user_ids: Ints) -> Graph:
    """Part by part into arrays of the final size, so that the lists are never held twice."""
    columns, ours = neighbour_lists.c, neighbour_lists.c.deployment == key
    sizes = select(columns.part, func.length(columns.distances)).where(ours)
    parts = sorted((number, size // REAL.itemsize) for number, size in connection.execute(sizes))
    lengths, total, end = np.zeros(len(users), np.int64), sum(size for _, size in parts), 0
    neighbours, distances = np.empty(total, np.int32), np.empty(total)
    for number, size in parts:
        part = connection.execute(select(neighbour_lists).where(ours, columns.part == number)).one()
        owners = positions_of(user_ids, np.frombuffer(part.user_ids, INTEGER))
        lengths[owners] = np.frombuffer(part.lengths, INTEGER)
        others = positions_of(user_ids, np.frombuffer(part.neighbour_ids, INTEGER))
        if not len(others) == size == lengths[owners].sum() or (lengths[owners] < 0).any():
            raise ValueError("the stored neighbour lists are damaged")
        edges, end = slice(end, end + size), end + size
        neighbours[edges], distances[edges] = others, np.frombuffer(part.distances, REAL)
    offsets = np.concatenate([[0], lengths.cumsum()]).astype(np.int64)
    if offsets[-1] != total:
        raise ValueError("the stored neighbour lists are damaged")
    return Graph(tuple(users), offsets, neighbours, distances)


def positions_of(user_ids: Ints, wanted: Ints) -> Ints:
    """Compiled code does not check its bounds, so an id that is not there must stop here."""
    positions = np.searchsorted(user_ids, wanted)
    if (positions == len(user_ids)).any() or (user_ids[positions] != wanted).any():
        raise ValueError("a stored row names a user or an arm that is not stored")
    return positions
