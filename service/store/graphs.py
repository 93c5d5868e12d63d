"""A graph as stored: neighbour lists, already closed under shortest paths, by stable user id."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, delete, insert, select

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
    lengths = np.zeros(len(users), np.int64)
    neighbours, distances = [np.zeros(0, np.int32)], [np.zeros(0)]
    query = select(neighbour_lists).where(neighbour_lists.c.deployment == key)
    for part in connection.execute(query.order_by(neighbour_lists.c.part)):
        owners = positions_of(user_ids, np.frombuffer(part.user_ids, INTEGER))
        lengths[owners] = np.frombuffer(part.lengths, INTEGER)
        others = positions_of(user_ids, np.frombuffer(part.neighbour_ids, INTEGER))
        neighbours.append(others.astype(np.int32))
        distances.append(np.frombuffer(part.distances, REAL))
    offsets = np.concatenate([[0], lengths.cumsum()]).astype(np.int64)
    graph = Graph(tuple(users), offsets, np.concatenate(neighbours), np.concatenate(distances))
    if (lengths < 0).any() or not offsets[-1] == len(graph.neighbours) == len(graph.distances):
        raise ValueError("the stored neighbour lists are damaged")
    return graph


def positions_of(user_ids: Ints, wanted: Ints) -> Ints:
    """Compiled code does not check its bounds, so an id that is not there must stop here."""
    positions = np.searchsorted(user_ids, wanted)
    if (positions == len(user_ids)).any() or (user_ids[positions] != wanted).any():
        raise ValueError("a stored row names a user or an arm that is not stored")
    return positions
