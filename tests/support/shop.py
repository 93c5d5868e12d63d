"""Simulated shoppers, for a learner whose goal is value."""

import numpy as np

from gbcore import Graph
from gbcore.learning.learner import Learner

RATES, PRICES = (0.12, 0.06, 0.04), (10, 20, 70)


def arms_shown(rounds, seed, rates=RATES, prices=PRICES, skew=1.0, enormous=None):
    """Values are lognormal. With `enormous`, that order of the first arm is worth a million."""
    learner = Learner(
        list(map(str, range(len(rates)))), Graph.unrelated(["u"]), "imed-pooled", seed
    )
    learner.goal = "value"
    chance, every_arm = np.random.default_rng(seed), learner.eligible(None, None)
    sizes, shown, orders = chance.lognormal(-(skew**2) / 2, skew, rounds), [], 0
    for draw, size in zip(chance.random(rounds).tolist(), sizes.tolist(), strict=True):
        learner.take(plan := learner.plan_arm(0, every_arm))
        learner.count(0, plan.arm, 1, sold := int(draw < rates[plan.arm]), -1)
        if sold:
            orders += plan.arm == 0
            is_enormous = plan.arm == 0 and orders == enormous
            learner.add_value(0, plan.arm, 1, 1e6 if is_enormous else prices[plan.arm] * size)
        shown.append(plan.arm)
    return np.array(shown)


def looks_at_lift(seed, means, share=0.1, skew=1.0, rate=0.05, decisions=100_000, looks=50):
    """The tallies at each look. `means` are of the strategy's orders and of the holdout's."""
    chance = np.random.default_rng(seed)
    held_out = chance.random(decisions) < share
    values = (chance.random(decisions) < rate) * chance.lognormal(-(skew**2) / 2, skew, decisions)
    values *= np.take(means, held_out)
    sums = [
        np.cumsum([theirs, theirs * values, theirs * values**2], axis=1)
        for theirs in (~held_out, held_out)
    ]
    for end in np.geomspace(200, decisions, looks).astype(int):
        yield [(share, bool(group), *sums[group][:, end - 1]) for group in (0, 1)]
