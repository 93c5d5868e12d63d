from dataclasses import replace

import numpy as np
import pytest

from gbcore import Scenario
from gbcore.simulation.paper import PAPER
from graphbandit.experiments import parallel
from graphbandit.experiments.trials import (
    CONTENDERS,
    Conditions,
    Curves,
    Trial,
    compare_strategies,
    run_seeds,
)

SCENARIO = Scenario.from_dict(PAPER)
LEARNERS = [strategy for strategy in CONTENDERS if strategy != "uniform"]


def regret(strategy, conditions, seed=1):
    return Trial(SCENARIO, strategy, conditions, seed).regret_curve()[-1]


@pytest.mark.parametrize("strategy", LEARNERS)
@pytest.mark.parametrize(
    "conditions",
    [
        Conditions(2000),
        Conditions(2000, controlled=True),
        Conditions(2000, delay=20),
        Conditions(2000, delay=20, clicks_only=True),
    ],
)
def test_every_strategy_learns_under_every_condition(strategy, conditions):
    assert regret(strategy, conditions) < regret("uniform", conditions) / 4


@pytest.mark.parametrize("strategy", LEARNERS)
def test_feedback_that_comes_after_the_end_teaches_nothing(strategy):
    conditions = Conditions(1000, delay=1000)
    assert regret(strategy, conditions) == pytest.approx(regret("uniform", conditions), rel=0.15)


def test_results_do_not_depend_on_the_number_of_cores(monkeypatch):
    by_cores = []
    for cores in (1, 2):
        monkeypatch.setattr(parallel, "usable_cores", lambda cores=cores: cores)
        by_cores.append(compare_strategies(SCENARIO, ["imed", "thompson"], Conditions(300), 3))
    for strategy, curves in by_cores[0].items():
        assert np.array_equal(curves.values, by_cores[1][strategy].values)
        alone = [regret(strategy, Conditions(300), seed) for seed in run_seeds(0, 3)]
        assert curves.finals.tolist() == alone


def test_strategies_meet_the_same_visitors():
    busy = replace(SCENARIO, traffic=np.arange(1.0, 11.0))
    one, other = (Trial(busy, name, Conditions(100), 4).run() for name in ("imed", "uniform"))
    assert np.array_equal(one.users, other.users)


def test_more_runs_extend_the_seeds_and_another_seed_shares_none():
    assert run_seeds(0, 50)[:5] == run_seeds(0, 5)
    assert len({*run_seeds(0, 50), *run_seeds(1, 50)}) == 100


@pytest.mark.parametrize("rounds", [1, 7, 200, 201, 123_457])
def test_checkpoints_rise_to_the_last_round(rounds):
    points = Conditions(rounds).checkpoints()
    assert points[0] >= 1
    assert points[-1] == rounds
    assert (np.diff(points) > 0).all()


def test_summary_can_be_checked_by_hand():
    curves = Curves(np.array([1, 2]), np.array([[0.0, 10.0], [5.0, 30.0]]))
    assert (curves.mean, curves.stderr, curves.p95) == pytest.approx((20, 10, 29))
    assert Curves(curves.rounds, curves.values[:1]).stderr is None
