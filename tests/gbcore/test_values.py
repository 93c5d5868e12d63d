"""Learning what a success is worth, and telling whether that earns more than chance."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gbcore import Bandit, Graph, InputError
from gbcore.insight.value_lift import ValueTally, compare_values
from gbcore.learning.learner import Learner
from gbcore.values import LARGEST_VALUE
from tests.gbcore.problems import passes
from tests.support.shop import arms_shown, looks_at_lift


@pytest.mark.parametrize("enormous", [None, 1, 10], ids=["plain", "first order", "tenth order"])
def test_the_best_earner_wins_whatever_one_enormous_order_says(enormous):
    def check(seed):
        return np.mean(arms_shown(12_000, seed, enormous=enormous)[6_000:] == 2) >= 0.85

    assert passes(check, 5) >= 4


def test_with_equal_prices_the_best_seller_wins():
    assert np.mean(arms_shown(6_000, 0, prices=(20, 20, 20))[3_000:] == 0) > 0.85


def test_the_unit_of_value_does_not_matter():
    in_cents = arms_shown(2_000, 0, prices=(1280, 2560, 8960))
    assert (in_cents == arms_shown(2_000, 0)).all()


def one_user(arms):
    return Learner(arms, Graph.unrelated(["u"]), "imed-pooled", 0)


def test_a_second_order_counts_as_one_larger_value():
    at_once, in_parts = one_user(["a"]), one_user(["a"])
    values = np.random.default_rng(0).lognormal(3, 1, 1_000)
    for number, value in enumerate(values.tolist()):
        at_once.add_value(0, 0, 1, value, decision=number)
        for successes, part in ((1, 0), (0, value / 3), (0, 2 * value / 3)):
            in_parts.add_value(0, 0, successes, part, decision=number)
        for learner in (at_once, in_parts):
            learner.end_feedback(observed=True)
    assert [*in_parts.worth(0), *at_once.worth(0)] == pytest.approx([values.mean()] * 2, rel=0.05)


def test_a_price_that_changed_is_followed():
    bandit = Bandit(["a"], goal="value")
    for value in [100.0] * 500 + [10.0] * 200:
        bandit.reward(bandit.recommend(), 1, value=value)
    assert bandit.success_values() == {"a": pytest.approx(10, rel=0.1)}


@pytest.mark.parametrize("feedback", ["explicit", "clicks"])
def test_after_a_price_cut_the_other_arm_takes_over(feedback):
    def check(seed):
        bandit = Bandit(["cut", "other"], goal="value", feedback=feedback, seed=seed)
        chance, shown = random.Random(seed), []
        for price in [100] * 8_000 + [10] * 4_000:
            shown.append((choice := bandit.recommend()).arm)
            value = (price if choice.arm == "cut" else 40) * chance.lognormvariate(0, 0.5)
            if chance.random() < 0.05:
                bandit.reward(choice, 1, value=value)
            elif feedback == "explicit":
                bandit.reward(choice, 0)
        return shown[7_000:8_000].count("cut") > 800 < shown[-1_000:].count("other")

    assert passes(check, 5) >= 4


def test_the_task_decides_which_model_scores_best():
    best = {"code": "large", "chat": "small", "summary": "medium"}

    def check(seed):
        bandit, chance, right = (
            Bandit(list(best.values()), goal="value", seed=seed),
            random.Random(seed),
            [],
        )
        for _ in range(2_500):
            task = chance.choice(list(best))
            choice = bandit.recommend(context={"task": task, "length": chance.randrange(999)})
            right.append(choice.arm == best[task])
            bandit.reward(choice, 1, value=max(chance.gauss(0.8 if right[-1] else 0.6, 0.2), 0))
        worth = bandit.success_values(context={"task": "chat"})
        assert min(bandit.estimates(context={"task": "chat"}).values()) > 0.97
        return np.mean(right[2_000:]) >= 0.9 and worth["small"] == pytest.approx(0.8, abs=0.05)

    assert passes(check, 6) >= 5


def test_segments_that_spend_differently_get_their_own_arm():
    def check(seed):
        bandit, chance, right = Bandit(["a", "b"], goal="value", seed=seed), random.Random(seed), []
        for _ in range(3_000):
            choice = bandit.recommend(user := chance.choice("ab"))
            right.append(choice.arm == user)
            sold = chance.random() < 0.2
            bandit.reward(choice, sold, value=sold * chance.expovariate(0.02 if right[-1] else 0.1))
        return np.mean(right[-500:]) > 0.9

    assert passes(check, 5) >= 4


def test_a_log_teaches_values_by_context_and_they_are_saved(tmp_path):
    log = {
        "arm": list("aabb") * 50,
        "task": list("xyxy") * 50,
        "ok": [1] * 200,
        "score": [9, 3, 3, 9] * 50,
    }
    bandit = Bandit(["a", "b"], goal="value")
    bandit.fit(log, arm="arm", reward="ok", context="task", value="score").save(tmp_path / "saved")
    loaded = Bandit.load(tmp_path / "saved")
    assert loaded.goal == "value"
    assert loaded.success_values(context={"task": "y"}) == pytest.approx({"a": 3, "b": 9}, rel=0.1)


@pytest.mark.parametrize(
    ("reward", "value"),
    [(1, -1), (1, float("nan")), (1, "9"), (1, True), (1, 10**400), (0, 5)],
    ids=range(6),
)
def test_a_bad_value_is_refused_and_nothing_is_counted(reward, value):
    bandit = Bandit(["a"], goal="value")
    choice = bandit.recommend()
    with pytest.raises(InputError, match=r"^value: "):
        bandit.reward(choice, reward, value=value)
    assert [(row["pulls"], row["pending"]) for row in bandit.counts()] == [(0, 1)]


def test_the_papers_strategies_refuse_the_goal_value():
    with pytest.raises(InputError, match='set `strategy` to "imed-pooled"'):
        Bandit(["a"], Graph.unrelated(["u"]), strategy="imed", goal="value")


AMOUNTS = st.floats(0, LARGEST_VALUE) | st.sampled_from([0, 1, 5e-324])


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 1), AMOUNTS), max_size=30))
def test_any_values_give_a_decision_and_a_finite_worth(orders):
    learner = one_user(list("abc"))
    learner.goal = "value"
    for arm, successes, value in orders:
        learner.add_value(0, arm, successes, value)
        learner.end_feedback(observed=True)
        assert np.isfinite(learner.worth(0)).all()
        assert not np.isnan(learner.strategy.indexes(0)).any()


def comparisons(seed, means, **more):
    tallies = looks_at_lift(seed, means, decisions=40_000, looks=20, **more)
    return list(
        filter(None, (compare_values([ValueTally(*row) for row in each]) for each in tallies))
    )


@pytest.mark.parametrize("means", [(20, 20), (30, 20)], ids=str)
def test_the_interval_of_the_lift_holds_at_every_look(means):
    truth, runs = 0.05 * (means[0] - means[1]), [comparisons(seed, means) for seed in range(100)]
    assert sum(all(it.absolute.low < truth < it.absolute.high for it in run) for run in runs) >= 95
    assert (sum(run[-1].absolute.low > 0 for run in runs) > 20) == (truth > 0)


def test_one_enormous_order_gives_no_verdict():
    holdout = ValueTally(0.1, True, 10_000, 10_000, 400_000)
    strategy = ValueTally(0.1, False, 90_000, 90_000 + 1e6, 3_600_000 + 1e12)
    found = compare_values([strategy, holdout])
    assert found is None or found.absolute.low < 0
