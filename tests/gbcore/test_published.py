"""What the paper proves and measures holds along seeded runs."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from gbcore import Bandit, Graph, Scenario, play
from gbcore.counts import observed_means, tried
from gbcore.imed_gs import programme
from gbcore.imed_gs.programme import Programme
from gbcore.imed_gs.star import ImedGsStar
from gbcore.learning.learner import Learner
from tests.gbcore.problems import load, names, ring, scenario

PAPER = scenario("paper")
CLOSE = Scenario(names("a", 3), ring(5, 0.04), np.repeat([[0.6], [0.5], [0.4]], 5, axis=1), 1)


@pytest.fixture
def solutions(monkeypatch):
    found, solve = [], ImedGsStar.optimal_pulls

    def spy(*arguments):
        found.append(solve(*arguments))
        return found[-1]

    monkeypatch.setattr(ImedGsStar, "optimal_pulls", spy)
    return found


def steps(problem, strategy, rounds, seed):
    """Yields each plan with the learner as it stood when the plan was made."""
    learner = Learner(problem.arms, problem.graph, strategy, seed)
    for draw in np.random.default_rng(seed).random(rounds):
        user, arm, *_ = plan = learner.plan_pair(None, learner.eligible(None, None))
        yield learner, plan
        learner.take(plan)
        learner.count(user, arm, 1, int(draw < problem.means[arm, user]), -1)


def indexes_of(learner):
    return np.array([learner.strategy.indexes(user) for user in learner.users.values()])


@pytest.mark.parametrize("problem", [PAPER, CLOSE], ids=["paper", "close"])
@pytest.mark.parametrize("strategy", ["imed-gs", "imed-gs-star"])
def test_empirical_lower_bounds(strategy, problem):
    for learner, (user, arm, *_) in steps(problem, strategy, 2000, seed=3):
        pulls, means = tried(learner.counts.table), observed_means(learner.counts.table)
        leads = means == means.max(axis=1, keepdims=True)
        assert pulls[user, arm] <= pulls[leads].min()
        assert (math.log(max(pulls[user, arm], 1)) <= indexes_of(learner)[~leads] + 1e-9).all()


def test_the_programmes_pulls_dominate_the_actual_ones(solutions):
    checked = 0
    for seed in range(4):
        for learner, (user, arm, *_) in steps(CLOSE, "imed-gs-star", 1500, seed):
            if solutions:
                wanted = solutions.pop()[user] * indexes_of(learner).min()
                assert wanted >= tried(learner.counts.table)[user, arm] - 1e-6
                checked += 1
    assert checked > 15


@pytest.mark.parametrize(
    ("strategy", "controlled", "expected", "its_error"),
    [
        ("imed", False, 110, 1),
        ("imed", True, 109, 1),
        ("imed-gs", False, 27, 1),
        ("imed-gs", True, 27.7, 0.8),
        ("imed-gs-star", False, 27, 1),
        ("imed-gs-star", True, 31.4, 0.4),
    ],
)
def test_regret_agrees_with_an_independent_implementation(
    strategy, controlled, expected, its_error
):
    regrets = [
        play(
            PAPER,
            Bandit(PAPER.arms, PAPER.graph, strategy=strategy, seed=seed),
            seed=seed,
            controlled=controlled,
        ).regret[-1]
        for seed in range(100, 116)
    ]
    error = math.hypot(np.std(regrets, ddof=1) / math.sqrt(len(regrets)), its_error)
    assert error < expected / 8, "so noisy a mean would agree with anything"
    assert np.mean(regrets) == pytest.approx(expected, abs=3 * error)


@pytest.mark.parametrize("controlled", [False, True])
def test_the_programme_is_solved_on_exploring_decisions_only(solutions, controlled):
    bandit, generator = Bandit(CLOSE.arms, CLOSE.graph), np.random.default_rng(0)
    for turn in range(3000):
        before = len(solutions)
        choice = bandit.next() if controlled else bandit.recommend(f"u{turn % 5}")
        assert len(solutions) - before <= (choice.reason != "exploit")
        before = len(solutions)
        bandit.reward(choice, generator.random() < CLOSE.means[int(choice.arm[1]), 0])
        assert len(solutions) == before
    assert bandit.lp_solves == len(solutions) > 0


@pytest.mark.parametrize("controlled", [False, True])
def test_no_programme_is_solved_when_only_one_user_could_be_chosen(solutions, controlled):
    bandit = Bandit(CLOSE.arms, Graph.unrelated(CLOSE.graph.users))
    assert play(CLOSE, bandit, rounds=1000, controlled=controlled).regret[-1] > 0
    assert bandit.lp_solves == len(solutions) == 0


@pytest.mark.parametrize("controlled", [False, True])
def test_a_solver_failure_explores_the_smallest_index_and_is_counted(monkeypatch, controlled):
    monkeypatch.setattr(programme, "minimise", lambda *_: False)
    monkeypatch.setattr("scipy.optimize.milp", lambda *_, **__: SimpleNamespace(success=False))
    graph = Graph.from_edges(names("u", 3), [("u0", "u1", 0.01)])
    learner = Learner(["good", "bad"], graph, "imed-gs-star", 0)
    load(learner, [[10_000] * 3, [3, 3, 50]], [[5000] * 3, [1, 0, 0]])
    learner.strategy.explorations[1] = 2  # the third is not forced
    assert indexes_of(learner).argmin() == 1
    active = learner.eligible(None, None)
    plan = learner.plan_pair(None, active) if controlled else learner.plan_arm(0, active)
    learner.take(plan)
    assert plan[:2] == (0, 1)
    assert (learner.lp_solves, learner.lp_failures) == (1, 1)


@pytest.mark.parametrize("queued", [(3, None), (None, 3)])
def test_an_exploration_stays_queued_while_its_arm_is_not_eligible(queued):
    learner = Learner(names("a", 4), Graph.unrelated(["ann", "bob"]), "imed-gs-star", 0)
    # Bob's untried leader is the smallest index, so nothing is written over Ann's queue.
    load(learner, [[1000, 0], [1, 0], [1, 0], [500, 0]], [[500, 0], [0, 0], [0, 0], [0, 0]])
    learner.strategy.queued[0] = queued
    learner.take(plan := learner.plan_arm(0, learner.eligible(None, ["a3"])))
    assert plan.arm != 3
    assert learner.strategy.queued == {0: queued}
    learner.take(plan := learner.plan_arm(0, learner.eligible(None, None)))
    assert (plan.arm, learner.strategy.queued) == (3, {})


def test_rare_clicks_do_not_make_the_programme_vanish():
    means, bests = np.array([1e-5, 1.1e-5]), np.full(2, 1.2e-5)
    graph = Graph.unrelated(["ann", "bob"])
    pulls = Programme.of_arm(graph, np.arange(2), means, means > 0, bests, np.ones(2)).solve()
    divergences = means * np.log(means / bests) + (1 - means) * np.log((1 - means) / (1 - bests))
    assert pulls == pytest.approx(1 / divergences, rel=1e-6)
