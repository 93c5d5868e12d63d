"""What imed-pooled promises beyond the invariants of every strategy."""

import json
from collections import Counter

import numpy as np
import pytest

from gbcore import Bandit, Graph, Scenario, play
from gbcore.learning.learner import Learner
from gbcore.pooled.parameters import Parameters
from gbcore.pooled.reading import known_pulls
from gbcore.pooled.users.borrowing import LENT, LENT_WINS, borrow
from tests.gbcore.problems import load, names, ring, scenario

ARMS = names("a", 3)


def loaded(graph, pulls, rates):
    """Tables go `[arm][user]`, or are broadcast to that."""
    learner = Learner(ARMS, graph, "imed-pooled", seed=0)
    pulls = np.broadcast_to(pulls, (len(ARMS), len(graph.users)))
    load(learner, pulls, np.rint(pulls * np.array(rates)).astype(int))
    return learner


def clique(users, distance):
    return Graph.from_matrix(names("u", users), distance * (1 - np.eye(users)))


def regret(problem, seed=0, feedback="explicit", **conditions):
    bandit = Bandit(
        problem.arms, problem.graph, strategy="imed-pooled", feedback=feedback, seed=seed
    )
    return play(problem, bandit, seed=seed, **conditions).regret[-1]


def test_borrowing_is_least_squares_under_the_covariance_of_a_tree():
    graph = Graph.from_edges(names("u", 5), [("u0", f"u{n}", n / 10) for n in (1, 2, 3)])
    pulls, rates = np.array([0, 40, 100, 200, 1000]), np.array([0, 0.5, 0.3, 0.6, 0.1])
    floor, slope, strangers = 0.002, 0.5, 0.03
    model = loaded(graph, pulls, rates).model.rates
    given = {"rate": 0.5, "floor": 4 * floor, "slope": 4 * slope, "strangers": 4 * strangers}
    for name, value in given.items():
        model.overall[name] = value
    work = borrow(model.fields, 0)
    spreads = floor + slope * np.array([0.1, 0.2, 0.3, 0.3]) ** 2
    covariance = Parameters().shared_error * np.minimum.outer(spreads, spreads)
    weights = np.linalg.solve(
        covariance + np.diag([*spreads[:3], strangers] + 1 / pulls[1:]), [1] * 4
    )
    assert work[LENT] == pytest.approx([weights.sum()] * 3)
    assert work[LENT_WINS] == pytest.approx([weights @ rates[1:]] * 3)


@pytest.mark.parametrize("rate", [0.6, 0.003])
def test_a_new_user_gets_its_neighbours_best_arm(rate):
    users = names("u", 7)
    graph = Graph.from_edges(users, [("u0", "u1", 0.1), ("u0", "u2", 0.1), ("u3", "u4", 0.1)])
    # Most users prefer the first arm, and the last has hardly been tried.
    pulls = np.outer([1, 1, 0.01], [0, 1, 1, 3, 3, 3, 3]) * 100 / rate
    rates = rate * np.array([[0] + [0.5] * 2 + [1] * 4, [0] + [1] * 2 + [0.5] * 4, [0.5] * 7])
    learner = loaded(graph, pulls.astype(int), rates)
    assert learner.estimates(0)[:2].argmax() == 1
    assert learner.plan_arm(0, learner.eligible(None, ["a2"]))[1:3] == (1, "exploit")


def test_users_who_never_come_back_still_find_the_best_arm():
    means = np.repeat([[0.3], [0.35], [0.7]], 2000, axis=1)
    problem = Scenario(ARMS, ring(2000, 0.001), means, 2000)
    assert max(regret(problem, seed) for seed in range(5)) < 0.05 * 2000


def test_without_a_graph_users_still_share_what_they_agree_on():
    learner = loaded(Graph.unrelated(names("u", 9)), [0] + [500] * 8, [[0.2], [0.4], [0.1]])
    assert learner.strategy.estimates(0) == pytest.approx([0.2, 0.4, 0.1], abs=0.01)


@pytest.mark.parametrize("distance", [0, 1e-9, 0.02, 0.9])
def test_trust_follows_the_counts_whatever_the_graph_says(distance):
    agreeing = np.repeat([[0.3], [0.5], [0.7]], 12, axis=1)
    differing = np.random.default_rng(0).uniform(0.1, 0.9, (3, 12))
    much, little = (
        known_pulls(loaded(clique(12, distance), [0] + [400] * 11, rates).model.rates, 0)
        for rates in (agreeing, differing)
    )
    assert much.min() > 400
    assert little.max() < 20


def test_a_user_who_likes_everything_more_is_shifted():
    odds = np.outer([0.1, 0.2, 0.3], [4, 0.5, 1, 2, 0.5, 1, 2, 3])
    pulls = np.full(odds.shape, 2000)
    pulls[2, 0] = 0
    estimates = loaded(clique(8, 0.3), pulls, odds / (1 + odds)).strategy.estimates(0)
    assert estimates[2] == pytest.approx(1.2 / 2.2, abs=0.03)


def test_own_counts_win_in_the_end():
    rates = np.repeat([[0.6], [0.5], [0.1]], 20, axis=1)
    rates[:2, 0] = 0.5, 0.6
    learner = loaded(clique(20, 0), [10**5] + [10**9] * 19, rates)
    assert learner.strategy.estimates(0) == pytest.approx(rates[:, 0], abs=0.01)


@pytest.mark.parametrize("rates", [0, 1, [[0], [1], [0.5]], np.eye(3)])
@pytest.mark.parametrize("pulls", [1, 5 * 10**9, 10**17])
def test_extreme_counts_give_numbers(pulls, rates):
    learner = loaded(clique(3, 0), pulls, rates)
    assert not np.isnan(learner.strategy.indexes(0)).any()
    estimates = learner.strategy.estimates(0)
    assert ((estimates >= 0) & (estimates <= 1)).all()
    assert json.dumps(learner.changed_parts(), allow_nan=False)


@pytest.mark.parametrize("feedback", ["explicit", "clicks"])
def test_a_burst_without_feedback_spreads_over_the_arms(feedback):
    bandit = Bandit(ARMS, ring(4), strategy="imed-pooled", feedback=feedback)
    served = Counter(bandit.recommend("u0").arm for _ in range(90))
    assert list(served.values()) == pytest.approx([30] * 3, abs=2)


def test_next_keeps_the_available_users_even():
    bandit = Bandit(ARMS, ring(5), strategy="imed-pooled")
    for _ in range(10):
        bandit.recommend("u0")
    assert Counter(bandit.next(users=["u0", "u1"]).user for _ in range(14)) == {"u0": 2, "u1": 12}
    assert Counter(bandit.next().user for _ in range(36)) == {"u2": 12, "u3": 12, "u4": 12}


def test_a_refit_starts_afresh_from_the_counts():
    learner = loaded(ring(5), 50, [[0.2], [0.6], [0.1]])
    overall = learner.model.rates.overall
    floor, overall["floor"] = overall["floor"].item(), 9
    learner.refit()
    assert overall["floor"] == floor


def test_refits_grow_rare():
    learner, fits = Learner(ARMS, ring(3), "imed-pooled", 0), set()
    for turn in range(10_000):
        learner.count(turn % 3, turn // 3 % 3, 1, turn % 2, 0)
        learner.end_feedback(observed=True)
        fits.add(learner.model.rates.overall["fitted"].item())
    assert 20 < len(fits) < 60


@pytest.mark.parametrize(
    ("name", "limit"), [("jester", 1690), ("wrong-graph", 1691), ("no-graph", 1415)]
)
def test_it_beats_thompson_sampling(name, limit):
    """The limits are per-user Thompson sampling's mean regret, and on jester half of it."""
    assert np.mean([regret(scenario(name), seed) for seed in range(3)]) < limit


@pytest.mark.parametrize(
    "conditions",
    [{}, {"controlled": True}, {"delay": 20}, {"feedback": "clicks", "clicks_only": True}],
    ids=str,
)
def test_it_halves_that_regret_on_the_papers_problem_in_every_mode(conditions):
    assert np.mean([regret(scenario("paper"), seed, **conditions) for seed in range(3)]) < 97 / 2
