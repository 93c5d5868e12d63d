"""The programme's solver against HiGHS, and what a batch of decisions asks of it."""

import numpy as np
import pytest

from gbcore import Graph
from gbcore.imed_gs.programme import Programme
from gbcore.imed_gs.simplex import minimise
from gbcore.learning.learner import Learner
from tests.gbcore.problems import load, lopsided, names


def full_graph(distances):
    return Graph.from_dict(names("u", len(distances)), {"matrix": distances.tolist()})


@pytest.mark.parametrize("seed", range(40))
def test_the_cost_is_that_of_highs(seed):
    chance = np.random.default_rng(seed)
    users, scale = int(chance.choice([3, 20, 120])), chance.choice([1, 0.01])
    distances, _, _ = lopsided(spread=scale * chance.uniform(0.05, 0.6), users=users, seed=seed)
    bests = scale * chance.uniform(0.4, 0.6, users).round(2)
    means = np.minimum(scale * chance.choice([0, 1 / 3, 0.39, 0.5], users), bests)
    pulled, betas = chance.random(users) < 0.9, chance.uniform(1, 10, users)
    it = Programme.of_arm(full_graph(distances), np.arange(users), means, pulled, bests, betas)
    pulls = np.zeros(users)
    assert minimise(it.costs, it.starts, it.columns, it.coefficients, it.needs, pulls)
    assert it.costs @ pulls == pytest.approx(it.costs @ it.solve_by_highs(), rel=1e-6)


def test_a_lopsided_batch_solves_each_arms_programme_once_and_without_highs(monkeypatch):
    distances, pulls, successes = lopsided()
    learner = Learner(names("a", len(pulls)), full_graph(distances), "imed-gs-star", 0)
    load(learner, pulls, successes)
    solved, solve = [], Programme.solve
    monkeypatch.setattr(Programme, "solve", lambda it: solved.append(1) or solve(it))
    monkeypatch.delattr("scipy.optimize.milp")
    for _ in range(300):
        learner.take(learner.plan_pair(None, learner.eligible(None, None)))
    assert learner.lp_solves > 100
    assert (len(solved), learner.lp_failures) == (len(pulls) - 1, 0)
