"""Random graphs, and random means that keep a graph's promises."""

import numpy as np

from gbcore import Graph
from gbcore.compiled import Floats

PROPOSALS = 4096


def user_names(count: int) -> list[str]:
    return [f"b{number}" for number in range(1, count + 1)]


def random_graph(users: int, generator: np.random.Generator) -> Graph:
    """Every distance is uniform in [0, 1], and then cut to the shortest path."""
    upper = np.triu(generator.random((users, users)), 1)
    return Graph.from_matrix(user_names(users), upper + upper.T)


def even_graph(users: int, distance: float) -> Graph:
    return Graph.from_matrix(user_names(users), distance * (1 - np.eye(users)))


def random_means(arms: int, graph: Graph, generator: np.random.Generator) -> Floats:
    """`means[arm][user]`, exactly uniform among those that the graph allows. For few users only."""
    distances = np.ones((len(graph.users), len(graph.users)))
    distances[graph.sources(), graph.neighbours] = graph.distances
    means = _allowed_rows(distances, generator)
    while len(means) < arms:
        means = np.concatenate([means, _allowed_rows(distances, generator)])
    return means[:arms]


def _allowed_rows(distances: Floats, generator: np.random.Generator) -> Floats:
    # Each user is proposed within reach of the nearest one before it. Such proposals are uniform
    # over a sheared box that holds every allowed row, so those that survive are uniform too.
    rows = generator.random((PROPOSALS, 1))
    for user in range(1, len(distances)):
        reach = distances[user, :user]
        steps = generator.uniform(-reach.min(), reach.min(), len(rows))
        means = rows[:, reach.argmin()] + steps
        allowed = (means >= 0) & (means <= 1) & (abs(rows - means[:, None]) <= reach).all(axis=1)
        rows = np.column_stack([rows, means])[allowed]
    return rows
