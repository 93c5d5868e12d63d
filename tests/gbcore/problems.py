"""Problems and states that several tests play on."""

import json
from pathlib import Path

import numpy as np

from gbcore import Graph, Scenario

ROOT = Path(__file__).parents[2]


def scenario(name):
    return Scenario.from_dict(json.loads((ROOT / "scenarios" / f"{name}.json").read_text()))


def names(prefix, count):
    return [f"{prefix}{number}" for number in range(count)]


def matrix_of(graph):
    matrix = 1 - np.eye(len(graph.users))
    matrix[graph.sources(), graph.neighbours] = graph.distances
    return matrix


def ring(users, step=0.02):
    labels = names("u", users)
    return Graph.from_edges(labels, [(labels[n - 1], labels[n], step) for n in range(users)])


def load(learner, pulls, successes):
    """Gives a learner settled counts from tables that go `[arm][user]`."""
    arms, users = np.indices(np.shape(pulls)).reshape(2, -1)
    values = np.stack([np.ravel(pulls), np.ravel(successes), np.zeros_like(arms)], axis=1)
    learner.assign(users, arms, values)
