"""imed-pooled hands over state in proportion to what changed."""

import json
import random

import pytest

from gbcore import Bandit
from tests.gbcore.problems import names


def written(bandit):
    return len(json.dumps(bandit._learner.changed_parts()))


@pytest.mark.parametrize("kind", [str, float])
def test_the_first_rewards_on_many_arms_write_little(kind):
    bandit, chance, total = Bandit(names("a", 1_000)), random.Random(0), 0
    for _ in range(60):
        choice = bandit.recommend(context={name: kind(chance.randrange(12)) for name in "uvwxyz"})
        bandit.reward(choice, chance.random() < 0.3)
        total += written(bandit)
    assert total < 30e6


def test_a_reward_between_fits_writes_only_its_row():
    bandit = Bandit(names("a", 100))
    for turn in range(2_000):
        bandit.reward(bandit.recommend(context={"side": turn % 2 == 0}), turn % 7 == 0)
    bandit._learner.refit()
    assert written(bandit) > 10_000
    bandit.reward(bandit.recommend(context={"side": True}), 0)
    assert written(bandit) < 1_000
