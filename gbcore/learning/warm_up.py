"""Compiling every kernel ahead of the first request."""

from collections.abc import Iterator

import numpy as np

from gbcore.graph.neighbours import Graph
from gbcore.learning.learner import Learner
from gbcore.learning.strategies import STRATEGIES

ROUNDS = 240  # enough for imed-pooled to look for change
CONTEXT_ROUNDS = 100


def warm_up() -> None:
    """Plays every strategy down every path. Numba compiles once, and later reads its cache."""
    for _ in warm_up_steps():
        pass


def warm_up_steps() -> Iterator[None]:
    """The same, with a pause after each step that may have compiled."""
    graph = Graph.from_edges(["ann", "bob"], [("ann", "bob", 0.01)])
    users, arms = np.array([0, 0, 1, 1]), np.array([0, 1, 0, 1])
    # One arm is barely behind and little tried, so that it is explored again and again.
    counts = np.array([[1000, 500, 0, 0], [2, 0, 0, 0]] * 2)
    for strategy in STRATEGIES:
        learner = Learner(["ahead", "behind"], graph, strategy, seed=0)
        learner.holdout = 0.1
        learner.add_history(users, arms, counts)
        for turn in range(ROUNDS):
            if turn % 2:
                plan = learner.plan_arm(0, learner.eligible(None, None))
            else:
                plan = learner.plan_pair(None, learner.eligible(None, None))
            learner.take(plan)
            learner.count(plan.user, plan.arm, 1, turn % 3 // 2, -1)
            learner.end_feedback(observed=False)
            yield
        learner.plan_pair(learner.available(["ann"]), learner.eligible(["behind"], None))
        learner.strategy.indexes(0)
        learner.strategy.estimates(0)
        for turn in range(CONTEXT_ROUNDS if learner.model else 0):
            context = {"turn": turn % 2, "time": turn}
            learner.goal = "value" if turn == CONTEXT_ROUNDS - 1 else "rate"
            learner.add_value(0, 0, 1, 1.0)
            learner.take(plan := learner.plan_arm(0, learner.eligible(None, None), context))
            learner.count(0, plan.arm, 1, int(plan.arm == turn % 2), -1, context=context)
            yield
