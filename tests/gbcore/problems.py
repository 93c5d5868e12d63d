"""Problems and states that several tests play on."""

import json
from pathlib import Path

import numpy as np

from gbcore import Graph, Scenario
from gbcore.learning.learner import Learner
from gbcore.saved_state import Pairs, Part

ROOT = Path(__file__).parents[2]


def scenario(name):
    return Scenario.from_dict(json.loads((ROOT / "scenarios" / f"{name}.json").read_text()))


def passes(check, runs):
    """How many of so many consecutive seeds, from 0, pass."""
    return sum(bool(check(seed)) for seed in range(runs))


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
    values = np.stack([np.ravel(pulls), np.ravel(successes), 0 * arms, 0 * arms], axis=1)
    learner.add_history(users, arms, values)


class Store:
    """Keeps what a learner hands over, as the service does: by name, as JSON, with versions."""

    def __init__(self, learner):
        self.learner, self.version, self.parts, self.pairs = learner, 0, {}, {}

    def save(self):
        learner, self.version = self.learner, self.version + 1
        names = {"deployment": [0], "arm": learner.arms.names, "user": learner.users.names}
        for scope, owner, name, value in learner.changed_parts():
            self.parts[scope, names[scope][owner], name] = self.version, json.dumps(value)
        for pairs in learner.changed_pairs():
            for user, arm, counts, state in zip(*pairs, strict=True):
                self.pairs[user, names["arm"][arm]] = self.version, counts, state
        return self.version

    def set_arms(self, names):
        self.save()
        self.learner.set_arms(names)
        self.learner.describe_arms({})

    def catch_up(self, replica, since):
        version, arms = self.save(), self.learner.arms
        if replica.arms != arms:
            replica.set_arms(arms.names)
        positions = {"deployment": {0: 0}, "arm": arms, "user": replica.users}
        replica.restore_parts([
            Part(scope, positions[scope][owner], name, json.loads(value))
            for (scope, owner, name), (written, value) in self.parts.items()
            if written > since and owner in positions[scope]
        ])  # fmt: skip
        rows = [
            (user, arms[arm], counts, state)
            for (user, arm), (written, counts, state) in self.pairs.items()
            if written > since and arm in arms
        ]
        if rows:
            users, arms, counts, states = zip(*rows, strict=True)
            width = max(map(len, states))
            states = [np.pad(state, (0, width - len(state))) for state in states]
            replica.restore_pairs(Pairs(*map(np.array, (users, arms, counts, states))))
        replica.end_restoring()
        for name in ("decisions", "lp_solves", "lp_failures", "clicks_only", "holdout", "now"):
            setattr(replica, name, getattr(self.learner, name))
        return version

    def restored(self, seed):
        learner = self.learner
        fresh = Learner(learner.arms.names, Graph.unrelated([]), learner.strategy_name, seed)
        fresh.add_users(learner.users.names)
        fresh.set_graph(learner.graph)
        self.catch_up(fresh, 0)
        return fresh


def lopsided(rate=0.05, spread=0.2, users=256, arms=20, seed=0):
    """A full graph, and `[arm][user]` counts in which all arms but the first have 1 to 3 pulls."""
    chance = np.random.default_rng(seed)
    places = chance.uniform(0, spread, (users, 3))
    distances = np.abs(places[:, None] - places).max(axis=2)
    pulls = chance.integers(1, 4, (arms, users))
    pulls[0] = 100_000
    successes = np.zeros_like(pulls)
    successes[0] = chance.binomial(pulls[0], rate)
    return distances, pulls, successes
