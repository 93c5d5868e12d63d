from collections import Counter

import numpy as np
import pytest
from scipy import integrate, stats

from graphbandit.experiments.baselines import Pull, Thompson, Uniform, _gamma

ARMS, USERS = ["red", "blue"], ["ann", "bob", "cy"]


def teach(player, user, arm, successes, failures):
    for reward in [1] * successes + [0] * failures:
        player.reward(Pull(user, arm), reward)


def share_of_red(player, user, draws=20_000):
    return sum(player.recommend(user).arm == "red" for _ in range(draws)) / draws


@pytest.mark.parametrize("shape", [1.0, 2.0, 7.0, 100_000.0])
def test_gamma_draws_follow_the_gamma_distribution(shape):
    random_counter, draws = 5, []
    for _ in range(20_000):
        draw, random_counter = _gamma(shape, random_counter)
        draws.append(draw)
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 0.01


def test_thompson_plays_an_arm_as_often_as_it_is_likely_to_be_best():
    player = Thompson(ARMS, USERS, seed=1)
    teach(player, "ann", "red", 3, 7)
    teach(player, "ann", "blue", 1, 1)
    chance, _ = integrate.quad(lambda x: stats.beta.pdf(x, 4, 8) * stats.beta.cdf(x, 2, 2), 0, 1)
    assert share_of_red(player, "ann") == pytest.approx(chance, abs=0.01)


@pytest.mark.parametrize(("shared", "expected"), [(False, 0.5), (True, 1.0)])
def test_only_shared_thompson_learns_from_other_users(shared, expected):
    player = Thompson(ARMS, USERS, seed=1, shared=shared)
    teach(player, "ann", "red", 50, 0)
    teach(player, "ann", "blue", 0, 50)
    assert share_of_red(player, "bob") == pytest.approx(expected, abs=0.015)


def test_clicks_alone_teach_as_much_as_every_reward():
    told_all = Thompson(ARMS, USERS, seed=3)
    told_clicks = Thompson(ARMS, USERS, seed=3, clicks_only=True)
    for reward in np.random.default_rng(0).integers(2, size=500).tolist():
        choice = told_all.next()
        assert told_clicks.next() == choice
        told_all.reward(choice, reward)
        if reward:
            told_clicks.reward(choice, 1)


@pytest.mark.parametrize("kind", [Thompson, Uniform])
def test_users_are_taken_in_turn(kind):
    player = kind(ARMS, USERS, seed=0)
    assert [player.next().user for _ in range(6)] == USERS * 2


def test_uniform_never_learns():
    player = Uniform(ARMS, USERS, seed=0)
    teach(player, "ann", "red", 100, 0)
    counts = Counter(player.recommend("ann").arm for _ in range(10_000))
    assert counts["red"] == pytest.approx(5_000, abs=150)
