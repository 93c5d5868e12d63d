"""What bounding a decision's work costs in regret, and what it buys in latency."""

import resource
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

from bench.shipped import load
from bench.speed.rounds import OURS
from gbcore import Bandit, Graph, Scenario, play
from gbcore.compiled import Floats
from gbcore.graph.neighbours import NEAREST
from gbcore.learning.learner import Learner
from gbcore.learning.warm_up import warm_up

ROUTES = ("given", "chosen")
PERIOD = 1000
# (users, arms, rewards). A mature deployment seldom explores, so the small one comes at two ages.
SIZES = ((1000, 50, 50_000), (1000, 50, 5_000_000), (100_000, 50, 5_000_000), (20, 2000, 0))


@contextmanager
def exact_up_to(users: int) -> Iterator[None]:
    """Moves the threshold, which is no setting, in every module that imported it."""
    with ExitStack() as stack:
        for name, module in list(sys.modules.items()):
            if name.startswith("gbcore") and hasattr(module, "EXACT_USERS"):
                stack.enter_context(patch.object(module, "EXACT_USERS", users))
        yield


def regrets(strategy: str, route: str, runs: int) -> str:
    scenario = load("many-users")  # loaded anew, so that its graph obeys the threshold
    found = [
        play(
            scenario,
            Bandit(scenario.arms, scenario.graph, strategy=strategy, seed=seed),
            seed=seed,
            controlled=route == "chosen",
        ).regret[-1]
        for seed in range(runs)
    ]
    return f"{np.mean(found):,.0f} ± {np.std(found, ddof=1) / np.sqrt(runs):.0f}"


def cost_in_regret(runs: int = 10) -> None:
    print(f"\n| many-users, {runs} runs | Users | Exact | Bounded |\n|---|---|---:|---:|")
    for strategy in OURS:
        for route in ROUTES:
            exact = regrets(strategy, route, runs)
            with exact_up_to(NEAREST):
                bounded = regrets(strategy, route, runs)
            print(f"| {strategy} | {route} | {exact} | {bounded} |", flush=True)


def ring(users: int, arms: int) -> Scenario:
    """Rates from 0.05 to 0.35 that rise and fall every PERIOD users, however many there are."""
    generator = np.random.default_rng(0)
    level, phase = generator.uniform(0.15, 0.25, (arms, 1)), generator.uniform(0, 7, (arms, 1))
    place, slope = np.arange(users), 2 * np.pi / PERIOD
    graph = Graph.from_positions(
        [f"u{user}" for user in place], place, (place + 1) % users, np.full(users, 0.1 * slope)
    )
    means = level + 0.1 * np.sin(slope * place + phase)
    return Scenario([f"a{arm}" for arm in range(arms)], graph, means, 50_000, np.ones(users))


def after_playing(scenario: Scenario, strategy: str, rewards: int) -> Learner:
    """A ring of many periods gets copies of the counts from playing one, to spare minutes."""
    users, arms = len(scenario.graph.users), len(scenario.arms)
    copies = max(users // PERIOD, 1)
    period = ring(users // copies, arms)
    bandit = Bandit(period.arms, period.graph, strategy=strategy)
    for seed in range(rewards // copies // period.horizon):
        play(period, bandit, seed=seed)
    learner = Learner(scenario.arms, scenario.graph, strategy, seed=0)
    played = bandit._learner
    for pairs in played.changed_pairs():
        everyone = (np.arange(0, users, PERIOD)[:, None] + pairs.users).ravel()
        times = len(everyone) // len(pairs.users)
        learner.add_history(everyone, np.tile(pairs.arms, times), np.tile(pairs.counts, (times, 1)))
    learner.restore_parts([part for part in played.changed_parts() if part.scope == "arm"])
    return learner


def latencies(learner: Learner, scenario: Scenario, route: str, rounds: int) -> Floats:
    """CPU microseconds to plan, take and reward each decision."""
    generator, spent = np.random.default_rng(2), []
    visitors = generator.integers(len(learner.users), size=rounds).tolist()
    for visitor, draw in zip(visitors, generator.random(rounds), strict=True):
        start = time.thread_time()
        if route == "given":
            plan = learner.plan_arm(visitor, learner.eligible(None, None))
        else:
            plan = learner.plan_pair(None, learner.eligible(None, None))
        learner.take(plan)
        learner.count(plan.user, plan.arm, 1, int(draw < scenario.means[plan.arm, plan.user]), -1)
        spent.append((time.thread_time() - start) * 1e6)
    return np.array(spent)


def latency_by_size(rounds: int = 5000) -> None:
    print("\n| Strategy | Size | Rewards | Users | Median µs | p99 µs | First µs | LP solves |")
    print("|---|---|---:|---|---:|---:|---:|---:|")
    for users, arms, rewards in SIZES:
        scenario = ring(users, arms)
        for strategy in OURS:
            learner = after_playing(scenario, strategy, rewards)
            for route in ROUTES:
                learner.lp_solves = 0
                spent = latencies(learner, scenario, route, rounds)
                middle, high = np.percentile(spent, [50, 99])
                print(
                    f"| {strategy} | {users:,} users x {arms:,} arms | {rewards:,} | {route} | "
                    f"{middle:,.0f} | {high:,.0f} | {spent[0]:,.0f} | {learner.lp_solves} |",
                    flush=True,
                )
            del learner
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"\nPeak memory, the true means included: {peak:,.0f} MB")


def main() -> None:
    warm_up()
    latency_by_size()
    cost_in_regret()


if __name__ == "__main__":
    main()
