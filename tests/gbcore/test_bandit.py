"""Bad input to the library is refused with its cause."""

import math

import numpy as np
import pytest

from gbcore import Bandit, Graph, InputError, Scenario, play
from gbcore.simulation.paper import PAPER
from tests.gbcore.problems import scenario

GRAPH = Graph.unrelated(["ann", "bob"])
ARMS = ["red", "blue"]


@pytest.mark.parametrize(
    ("call", "code", "named"),
    [
        (lambda _: Bandit(["red", "red"], GRAPH), "duplicate_arm", "'red'"),
        (lambda _: Bandit(ARMS, GRAPH, strategy="ucb"), "unknown_strategy", "imed-gs-star"),
        (lambda _: Bandit(ARMS, GRAPH, feedback="late"), "invalid_feedback", "'late'"),
        (lambda _: Bandit(ARMS, GRAPH, seed=-1), "invalid_seed", "-1"),
        (lambda bandit: bandit.recommend("eve"), "unknown_user", "'eve'"),
        (lambda bandit: bandit.recommend("ann", arms=["pink"]), "unknown_arm", "'pink'"),
        (lambda bandit: bandit.recommend("ann", arms=[]), "no_eligible_arm", "`arms`"),
        (lambda bandit: bandit.next(exclude=ARMS), "no_eligible_arm", "`exclude`"),
        (lambda bandit: bandit.next(users=[]), "no_available_user", "`users`"),
        (lambda bandit: bandit.recommend("ann", exclude="red"), "invalid_filter", "['red']"),
        (lambda bandit: bandit.next(arms="red"), "invalid_filter", "`arms`"),
        (lambda bandit: bandit.next(users="ann"), "invalid_filter", "`users`"),
        (lambda bandit: bandit.observe("ann", "red", 0.5), "invalid_reward", "0.5"),
        (lambda bandit: bandit.observe("ann", "red", math.nan), "invalid_reward", "nan"),
    ],
)
def test_refusals(call, code, named):
    with pytest.raises(InputError) as refusal:
        call(Bandit(ARMS, GRAPH))
    assert refusal.value.code == code
    assert named in str(refusal.value)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"means": [[0.5]]}, "needs 5 rows"),
        ({"means": [[1.5] * 10] * 5}, "arm 'a1' for user 'b1' is 1.5"),
        ({"means": [[0.5], [0.5, 0.5]]}, "wrong shape"),
        ({"horizon": 0}, "`horizon`"),
        ({"traffic": [0] * 10}, "`traffic`"),
        ({"arms": []}, "at least one arm"),
    ],
)
def test_a_wrong_scenario_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Scenario.from_dict(PAPER | change)


@pytest.mark.parametrize("options", [{"rounds": 0}, {"delay": -1}])
def test_play_refuses_impossible_options(options):
    paper = scenario("paper")
    with pytest.raises(InputError, match="at least 1 round"):
        play(paper, Bandit(paper.arms, paper.graph), **options)


def test_play_follows_the_traffic_and_settles_every_decision():
    problem = Scenario(ARMS, GRAPH, np.array([[1, 1], [0.75, 0.75]]), 2000, np.array([9, 1]))
    bandit, told = Bandit(ARMS, GRAPH), []
    run = play(problem, bandit, delay=50, progress=told.append)
    assert run.users.mean() == pytest.approx(0.1, abs=0.02)
    assert run.regret[-1] == run.arms.sum() * 0.25
    assert bandit._learner.counts.arm_totals[:, 0].sum() == told[-1] == 2000
