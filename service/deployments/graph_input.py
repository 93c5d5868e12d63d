"""An edge list in a form that passes quickly from the process that parsed it."""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from gbcore import Graph, InputError
from gbcore.compiled import Floats, Ints
from gbcore.graph.neighbours import Edge
from gbcore.names import NameIndex


@dataclass(frozen=True)
class EdgeTable:
    names: list[str]
    ends: Ints  # [edge, 2]: places in `names`
    distances: Floats

    @classmethod
    def of(cls, edges: Iterable[Edge]) -> Self:
        places: dict[str, int] = {}
        ends, distances = array("q"), array("d")
        for first, second, distance in edges:
            ends.append(places.setdefault(first, len(places)))
            ends.append(places.setdefault(second, len(places)))
            distances.append(distance)
        return cls(list(places), np.asarray(ends).reshape(-1, 2), np.asarray(distances))

    def __iter__(self) -> Iterator[Edge]:
        for (first, second), distance in zip(self.ends, self.distances, strict=True):
            yield self.names[first], self.names[second], distance

    def graph(self, users: Sequence[str]) -> Graph:
        known_users = NameIndex("user", users)
        for name in self.names:
            if name not in known_users:
                raise InputError(
                    "invalid_graph", f"graph: an edge names {name!r}, who is not among the users"
                )
        first, second = np.array([known_users[name] for name in self.names], np.int64)[self.ends].T
        return Graph.from_positions(users, first, second, self.distances)
