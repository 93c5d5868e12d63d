"""Whether an arm that is added late, and is better than the rest, comes to lead."""

from dataclasses import replace

import numpy as np

from bench.shipped import load
from gbcore import Bandit, Scenario, play
from gbcore.learning.strategies import STRATEGIES

BEFORE, AFTER = 10_000, 20_000


def share_led(scenario: Scenario, strategy: str, seed: int) -> float:
    """The share of users whom it leads in the end. Its rate is 1.25 times each user's best."""
    bandit = Bandit(scenario.arms, scenario.graph, strategy=strategy, seed=seed)
    play(scenario, bandit, rounds=BEFORE, seed=2 * seed)
    learner, new = bandit._learner, len(scenario.arms)
    learner.set_arms([*scenario.arms, "new"])
    learner.describe_arms({})
    means = np.vstack([scenario.means, np.minimum(1.25 * scenario.means.max(axis=0), 1)])
    wider = replace(scenario, arms=learner.arms.names, means=means)
    play(wider, bandit, rounds=AFTER, seed=2 * seed + 1)
    leaders = [learner.strategy.estimates(user).argmax() for user in learner.users.values()]
    return float(np.mean(np.equal(leaders, new)))


def main(runs: int = 10) -> None:
    print(f"Added after {BEFORE:,} rounds: the share of users that it leads {AFTER:,} rounds later")
    print(f"(and the runs, of {runs}, in which that is most of them).\n")
    print(f"| Scenario | {' | '.join(STRATEGIES)} |\n|---|{'---:|' * len(STRATEGIES)}")
    for name in ("paper", "jester", "hillstrom", "low-click", "many-users"):
        scenario, cells = load(name), []
        for strategy in STRATEGIES:
            shares = np.array([share_led(scenario, strategy, seed) for seed in range(runs)])
            cells.append(f"{shares.mean():.0%} ({(shares > 0.5).sum()})")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
