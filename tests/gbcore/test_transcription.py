"""The fast code makes the decisions of the plain formulas."""

import math
import random
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from gbcore import Bandit, Graph
from gbcore.imed_gs.star import ImedGsStar
from tests.gbcore.problems import load, matrix_of, names, ring, scenario
from tests.gbcore.transcription import Transcription

PUBLISHED = ["imed", "imed-gs", "imed-gs-star"]
ROUTES = {"given": 0, "chosen": 1, "mixed": 0.5}


def assert_optimal(pulls, costs, rows, needs):
    assert min(pulls) >= -1e-9
    if rows:
        assert (np.dot(rows, pulls) >= np.multiply(needs, 1 - 1e-6)).all()
    optimum = linprog(costs, -np.array(rows), -np.array(needs)).fun if rows else 0
    assert np.dot(costs, pulls) == pytest.approx(optimum, rel=1e-5, abs=1e-7)


def play_both(
    graph, means, strategy, route, rounds, seed, clicks=False, late=0.0, filtered=0.0, history=0
):
    """Returns the number of programmes solved. `late` and `filtered` are shares of the decisions.

    With `history` earlier pulls of each user's best arm, the other arms are due for exploring.
    """
    arms, users = names("a", len(means)), list(graph.users)
    fast = Bandit(
        arms, graph, strategy=strategy, seed=seed, feedback="clicks" if clicks else "explicit"
    )
    solutions, solve, chance = [], ImedGsStar.optimal_pulls, random.Random(seed)

    def spy(*arguments):
        solutions.append(solve(*arguments))
        return solutions[-1]

    def checked_solution(*programme):
        # The fast code leaves out the factor 1 / log t of the betas.
        rounds_so_far = np.sum(slow.settled) + np.sum(slow.open)
        pulls = solutions.pop() / (1 if chosen else math.log(max(rounds_so_far, 2)))
        assert_optimal(pulls, *programme)
        return pulls

    def some(labels):
        if chance.random() >= filtered:
            return None, None
        positions = sorted(chance.sample(range(len(labels)), chance.randint(1, len(labels))))
        return positions, [labels[position] for position in positions]

    slow = Transcription(
        len(arms), matrix_of(graph).tolist(), strategy, seed, clicks, checked_solution
    )
    if history:
        generator = np.random.default_rng(seed)
        best = np.arange(len(arms))[:, None] == np.argmax(means, axis=0)
        pulls = np.where(best, history, generator.integers(0, 8, best.shape))
        successes = np.where(best, generator.binomial(pulls, means), np.floor(pulls * means))
        slow.settled, slow.successes = pulls.tolist(), successes.astype(int).tolist()
        load(fast._learner, slow.settled, slow.successes)
    waiting, awaiting_click = [], {}

    def count_misses():
        """When a decision stops waiting for its click is no part of the formulas."""
        for number in awaiting_click.keys() - fast._waiting.keys():
            slow.reward(*awaiting_click.pop(number), 0)

    with patch.object(ImedGsStar, "optimal_pulls", spy):
        for turn in range(rounds):
            eligible, eligible_names = some(arms)
            if chosen := chance.random() < ROUTES[route]:
                available, available_names = some(users)
                choice = fast.next(arms=eligible_names, users=available_names)
                count_misses()
                user, arm, reason = slow.next(eligible, available)
            else:
                visitor = chance.randrange(len(users))
                choice = fast.recommend(users[visitor], arms=eligible_names)
                count_misses()
                user, arm, reason = slow.recommend(visitor, eligible)
            assert choice == (users[user], arms[arm], reason), f"round {turn}"
            assert not solutions, "a programme was solved that the formulas do not need"
            assert getattr(fast._learner.strategy, "queued", {}) == {
                owner: (slow.forced.get(owner), slow.tracked.get(owner))
                for owner in slow.forced | slow.tracked
            }
            waiting.append((choice, user, arm))
            if clicks:
                awaiting_click[choice._number] = user, arm
            while waiting and chance.random() >= late:
                choice, user, arm = waiting.pop(chance.randrange(len(waiting)))
                if chance.random() < late / 5:
                    fast.expire(choice)
                    slow.expire(user, arm)
                else:
                    reward = int(chance.random() < means[arm][user])
                    fast.reward(choice, reward)
                    is_open = not clicks or bool(awaiting_click.pop(choice._number, None))
                    slow.reward(user, arm, reward, is_open)
    slow.eligible = slow.arms
    for user, name in enumerate(users):
        expected = [slow.index(arm, user) for arm in slow.arms]
        assert list(fast.indexes(name).values()) == pytest.approx(expected, abs=1e-9)
    return fast.lp_solves


@st.composite
def problems(draw):
    """Round numbers make ties, and the means need not keep the graph's promise."""
    arms, users = draw(st.integers(1, 4)), names("u", draw(st.integers(1, 5)))
    distance = st.sampled_from([0.05, 0, 0.01, 0.1, 0.25, 0.5, 1])
    edges = [(one, other, draw(distance)) for one in users for other in users if one < other]
    mean = st.sampled_from([0.5, 0.3, 0.7, 0.05, 0.9, 0, 1])
    return Graph.from_edges(users, edges), [[draw(mean) for _ in users] for _ in range(arms)]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("strategy", PUBLISHED)
@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    problem=problems(),
    seed=st.integers(0, 2**32),
    clicks=st.booleans(),
    late=st.sampled_from([0, 0.5, 0.7]),
    filtered=st.sampled_from([0, 0.3]),
    history=st.sampled_from([10**6, 60, 0]),
)
def test_small_problems(strategy, route, problem, seed, clicks, late, filtered, history):
    play_both(*problem, strategy, route, 80, seed, clicks, late, filtered, history)


@pytest.mark.parametrize("route", ROUTES)
def test_the_papers_configuration(route):
    paper = scenario("paper")
    play_both(paper.graph, paper.means, "imed-gs-star", route, 400, 1, late=0.3)


@pytest.mark.parametrize("route", ROUTES)
def test_arms_so_close_that_many_programmes_are_solved(route):
    means = np.repeat([[0.6], [0.55], [0.5]], 5, axis=1)
    graph = ring(5, 0.02)
    solved = [
        play_both(
            graph, means, "imed-gs-star", route, 60, seed, late=0.5, filtered=0.2, history=10**6
        )
        for seed in range(4)
    ]
    assert sum(solved) > 10


@pytest.mark.parametrize("route", ["given", "chosen"])
def test_128_users_are_still_exact(route):
    graph = ring(128, 0.06)
    means = np.repeat([[0.7], [0.5]], 128, axis=1)
    assert play_both(graph, means, "imed-gs-star", route, 25, 2, history=10**6) > 2
