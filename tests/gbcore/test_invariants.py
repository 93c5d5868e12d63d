"""What holds for every strategy, on a small graph and on one too large for exact search."""

import copy
import random
from collections import Counter

import numpy as np
import pytest

from gbcore import Bandit, Graph, InputError, Scenario, play
from gbcore.counts import PENDING, PULLS
from gbcore.graph.neighbours import EXACT_USERS
from gbcore.learning.learner import Learner
from gbcore.learning.strategies import STRATEGIES
from tests.gbcore.problems import Store, load, names, ring

pytestmark = pytest.mark.parametrize("strategy", STRATEGIES)
ARMS = names("a", 4)
RATES = [0.6, 0.5, 0.45, 0.2, 0.9]
SMALL = ring(6, 0.03)


@pytest.fixture(params=[6, EXACT_USERS + 4], ids=["small", "large"])
def learner(request, strategy):
    """Has seen enough of the first arm to be curious about the others."""
    learner = Learner(ARMS, ring(request.param, 0.05), strategy, seed=5)
    generator = np.random.default_rng(0)
    pulls = generator.integers(0, 6, (4, request.param)) + np.array([[5000], [0], [0], [0]])
    load(learner, pulls, (pulls * np.array(RATES[:4])[:, None]).astype(int))
    return learner


def drive(learner, turns, before=lambda: None):
    """Mixes both routes, filters and rewards that never come. Each turn has its own luck."""
    decisions = []
    for turn in turns:
        before()
        chance = random.Random(turn)
        eligible = learner.eligible(None, [chance.choice(ARMS)] if chance.random() < 0.1 else None)
        if chance.random() < 0.5:
            plan = learner.plan_arm(chance.randrange(len(learner.users)), eligible)
        else:
            users = chance.sample(learner.users.names, 3) if chance.random() < 0.1 else None
            plan = learner.plan_pair(learner.available(users), eligible)
        learner.take(plan)
        if chance.random() < 0.9:
            learner.count(plan.user, plan.arm, 1, int(chance.random() < RATES[plan.arm]), -1)
        decisions.append(plan[:3])
    return decisions


def store_of(learner):
    return vars(learner).setdefault("store", Store(learner))


def restored(learner):
    return store_of(learner).restored(seed=5)


def handed_over(learner):
    return sorted(learner.changed_parts())


def test_a_seed_repeats_a_run_and_another_does_not(strategy):
    first, again, other = (
        drive(Learner(ARMS, SMALL, strategy, seed), range(200)) for seed in (1, 1, 2)
    )
    assert first == again != other


def test_restored_state_continues_the_run(learner):
    for start in range(0, 750, 150):
        twin, turns = restored(learner), range(start, start + 150)
        assert drive(twin, turns) == drive(learner, turns)
        assert handed_over(twin) == handed_over(copy.deepcopy(learner))


def test_restored_state_continues_a_run_from_nothing(strategy):
    learner = Learner(ARMS, SMALL, strategy, seed=5)
    for start in range(0, 600, 20):
        twin, turns = restored(learner), range(start, start + 20)
        assert drive(twin, turns) == drive(learner, turns)


def test_a_replica_that_catches_up_on_changed_pairs_continues_the_run(learner):
    replica, start = restored(learner), 0
    store = store_of(learner)
    for missed in (1, 3, 40, 2, 500):
        seen = store.save()
        drive(learner, range(start, start + missed))
        if missed == 40:
            store.set_arms([*ARMS[1:], "a4"])
        store.catch_up(replica, seen)
        turns = range(start + missed, start := start + missed + 20)
        assert drive(replica, turns) == drive(learner, turns)


@pytest.mark.parametrize("controlled", [False, True])
def test_a_copied_bandit_continues_the_run(strategy, controlled):
    problem = Scenario(ARMS, SMALL, np.repeat([RATES[:4]], 6, axis=0).T, 300)
    bandit = Bandit(ARMS, SMALL, strategy=strategy)
    play(problem, bandit, controlled=controlled)
    one, other = (
        play(problem, player, seed=1, controlled=controlled)
        for player in (copy.deepcopy(bandit), bandit)
    )
    assert (one.arms == other.arms).all()
    assert (one.users == other.users).all()


def test_a_dropped_plan_leaves_no_trace(learner):
    twin = restored(learner)

    def weigh_and_drop():
        twin.plan_arm(twin.decisions % 6, twin.eligible(None, None))
        twin.plan_pair(None, twin.eligible(None, None))

    assert drive(twin, range(100), weigh_and_drop) == drive(learner, range(100))
    assert handed_over(twin) == handed_over(copy.deepcopy(learner))


def test_the_timing_of_chosen_users_does_not_change_them(learner):
    """Whatever is kept for choosing users is right after short and long spells without it."""
    for spell in (1, 20, 100, 600):
        learner.plan_pair(None, learner.eligible(None, None))
        for turn in range(spell):
            learner.count(turn * 7 % len(learner.users), turn % 4, 3, turn % 3, 0)
        twin = restored(learner)
        assert learner.plan_pair(None, learner.eligible(None, None)) == twin.plan_pair(
            None, twin.eligible(None, None)
        )


@pytest.mark.parametrize("holdout", [0, 0.5])
def test_only_eligible_arms_and_available_users_are_served(learner, holdout):
    drive(learner, range(60))
    learner.holdout = holdout
    learner.set_arms(ARMS[1:])
    available = learner.available(["u1", "u4", "u1"])
    for turn in range(120):
        excluded = 1 + turn // 3 % 3
        eligible = learner.eligible(None, [ARMS[excluded], "unknown", ARMS[excluded]])
        if turn % 3:
            plan = learner.plan_pair(available if turn % 3 == 1 else None, eligible)
        else:
            plan = learner.plan_arm(turn % 5, eligible)
        assert learner.arms.names[plan.arm] != ARMS[excluded]
        assert turn % 3 != 1 or plan.user in (1, 4)
        learner.take(plan)
        learner.count(plan.user, plan.arm, 1, turn % 2, -1)


def test_users_and_arms_added_live_act_as_if_loaded(learner):
    drive(learner, range(30))
    for number in range(12):
        before = learner.counts.table[: len(learner.users), :4].copy()
        learner.add_users([f"new{number}"])
        if number == 6:
            store_of(learner).set_arms([*ARMS, "a4"])
        assert (learner.counts.table[: len(before), :4] == before).all()
        twin, turns = restored(learner), range(number * 15, number * 15 + 15)
        assert drive(twin, turns) == drive(learner, turns)
    assert learner.graph.users == tuple(learner.users.names)
    assert learner.counts.user_totals[learner.users["new0"], PULLS] > 0


@pytest.mark.parametrize("controlled", [False, True])
def test_the_holdout_has_its_share_and_is_uniform(strategy, controlled):
    learner, held = Learner(ARMS, SMALL, strategy, 0), Counter()
    learner.holdout = 0.2
    for turn in range(3000):
        active = learner.eligible(None, None)
        plan = learner.plan_pair(None, active) if controlled else learner.plan_arm(turn % 6, active)
        learner.take(plan)
        learner.count(plan.user, plan.arm, 1, int(plan.arm == 0), -1)
        held[plan.arm] += plan.reason == "holdout"
    assert held.total() == pytest.approx(600, abs=66)
    assert list(held.values()) == pytest.approx([150] * 4, abs=40)


@pytest.mark.parametrize("controlled", [False, True])
@pytest.mark.parametrize(
    "means",
    [[[0.5] * 3], [[0.5], [0.2]], [[0] * 3] * 2, [[1] * 3] * 2, [[1, 0, 1], [0, 1, 0]]],
    ids=["one arm", "one user", "all zeros", "all ones", "contradicted"],
)
def test_degenerate_problems_give_no_nan(strategy, means, controlled):
    arms, users = names("a", len(means)), names("u", len(means[0]))
    graph = Graph.from_matrix(users, np.zeros((len(users), len(users))))
    bandit = Bandit(arms, graph, strategy=strategy)
    for delay in (None, 0, 5):
        if delay is not None:
            problem = Scenario(arms, graph, np.array(means, float), 150)
            play(problem, bandit, controlled=controlled, delay=delay)
        for user in range(len(users)):
            assert not np.isnan(bandit._learner.strategy.indexes(user)).any()
            assert np.isfinite(bandit._learner.strategy.estimates(user)).all()
    assert bandit._learner.counts.arm_totals.sum(axis=0)[[PULLS, PENDING]].tolist() == [300, 0]
    assert bandit._learner.lp_failures == 0


def test_an_empty_bandit_says_what_it_lacks(strategy):
    with pytest.raises(InputError, match="add a user"):
        Bandit(ARMS, Graph.unrelated([]), strategy=strategy).next()
    without_arms = Bandit([], SMALL, strategy=strategy)
    with pytest.raises(InputError, match="add an arm"):
        without_arms.recommend("u0")
    assert without_arms.indexes("u0") == {}


@pytest.mark.parametrize("controlled", [False, True])
def test_a_better_arm_added_late_comes_to_lead(strategy, controlled):
    bandit = Bandit(ARMS, SMALL, strategy=strategy)
    means = np.repeat([RATES], 6, axis=0).T
    play(Scenario(ARMS, SMALL, means[:4], 10_000), bandit, controlled=controlled)
    learner = bandit._learner
    learner.set_arms([*ARMS, "a4"])
    play(Scenario([*ARMS, "a4"], SMALL, means, 2000), bandit, seed=1, controlled=controlled)
    assert sum(learner.strategy.estimates(user).argmax() == 4 for user in range(6)) >= 4
