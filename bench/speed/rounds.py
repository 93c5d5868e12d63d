"""The CPU time of one decide-and-learn round in process, beside other libraries.

Every player goes through the same `play`, whose own time is included. The players take turns,
so that a busy machine slows them alike, and each figure is the median of the repeats.
"""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import median
from typing import Any, NamedTuple

from mabwiser.mab import MAB, LearningPolicy
from river import bandit, proba

from bench.peers import Sampled, VowpalWabbit
from bench.shipped import load
from gbcore import Bandit, Scenario, play
from gbcore.learning.warm_up import warm_up

OURS = ("imed-gs-star", "imed-pooled")
PEER = "Vowpal Wabbit"
PARSED = "Vowpal Wabbit, parsed once"


class Pulled(NamedTuple):
    user: str
    arm: str


class VowpalWabbitFromText(VowpalWabbit):
    """Given lines of text at every call, the usual way to call it from Python."""

    def _lines(self, user: str) -> list[str]:
        return [f"shared |U u{self._positions[user]}"] + [
            f"|A a{n}" for n in range(len(self._arms))
        ]

    def recommend(self, user: str) -> Sampled:
        chances = self._model.predict(self._lines(user))
        (arm,) = self._random.choices(range(len(chances)), chances)
        return Sampled(user, self._arms[arm], arm, chances[arm])

    def reward(self, choice: Sampled, reward: int) -> None:
        lines = self._lines(choice.user)
        lines[1 + choice.position] = f"0:{-reward}:{choice.probability} |A a{choice.position}"
        self._model.learn(lines)


class River:
    """Thompson sampling, one policy for each user."""

    def __init__(self, arms: Sequence[str], users: Sequence[str], seed: int) -> None:
        self._arms = list(arms)
        self._policies = {
            user: bandit.ThompsonSampling(reward_obj=proba.Beta(seed=seed), seed=seed)
            for user in users
        }

    def recommend(self, user: str) -> Pulled:
        return Pulled(user, self._policies[user].pull(self._arms))

    def reward(self, choice: Pulled, reward: int) -> None:
        self._policies[choice.user].update(choice.arm, bool(reward))


class MabWiser:
    """Thompson sampling, one policy for each user."""

    def __init__(self, arms: Sequence[str], users: Sequence[str], seed: int) -> None:
        self._policies = {
            user: MAB(list(arms), LearningPolicy.ThompsonSampling(), seed=seed) for user in users
        }
        for policy in self._policies.values():
            policy.fit([], [])

    def recommend(self, user: str) -> Pulled:
        return Pulled(user, self._policies[user].predict())

    def reward(self, choice: Pulled, reward: int) -> None:
        self._policies[choice.user].partial_fit([choice.arm], [reward])


PEERS = {PEER: VowpalWabbitFromText, PARSED: VowpalWabbit, "River": River, "MABWiser": MabWiser}


def microseconds(scenario: Scenario, name: str, controlled: bool, seed: int) -> float:
    """Ours play the whole horizon, as their cost falls while they learn; the peers' does not."""
    player: Any
    if name in PEERS:
        player, rounds = PEERS[name](scenario.arms, scenario.graph.users, seed), 3000
    else:
        player = Bandit(scenario.arms, scenario.graph, strategy=name, seed=seed)
        rounds = scenario.horizon
    start = time.process_time()
    play(scenario, player, rounds=rounds, seed=seed, controlled=controlled)
    return (time.process_time() - start) / rounds * 1e6


def cost_of_a_round(name: str, repeats: int = 5) -> None:
    scenario = load(name)
    players = [(player, False) for player in (*PEERS, *OURS)] + [(ours, True) for ours in OURS]
    costs = [
        {player: microseconds(scenario, *player, seed) for player in players}
        for seed in range(repeats)
    ]
    print(f"\n| {name} | Users | Microseconds a round | Over {PEER}'s | Parsed once | River's |")
    print("|---|---|---:|---:|---:|---:|")
    for player in players:
        cost = median(repeat[player] for repeat in costs)
        ratios = " | ".join(
            f"{median(repeat[player] / repeat[peer, False] for repeat in costs):.3f}"
            for peer in (PEER, PARSED, "River")
        )
        users = "chosen" if player[1] else "given"
        print(f"| {player[0]} | {users} | {cost:.1f} | {ratios} |", flush=True)


def one_run(scenario: Scenario, name: str, controlled: bool, seed: int) -> float:
    start = time.process_time()
    player: Any
    if name in PEERS:
        player = PEERS[name](scenario.arms, scenario.graph.users, seed)
    else:
        player = Bandit(scenario.arms, scenario.graph, strategy=name, seed=seed)
    play(scenario, player, seed=seed, controlled=controlled)
    return time.process_time() - start


def timed(run: Callable[[int], float], runs: int, workers: int) -> tuple[float, float]:
    """(wall seconds, CPU seconds)"""
    start = time.perf_counter()
    with ProcessPoolExecutor(workers) as pool:
        busy = sum(pool.map(run, range(runs), chunksize=10))
    return time.perf_counter() - start, busy


def the_papers_experiment(runs: int = 1000) -> None:
    """`runs` of ours on all cores, against a twentieth as many of the peer's, one after another."""
    scenario, cores = load("paper"), os.cpu_count() or 1
    print("\n| paper | Users | Runs | Cores | Wall seconds | CPU seconds |")
    print("|---|---|---:|---:|---:|---:|")
    for name, controlled, count, workers in (
        (PEER, False, runs // 20, 1),
        (PARSED, False, runs // 20, 1),
        (OURS[0], False, runs, cores),
        (OURS[0], True, runs, cores),
    ):
        wall, busy = timed(partial(one_run, scenario, name, controlled), count, workers)
        users = "chosen" if controlled else "given"
        print(f"| {name} | {users} | {count} | {workers} | {wall:.1f} | {busy:.1f} |", flush=True)


def main() -> None:
    warm_up()
    cost_of_a_round("paper")
    cost_of_a_round("jester")
    the_papers_experiment()


if __name__ == "__main__":
    main()
