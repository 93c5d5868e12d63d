"""How often the lift interval and the diagnostics are right, and what a check costs."""

import sys
import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from statistics import median
from typing import NamedTuple

import numpy as np

from bench import shipped
from gbcore import Bandit, Graph, Scenario, play
from gbcore.counts import PULLS
from gbcore.insight.contradictions import contradictions
from gbcore.insight.excerpt import Excerpt
from gbcore.insight.lift import Tally, compare
from gbcore.insight.lock_in import lock_ins
from gbcore.learning.learner import Learner
from tests.gbcore.problems import names, ring

STRATEGIES = ("imed-gs-star", "imed-pooled")
GRAPH_SCENARIOS = ("wrong-graph", "paper", "many-users", "low-click", "minority", "alike")
LOCK_IN_SCENARIOS = ("minority", "paper", "low-click", "hillstrom", "jester", "many-users")
ROUNDS = 10_000


def load(name: str) -> Scenario:
    """`alike` is `low-click` with every rate at 5%, and every distance 0."""
    if name == "alike":
        base = load("low-click")
        users = base.graph.users
        graph = Graph.from_matrix(users, np.zeros((len(users), len(users))))
        return replace(base, graph=graph, means=np.full(base.means.shape, 0.05))
    return shipped.load(name)


class Looks(NamedTuple):
    covered: bool  # both intervals, at every look
    first_verdict: float  # the round, or infinity


def watch_lift(
    scenario: Scenario, strategy: str, shares: tuple[float, float], seed: int, rounds: int = ROUNDS
) -> Looks:
    """Looks 50 times, and changes the holdout share halfway."""
    learner = Learner(scenario.arms, scenario.graph, strategy, seed)
    generator, users = np.random.default_rng(seed), len(scenario.graph.users)
    traffic = None if scenario.traffic is None else scenario.traffic / scenario.traffic.sum()
    visits = zip(
        generator.choice(users, rounds, p=traffic).tolist(), generator.random(rounds), strict=True
    )
    means, random_means = scenario.means.T.tolist(), scenario.means.mean(axis=0).tolist()
    totals = {(share, held_out): [0, 0] for share in shares for held_out in (False, True)}
    exposure = gain = baseline = 0.0
    covered, first_verdict = True, np.inf
    for turn, (user, draw) in enumerate(visits, 1):
        learner.holdout = share = shares[2 * turn > rounds]
        plan = own = learner.plan_arm(user, learner.eligible(None, None))
        if held_out := plan.reason == "holdout":
            learner.holdout = 0
            own = learner.plan_arm(user, learner.eligible(None, None))
        reward = int(draw < means[user][plan.arm])
        learner.take(plan)
        learner.count(user, plan.arm, 1, reward, -1)
        totals[share, held_out][0] += 1
        totals[share, held_out][1] += reward
        weight = share * (1 - share)
        exposure += weight
        gain += weight * (means[user][own[1]] - random_means[user])
        baseline += weight * random_means[user]
        if turn % (rounds // 50):
            continue
        if lift := compare([Tally(*group, *counts) for group, counts in totals.items()]):
            absolute, relative = lift.absolute, lift.relative
            covered &= absolute.low <= gain / exposure <= absolute.high
            covered &= not relative or relative.low <= gain / baseline <= relative.high
            if not absolute.low <= 0 <= absolute.high:
                first_verdict = min(first_verdict, turn)
    return Looks(covered, first_verdict)


def lift_table(runs: int = 100) -> None:
    print("| Scenario | Strategy | Holdout | Covered | Has a verdict | Median round of the first |")
    print("|---|---|---|---:|---:|---:|")
    for name, strategy, shares in (
        ("paper", "imed-gs-star", (0.05, 0.05)),
        ("many-users", "imed-gs-star", (0.5, 0.02)),
        ("hillstrom", "imed-pooled", (0.02, 0.5)),
        ("low-click", "imed-pooled", (0.1, 0.1)),
        ("alike", "imed", (0.1, 0.1)),
    ):
        scenario = load(name)
        covered, firsts = zip(
            *(watch_lift(scenario, strategy, shares, seed) for seed in range(runs)), strict=True
        )
        holdout = ", then ".join(f"{share:.0%}" for share in dict.fromkeys(shares))
        middle = f"{median(firsts):,.0f}" if median(firsts) < np.inf else "none"
        print(
            f"| {name} | {strategy} | {holdout} | {sum(covered)} of {runs} "
            f"| {np.isfinite(firsts).sum()} | {middle} |",
            flush=True,
        )


def stages(
    scenario: Scenario, strategy: str, seed: int, rounds: int, looks: int
) -> Iterator[Learner]:
    bandit = Bandit(scenario.arms, scenario.graph, strategy=strategy, seed=seed)
    for look in range(looks):
        play(scenario, bandit, rounds=rounds // looks, seed=seed * looks + look)
        yield bandit._learner


def graph_is_flagged(scenario: Scenario, strategy: str, seed: int) -> bool:
    """At any of ten looks."""
    learners = stages(scenario, strategy, seed, ROUNDS, 10)
    return any(contradictions(Excerpt.of(learner), 1)[1] for learner in learners)


def graph_table() -> None:
    print(f"| Scenario | {' | '.join(STRATEGIES)} |\n|---|---:|---:|")
    for name in GRAPH_SCENARIOS:
        scenario, runs = load(name), 100 if name == "wrong-graph" else 40
        cells = (
            f"{sum(graph_is_flagged(scenario, strategy, seed) for seed in range(runs))} of {runs}"
            for strategy in STRATEGIES
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


class Locks(NamedTuple):
    stuck: set[int]  # an arm 5% better than their most pulled has under a twentieth of its pulls
    warned: set[int]
    mistaken: set[int]  # their most pulled arm is not their best


def locks(scenario: Scenario, learner: Learner) -> Locks:
    pulls, means = learner.counts.table[..., PULLS], scenario.means.T
    usual = pulls.argmax(axis=1, keepdims=True)
    earned, often = (np.take_along_axis(table, usual, 1) for table in (means, pulls))
    stuck = (means > 1.05 * earned) & (20 * pulls < often)
    excerpt = Excerpt.of(learner)
    return Locks(
        set(np.nonzero(stuck)[0].tolist()),
        {learner.users[found.user] for found in lock_ins(excerpt)},
        set(np.nonzero(means > earned)[0].tolist()),
    )


def tied(gap: float) -> Scenario:
    """Ten similar users, and four arms that each earn `gap` less than the last, as a share."""
    means = np.repeat(0.3 * (1 - gap * np.arange(4))[:, None], 10, axis=1)
    return Scenario(names("a", 4), ring(10), means, 60_000)


def lock_in_table() -> None:
    print("| Scenario | Strategy | Locked-in runs warned | Other runs warned | Named rightly |")
    print("|---|---|---:|---:|---:|")
    scenarios = {name: load(name) for name in LOCK_IN_SCENARIOS}
    for name, scenario in (scenarios | {"equal arms": tied(0), "1% apart": tied(0.01)}).items():
        for strategy in STRATEGIES:
            runs = 40 if (name, strategy) == ("minority", "imed-gs-star") or name == "paper" else 10
            results = [
                locks(scenario, learner)
                for seed in range(runs)
                for learner in stages(scenario, strategy, seed, scenario.horizon, 1)
            ]
            shares = (
                [bool(run.warned) for run in results if run.stuck],
                [bool(run.warned) for run in results if not run.stuck],
                [user in run.mistaken for run in results for user in run.warned],
            )
            cells = (f"{sum(hits)} of {len(hits)}" if hits else "" for hits in shares)
            print(f"| {name} | {strategy} | {' | '.join(cells)} |", flush=True)


def crowded(users: int, arms: int) -> Learner:
    """The most work: a graph that is wrong everywhere, and everyone with arms hardly tried."""
    generator = np.random.default_rng(0)
    first = np.repeat(np.arange(users), 16)
    second = (first + np.tile(np.arange(1, 17), users)) % users
    names = [str(user) for user in range(users)]
    graph = Graph.from_positions(names, first, second, np.full(len(first), 0.01))
    learner = Learner([str(arm) for arm in range(arms)], graph, "imed-gs-star", 0)
    pulls = generator.choice([2, 5000], users * arms)
    successes = generator.binomial(pulls, generator.uniform(0.1, 0.5, users * arms))
    counts = np.column_stack([pulls, successes, 0 * pulls, 0 * pulls])
    learner.add_history(*np.divmod(np.arange(users * arms), arms), counts)
    return learner


def cost_table() -> None:
    print("| Users | Arms | Copying, ms | Checking, ms | Peak MB |\n|---:|---:|---:|---:|---:|")
    lock_ins(Excerpt.of(crowded(40, 5)))  # compiles
    for users, arms in ((100_000, 50), (20, 2_000)):
        learner = crowded(users, arms)
        for traced in (True, False):
            if traced:
                tracemalloc.start()
            start = time.process_time()
            excerpt = Excerpt.of(learner)
            copied = time.process_time()
            contradictions(excerpt, 50)
            lock_ins(excerpt)
            checked = time.process_time()
            if traced:
                peak = tracemalloc.get_traced_memory()[1] / 2**20
                tracemalloc.stop()
        print(
            f"| {users:,} | {arms:,} | {1e3 * (copied - start):.0f} "
            f"| {1e3 * (checked - copied):.0f} | {peak:.0f} |",
            flush=True,
        )


TABLES = {"lift": lift_table, "graph": graph_table, "lock-in": lock_in_table, "cost": cost_table}


def main(*tables: str) -> None:
    for name in tables or TABLES:
        print(f"\n{name}\n")
        TABLES[name]()


if __name__ == "__main__":
    main(*sys.argv[1:])
