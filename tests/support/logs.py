"""Simulated logs and trials, whose truth is known."""

import numpy as np

from gbcore.insight.control_lift import BUCKETS, compare_with_control
from graphbandit.evaluation.policies import Evaluation
from graphbandit.files.logs.pulls import Pulls

HONEST = ("uniform", "many users", "rare clicks", "rates that drift")
DISHONEST = ("by user", "by context", "adaptive", "sorted by arm", "sorted by reward")


def pulls_of(users, arms, rewards, propensities=None, ages=None):
    none = np.zeros(len(arms), np.int64)
    return Pulls(
        list(map(str, range(users.max() + 1))),
        list(map(str, range(arms.max() + 1))),
        [None] if ages is None else [{"age": age} for age in range(ages.max() + 1)],
        [None],
        *(users, arms, none if ages is None else ages, none, rewards.astype(np.int64), none),
        propensities,
    )


def drawn(chance, shares):
    return (chance.random((len(shares), 1)) > shares.cumsum(axis=1)[:, :-1]).sum(axis=1)


def log_of(kind, seed, rows=4_000):
    chance = np.random.default_rng(seed)
    arm_count, user_count = chance.integers(2, 7), 2_000 if kind == "many users" else 8
    users, ages = chance.integers(user_count, size=rows), chance.integers(18, 80, rows)
    rates = chance.uniform(0.05, 0.3, (user_count, arm_count))[users]
    if kind == "rare clicks":
        rates /= 30
    if kind == "rates that drift":
        rates *= np.linspace(0.3, 2, rows)[:, None]
    wins, shares = chance.random(rates.shape) < rates, np.full(rates.shape, 1 / arm_count)
    if favoured := {"by user": [users % arm_count], "by context": [ages // 45]}.get(kind):
        shares = 0.7 * shares + 0.3 * np.eye(arm_count)[favoured[0]]
    arms = drawn(chance, shares)
    if kind == "adaptive":  # Thompson sampling, in lots of 50
        for start in range(50, rows, 50):
            won = np.bincount(arms[:start], wins[np.arange(start), arms[:start]], arm_count)
            lost = np.bincount(arms[:start], None, arm_count) - won
            arms[start : start + 50] = chance.beta(1 + won, 1 + lost, (50, arm_count)).argmax(1)
    pulls = pulls_of(users, arms, wins[np.arange(rows), arms], ages=ages)
    order = {"sorted by arm": pulls.arms, "sorted by reward": pulls.rewards}.get(kind)
    return pulls if order is None else pulls.only(order.argsort(kind="stable"))


def log_with_propensities(seed, rows=3_000):
    """The log, and the true rate of each row's user on each arm. Two in three are targeted."""
    chance = np.random.default_rng(seed)
    users, rates = chance.integers(6, size=rows), chance.uniform(0.02, 0.25, (6, 3))
    explored = (1, 0.4, 0.1)[seed % 3]
    shares = explored / 3 + (1 - explored) * np.eye(3)[rates.argmax(axis=1)][users]
    arms = drawn(chance, shares)
    rewards = chance.random(rows) < rates[users, arms]
    return pulls_of(users, arms, rewards, shares[np.arange(rows), arms]), rates[users]


def covered_by(seed):
    """For one arm and for the best arm of each user, by estimator. No estimate counts as a miss."""
    pulls, rates = log_with_propensities(seed)
    evaluation, covered = Evaluation(pulls, pulls.propensities, seed), []
    for arms in (evaluation.always(0), evaluation.best_for_each_user()):
        truth, found = rates[np.arange(len(arms)), arms].mean(), evaluation.judge("", arms)
        intervals = (found.estimates or [])[:3]
        covered.append([it.low <= truth <= it.high for it in intervals] or [False] * 3)
    return covered


def looks_at_control(seed, lift, skew=0.0, returning=False, share=0.1, decisions=40_000, looks=30):
    """The totals at each look. The control earns 0.05 a decision, and the strategy `lift` more."""
    chance = np.random.default_rng(seed)
    people = decisions // 10 if returning else decisions
    visitors = chance.integers(people, size=decisions) if returning else np.arange(decisions)
    keenness = 2 * chance.beta(0.5, 2, people) / 0.4 if returning else np.ones(people)
    is_control, buckets = chance.random(people) < share, chance.integers(BUCKETS, size=people)
    rates = (keenness * (0.05 + lift * ~is_control))[visitors]
    outcomes = (chance.random(decisions) < rates) * chance.lognormal(
        -(skew**2) / 2, skew, decisions
    )
    cells = (is_control * BUCKETS + buckets)[visitors]
    for end in np.geomspace(200, decisions, looks).astype(int):
        yield [
            np.bincount(cells[:end], weights, 2 * BUCKETS).reshape(1, 2, BUCKETS).astype(float)
            for weights in (None, outcomes[:end])
        ]


def holds_at_every_look(seed, lift, trial):
    found = (compare_with_control(*each) for each in looks_at_control(seed, lift, **trial))
    intervals = [each.difference for each in found if each and each.difference]
    return bool(intervals) and all(each.low <= lift <= each.high for each in intervals)
