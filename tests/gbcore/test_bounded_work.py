"""On a large graph a decision looks at a neighbourhood, never at everyone."""

import tracemalloc

import numpy as np
import pytest

from gbcore.graph.neighbours import NEAREST
from gbcore.imed_gs.programme import Programme
from gbcore.learning.learner import Learner
from gbcore.learning.strategies import STRATEGIES
from gbcore.learning.warm_up import warm_up
from tests.gbcore.problems import load, ring

USERS = 30_000


@pytest.fixture(scope="module")
def graph():
    return ring(USERS, 0.04)


def curious(graph, strategy):
    """So sure of its leaders that it explores at nearly every decision."""
    learner = Learner(["ahead", "behind"], graph, strategy, seed=0)
    everyone = np.ones(USERS, np.int64)
    load(learner, np.outer([10**6, 2], everyone), np.outer([600_000, 1], everyone))
    return learner


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_no_decision_or_first_visit_allocates_for_every_user(graph, strategy):
    warm_up()
    learner = curious(graph, strategy)

    def turn(number):
        learner.add_users([f"new{number}"])
        narrowed = learner.eligible(None, ["ahead"])
        learner.take(learner.plan_arm(number, learner.eligible(None, None)))
        learner.take(learner.plan_pair(None, learner.eligible(None, None)))
        learner.take(learner.plan_pair(None, narrowed))

    for number in range(3):  # makes the spare rows, and what is kept for choosing users
        turn(number)
    tracemalloc.start()
    for number in range(3, 20):
        turn(number)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * USERS


def test_exploration_stays_near_the_visitor(graph, monkeypatch):
    learner, sizes, solve = curious(graph, "imed-gs-star"), [], Programme.solve
    monkeypatch.setattr(Programme, "solve", lambda it: sizes.append(len(it.costs)) or solve(it))
    for _ in range(20):
        learner.take(learner.plan_arm(1000, learner.eligible(None, None)))
    assert set(sizes) == {NEAREST + 1}
    assert any(forced is not None for forced, _ in learner.strategy.queued.values())
    assert all(abs(user - 1000) <= NEAREST for user in learner.strategy.queued)
