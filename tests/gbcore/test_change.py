"""imed-pooled follows rates that change, and forgets nothing where they do not."""

import numpy as np
import pytest

from gbcore import Bandit, Graph, Scenario, play
from tests.gbcore.problems import names

SEEDS = range(3)


def played(tables, rounds, seed, **conditions):
    """Tables go `[arm]` or `[arm][user]`, and take over at even intervals."""
    first, *later = (np.reshape(table, (len(table), -1)) for table in tables)
    arms, graph = names("a", len(first)), Graph.unrelated(names("u", first.shape[1]))
    bandit = Bandit(arms, graph, strategy="imed-pooled", seed=seed)
    problem = Scenario(arms, graph, first, rounds)
    return play(problem, bandit, seed=seed, changes=later, **conditions), bandit._learner


@pytest.mark.parametrize("seed", SEEDS)
def test_a_leader_that_breaks_is_left_at_once(seed):
    run, learner = played([[0.3, 0.2, 0.1], [0, 0.2, 0.1]], 20_000, seed)
    assert np.sum(run.arms[10_000:] == 0) < 500
    [(arm, change)] = learner.strategy.rate_changes().items()
    assert arm == 0
    assert 10_000 < change.time < 11_000
    assert change.before == pytest.approx(0.3, abs=0.1)
    assert change.after < 0.05


@pytest.mark.parametrize("seed", SEEDS)
def test_a_leader_that_fades_is_followed(seed):
    run, learner = played([[0.3, 0.2], [0.1, 0.2]], 40_000, seed, gradual=True)
    assert np.mean(run.arms[30_000:] == 1) > 0.9
    assert learner.estimates(0)[0] < 0.19


@pytest.mark.parametrize("seed", SEEDS)
def test_a_neglected_arm_that_becomes_the_best_is_found(seed):
    run, _ = played([[0.2, 0.1, 0.05], [0.2, 0.1, 0.35]], 80_000, seed)
    assert np.mean(run.arms[20_000:40_000] == 2) < 0.01
    assert np.mean(run.arms[-10_000:] == 2) > 0.9


@pytest.mark.parametrize("seed", SEEDS)
def test_rates_that_move_together_cause_no_forgetting(seed):
    rates = np.array([0.12, 0.08, 0.06, 0.04])
    run, learner = played([rates, rates / 2] * 3, 60_000, seed, gradual=True)
    assert np.mean(run.arms[20_000:] == 0) > 0.95
    assert learner.estimates(0)[0] == pytest.approx(0.06, rel=0.3)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_segment_that_changes_its_taste_is_followed_alone(seed):
    before = np.repeat([[0.4], [0.25]], 8, axis=1)
    after = before.copy()
    after[0, 0] = 0.1
    run, _ = played([before, after], 60_000, seed)
    users, arms = run.users[-15_000:], run.arms[-15_000:]
    assert np.mean(arms[users == 0] == 1) > 0.9
    assert np.mean(arms[users != 0] == 0) > 0.95


@pytest.mark.parametrize("rates", [[0.6, 0.5, 0.2], [0.03, 0.02, 0.01], [0.1, 0.1, 0.1]], ids=str)
def test_constant_rates_are_not_said_to_change(rates):
    for seed in SEEDS:
        assert played([rates], 30_000, seed)[1].strategy.rate_changes() == {}


@pytest.mark.parametrize("worth", [0.02, 0.3])
def test_a_new_arm_starts_from_what_earlier_new_arms_were_like(worth):
    bandit = Bandit(["old"], Graph.unrelated(["u"]), strategy="imed-pooled")
    learner, chance = bandit._learner, np.random.default_rng(0)
    for new in names("new", 20):
        learner.set_arms(["old", new])
        for arm, rate in ([("old", 0.1)] * 4 + [(new, worth)]) * 200:
            bandit.observe("u", arm, int(chance.random() < rate))
    learner.set_arms(["old", "next"])
    assert learner.estimates(0)[1] == pytest.approx(worth, rel=0.25, abs=0.015)
