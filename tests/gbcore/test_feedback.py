"""Feedback that is late, missing or wrong."""

from collections import Counter, defaultdict

import numpy as np
import pytest

from gbcore import Bandit, Graph, InputError, play
from gbcore.learning.strategies import STRATEGIES
from tests.gbcore.problems import names, ring, scenario

PAPER = scenario("paper")


@pytest.mark.parametrize("feedback", ["explicit", "clicks"])
@pytest.mark.parametrize("strategy", STRATEGIES)
class TestBursts:
    def test_one_users_burst_spreads_over_the_arms(self, strategy, feedback):
        bandit = Bandit(names("a", 5), ring(4), strategy=strategy, feedback=feedback)
        served = Counter(bandit.recommend("u0").arm for _ in range(100))
        assert min(served[arm] for arm in names("a", 5)) >= 15

    def test_a_burst_of_chosen_users_spreads_over_users_and_arms(self, strategy, feedback):
        bandit = Bandit(names("a", 5), ring(4), strategy=strategy, feedback=feedback)
        served = Counter(name for _ in range(200) for name in bandit.next()[:2])
        assert min(served[name] for name in names("a", 5) + names("u", 4)) >= 30


def late_regret(feedback, delays, seed):
    """IMED-GS2 over 20,000 rounds, with zeros `delays[0]` rounds late and ones `delays[1]`."""
    bandit = Bandit(PAPER.arms, PAPER.graph, strategy="imed-gs", feedback=feedback, seed=seed)
    means, due, regret = PAPER.means.T.tolist(), defaultdict(list), 0
    for turn, draw in enumerate(np.random.default_rng(seed).random(20_000).tolist()):
        rates = means[turn % 10]
        choice = bandit.recommend(PAPER.graph.users[turn % 10])
        rate = rates[PAPER.arms.index(choice.arm)]
        regret += max(rates) - rate
        due[turn + delays[draw < rate]].append((choice, draw < rate))
        for choice, reward in due.pop(turn, ()):
            bandit.reward(choice, reward)
    return regret


@pytest.mark.parametrize(
    ("feedback", "delays", "expected"),
    [
        ("explicit", (1000, 1000), 601),
        ("clicks", (1000, 1000), 601),  # as if the zeros had been reported
        ("explicit", (5000, 20), 2815),
        ("clicks", (5000, 20), 47),
    ],
)
def test_late_feedback_costs_what_an_independent_implementation_found(feedback, delays, expected):
    regrets = [late_regret(feedback, delays, seed) for seed in range(5)]
    assert np.median(regrets) == pytest.approx(expected, rel=0.25)


def test_with_instant_feedback_the_modes_decide_alike():
    runs = [
        play(PAPER, Bandit(PAPER.arms, PAPER.graph, feedback=mode), clicks_only=mode == "clicks")
        for mode in ("explicit", "clicks")
    ]
    assert (runs[0].arms == runs[1].arms).all()


def test_an_expired_decision_stops_counting_and_its_reward_still_does():
    bandit = Bandit(["only"], Graph.unrelated(["ann"]))
    choices = [bandit.recommend("ann") for _ in range(2)]
    assert bandit.indexes("ann") == {"only": pytest.approx(np.log(2))}
    bandit.expire(choices[0])
    assert bandit.indexes("ann") == {"only": 0}
    bandit.observe("ann", "only", 0)
    assert bandit.indexes("ann") == {"only": pytest.approx(np.log(2))}


@pytest.mark.parametrize("feedback", ["explicit", "clicks"])
def test_a_second_reward_for_the_only_decision_is_refused(feedback):
    bandit = Bandit(["only"], Graph.unrelated(["ann"]), feedback=feedback)
    choice = bandit.recommend("ann")
    bandit.reward(choice, 1)
    with pytest.raises(InputError, match="'ann' has no open decision for arm 'only'"):
        bandit.reward(choice, 1)
    assert bandit.indexes("ann") == {"only": 0}
