"""Indexes, programmes and lower bounds against reference values."""

import json

import numpy as np
import pytest

from gbcore import Graph, lower_bounds
from gbcore.imed_gs.programme import Programme
from gbcore.learning.learner import Learner
from tests.gbcore.problems import ROOT, load, names, scenario
from tests.gbcore.transcription import Transcription

VECTORS = json.loads((ROOT / "tests/data/vectors.json").read_text())
each_state = pytest.mark.parametrize("state", VECTORS["states"], ids=lambda state: state["name"])


def graph_of(state):
    return Graph.from_matrix(names("u", len(state["distances"])), state["distances"])


@each_state
def test_indexes(state):
    learner = Learner(names("a", len(state["pulls"])), graph_of(state), "imed-gs", 0)
    load(learner, state["pulls"], state["successes"])
    found = np.transpose([learner.strategy.indexes(user) for user in learner.users.values()])
    assert found == pytest.approx(np.array(state["indexes"], float), abs=1e-8)


@each_state
def test_indexes_of_the_transcription(state):
    slow = Transcription(len(state["pulls"]), state["distances"], "imed-gs")
    slow.settled, slow.successes = state["pulls"], state["successes"]
    found = np.array([[slow.index(arm, user) for user in slow.users] for arm in slow.arms])
    assert found == pytest.approx(np.array(state["indexes"], float), abs=1e-8)


@each_state
def test_programme_costs(state):
    graph, pulls = graph_of(state), np.array(state["pulls"])
    means = state["successes"] / np.maximum(pulls, 1)
    users = np.arange(len(graph.users))
    for arm, cost in enumerate(state["lp_cost_per_arm"]):
        programme = Programme.of_arm(
            graph, users, means[arm], pulls[arm] > 0, means.max(axis=0), np.ones(len(users))
        )
        assert programme.costs @ programme.solve() == pytest.approx(cost, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(("name", "expected"), VECTORS["lower_bounds"].items())
def test_lower_bounds(name, expected):
    problem = scenario(name)
    found = lower_bounds(problem.means, problem.graph)
    assert found._asdict() == pytest.approx(expected, abs=1e-4, rel=1e-7)
