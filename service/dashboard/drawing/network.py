"""A picture of the graph, or of a part of it, in percent of its width and height."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from gbcore import Graph
from gbcore.compiled import Floats

MOST_USERS = 24
LINKS_A_USER = 2
LABEL_LETTERS = 12
ROOM = np.array([20.0, 14.0])  # what a dot and its label take
SPREADING_ROUNDS = 80


class Node(NamedTuple):
    user: str
    label: str
    x: float
    y: float


class Link(NamedTuple):
    one: Node
    other: Node
    distance: float
    contradicted: bool


class Network(NamedTuple):
    nodes: list[Node]
    links: list[Link]


def draw(
    graph: Graph, starts: Iterable[int], contradicted: Sequence[tuple[str, str]] = ()
) -> Network | None:
    """A small graph whole; of a large one, the users around `starts`. None if it has no links."""
    members = _members(graph, starts)
    places = {user: place for place, user in enumerate(members)}
    distances = np.ones((len(members), len(members)))
    for user, place in places.items():
        for neighbour, distance in zip(*graph.around(user), strict=True):
            if (other := places.get(int(neighbour))) is not None:
                distances[place, other] = distances[other, place] = distance
    if not (distances < 1).any():
        return None
    names = [graph.users[user] for user in members]
    points = _spread(_project(distances)).round(1)
    nodes = [Node(name, _label(name), *at) for name, at in zip(names, points.tolist(), strict=True)]
    # Equal distances go by the picture, or the first users would look like everyone's nearest.
    by_nearness = np.lexsort((np.linalg.norm(points[:, None] - points, axis=2), distances))
    wrong = {
        frozenset(map(names.index, pair)) for pair in contradicted if set(pair).issubset(names)
    }
    near = {
        frozenset((one, other))
        for one, row in enumerate(distances)
        for other in by_nearness[one, :LINKS_A_USER].tolist()
        if row[other] < 1
    }
    links = [
        Link(nodes[one], nodes[other], distances[one, other], {one, other} in wrong)
        for one, other in sorted(map(sorted, near - wrong)) + sorted(map(sorted, wrong))
    ]
    return Network(nodes, links)


def _members(graph: Graph, starts: Iterable[int]) -> list[int]:
    if len(graph.users) <= MOST_USERS:
        return list(range(len(graph.users)))
    members: list[int] = []
    for start in starts:
        queue = [start] if len(graph.around(start)[0]) else []
        while queue and len(members) < MOST_USERS:
            if (user := queue.pop(0)) not in members:
                members.append(user)
                queue.extend(graph.around(user)[0][:MOST_USERS].tolist())
    return members


def _label(name: str) -> str:
    """Keeps both ends, since ids often differ only in their last digits."""
    half = LABEL_LETTERS // 2
    return name if len(name) <= LABEL_LETTERS else f"{name[: half - 1]}…{name[-half:]}"


def _project(distances: Floats) -> Floats:
    """Classical multidimensional scaling, with strangers a little beyond the farthest path."""
    known = csgraph_from_dense(np.where(distances < 1, distances, np.inf), null_value=np.inf)
    paths = shortest_path(known)
    squares = np.minimum(paths, 1.3 * paths[np.isfinite(paths)].max() + 0.01) ** 2
    centring = np.eye(len(squares)) - 1 / len(squares)
    _, axes = np.linalg.eigh(-centring @ squares @ centring)
    points = axes[:, :-3:-1]
    scaled: Floats = 100 * (points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-9)
    return scaled


def _spread(points: Floats) -> Floats:
    """Pushes apart the users whose labels would overlap."""
    jitter = np.random.default_rng(0)
    for done in range(SPREADING_ROUNDS):
        # Twins, and users pressed into one corner, have no direction in which to part.
        points = points + jitter.normal(0, 2 * (1 - done / SPREADING_ROUNDS) ** 2, points.shape)
        gaps = (points[:, None] - points) / ROOM
        lengths = np.linalg.norm(gaps, axis=2, keepdims=True)
        pushes = gaps / (lengths + 1e-9) * np.maximum(1 - lengths, 0)
        points = np.clip(points + 0.4 * ROOM * pushes.sum(axis=1), 0, 100)
    return points
