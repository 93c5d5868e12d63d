"""imed-pooled follows rates that change, and forgets nothing where they do not."""

import numpy as np
import pytest

from gbcore import Bandit, Graph, Scenario, play
from gbcore.insight.explanation import rate_changes
from tests.gbcore.problems import names, passes


def played(tables, rounds, seed, **conditions):
    """Tables go `[arm]` or `[arm][user]`, and take over at even intervals."""
    first, *later = (np.reshape(table, (len(table), -1)) for table in tables)
    arms, graph = names("a", len(first)), Graph.unrelated(names("u", first.shape[1]))
    bandit = Bandit(arms, graph, strategy="imed-pooled", seed=seed)
    problem = Scenario(arms, graph, first, rounds)
    return play(problem, bandit, seed=seed, changes=later, **conditions), bandit._learner


def test_a_leader_that_breaks_is_left_at_once():
    def check(seed):
        run, learner = played([[0.3, 0.2, 0.1], [0, 0.2, 0.1]], 10_000, seed)
        assert np.sum(run.arms[5_000:] == 0) <= 1_000
        changes = rate_changes(learner)
        return (
            list(changes) == [0]
            and 5_000 < changes[0].time < 6_000
            and changes[0].before == pytest.approx(0.3, abs=0.1)
            and changes[0].after < 0.05
            and not learner.model.rates.incidents
        )

    assert passes(check, 6) >= 5


def test_a_leader_that_fades_is_followed():
    def check(seed):
        run, learner = played([[0.3, 0.2], [0.1, 0.2]], 30_000, seed, gradual=True)
        return np.mean(run.arms[22_500:] == 1) > 0.9 and learner.estimates(0)[0] < 0.19

    assert passes(check, 4) >= 3


def test_a_neglected_arm_that_becomes_the_best_is_found():
    def check(seed):
        run, _ = played([[0.2, 0.1, 0.05], [0.2, 0.1, 0.35]], 50_000, seed)
        return np.mean(run.arms[12_500:25_000] == 2) < 0.01 < 0.9 < np.mean(run.arms[-5_000:] == 2)

    assert passes(check, 4) >= 3


def test_an_arm_that_is_mended_wins_its_traffic_back():
    def check(seed):
        whole, broken = [0.2, 0.1, 0.05], [0, 0.1, 0.05]
        run, _ = played([whole, broken, whole, whole], 24_000, seed)
        return np.mean(run.arms[9_000:12_000] == 0) < 0.1 < 0.9 < np.mean(run.arms[-4_000:] == 0)

    assert passes(check, 4) >= 3


def test_rates_that_move_together_cause_no_forgetting():
    def check(seed):
        rates = np.array([0.12, 0.08, 0.06, 0.04])
        run, learner = played([rates, rates / 2] * 2, 36_000, seed, gradual=True)
        is_current = learner.estimates(0)[0] == pytest.approx(0.06, rel=0.3)
        return np.mean(run.arms[12_000:] == 0) > 0.9 and is_current

    assert passes(check, 4) >= 3


def test_one_segment_that_changes_its_taste_is_followed_alone():
    before = np.repeat([[0.4], [0.25]], 8, axis=1)
    after = before.copy()
    after[0, 0] = 0.1

    def check(seed):
        run, _ = played([before, after], 30_000, seed)
        users, arms = run.users[-7_500:], run.arms[-7_500:]
        return np.mean(arms[users == 0] == 1) > 0.9 and np.mean(arms[users != 0] == 0) > 0.95

    assert passes(check, 4) >= 3


@pytest.mark.parametrize("rates", [[0.6, 0.5, 0.2], [0.03, 0.02, 0.01], [0.1, 0.1, 0.1]], ids=str)
def test_constant_rates_are_not_said_to_change(rates):
    for seed in range(3):
        _, learner = played([rates], 20_000, seed)
        assert (rate_changes(learner), learner.model.rates.incidents) == ({}, [])


def test_a_new_arm_starts_from_the_rate_being_won():
    _, learner = played([[0.1, 0.02]], 4_000, 0)
    learner.set_arms(["a0", "a1", "new"])
    learner.describe_arms({})
    assert learner.estimates(0)[2] == pytest.approx(0.1, rel=0.25)
