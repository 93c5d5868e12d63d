"""While a large send awaits its rewards, an arm that is hardly known gets only a part of it."""

import itertools
import random
from collections import Counter

import pytest

from gbcore import Bandit

SEND = 5_000
COMBINATIONS = list(
    itertools.product(["rate", "value"], [False, True], [1, 2], ["explicit", "clicks"])
)


@pytest.mark.parametrize(("goal", "has_context", "slots", "feedback"), COMBINATIONS)
@pytest.mark.parametrize("pulls", [0, 20], ids=["untried", "2 in 20"])
def test_it_gets_at_most_three_tenths(pulls, goal, has_context, slots, feedback):
    chance = random.Random(0)
    rows = [("known", n % 20 == 0) for n in range(20_000)] + [("new", n < 2) for n in range(pulls)]
    rows += [("spare", n % 25 == 0) for n in range(5_000 * (slots > 1))]
    log = {
        "arm": [arm for arm, _ in rows],
        "won": [int(won) for _, won in rows],
        # Successes come mostly from phones, so that the context has an effect.
        "phone": [chance.random() < (0.8 if won else 0.5) for _, won in rows],
        "value": [won * chance.lognormvariate(3, 0.7) for _, won in rows],
    }
    bandit = Bandit(["known", "new", "spare"][: 1 + slots], goal=goal, feedback=feedback)
    bandit.fit(log, arm="arm", reward="won", value="value", context=["phone"] * has_context)
    first = Counter(
        bandit.rank(count=slots, context={"phone": n % 2 == 0} if has_context else None)[0].arm
        for n in range(SEND)
    )
    assert 10 < first["new"] <= 0.3 * SEND
