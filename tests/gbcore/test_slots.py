"""Pages with several slots, of which the lower ones are seen less."""

import numpy as np
import pytest

from gbcore import Bandit, Graph, InputError, Scenario, play
from gbcore.insight.explanation import rate_changes
from gbcore.learning.strategies import STRATEGIES
from tests.gbcore.problems import load, names, passes

READER = Graph.unrelated(["reader"])
SEEN = (1, 0.45, 0.2)


def pages(bandit, rates, count, seed):
    problem = Scenario(names("a", len(rates)), READER, np.array([rates]).T, count)
    return play(problem, bandit, seed=seed, slots=SEEN)


def test_a_better_new_article_climbs_to_the_first_slot():
    shares = []
    for seed in range(5):
        bandit = Bandit(names("a", 5), READER, strategy="imed-pooled", seed=seed)
        pages(bandit, [0.1] * 5, 3_000, seed)
        bandit._learner.set_arms(names("a", 6))
        shares.append(np.mean(pages(bandit, [0.1] * 5 + [0.15], 2_500, 9 + seed).arms[1_500:] == 5))
    assert np.median(shares) > 0.9
    assert np.mean(shares) > 0.7


def test_an_arm_is_estimated_as_if_it_stood_in_the_first_slot():
    rates = [0.3, 0.25, 0.2, 0.05]
    bandit = Bandit(names("a", 4), READER, strategy="imed-pooled")
    pages(bandit, rates, 10_000, 0)
    assert bandit._learner.estimates(0)[:3] == pytest.approx(rates[:3], rel=0.25)


@pytest.mark.parametrize("delay", [0, 100])
def test_a_broken_leader_is_reported_although_it_soon_leaves_the_page(delay):
    rates = np.array([[0.15, 0.08, 0.06, 0.05, 0.04, 0.03]]).T
    problem, broken = Scenario(names("a", 6), READER, rates, 4_000), rates * (rates < 0.15)

    def check(seed):
        bandit = Bandit(problem.arms, READER, strategy="imed-pooled", feedback="clicks", seed=seed)
        play(
            problem, bandit, seed=seed, slots=SEEN, changes=[broken], delay=delay, clicks_only=True
        )
        change = rate_changes(bandit._learner).get(0)
        return change and change.after < 0.4 * change.before

    assert passes(check, 5) >= 4


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_a_page_has_distinct_arms_with_their_slots(strategy):
    bandit = Bandit(names("a", 4), READER, strategy=strategy)
    load(bandit._learner, [[1000]] * 4, [[100], [400], [300], [200]])
    page = bandit.rank("reader", count=9, exclude=["a2"])
    assert [(choice.slot, choice.arm) for choice in page] == [(1, "a1"), (2, "a3"), (3, "a0")]
    assert bandit.recommend("reader").slot is None
    with pytest.raises(InputError, match="count is at least 1"):
        bandit.rank("reader", count=0)
