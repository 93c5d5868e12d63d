"""Off-policy estimates, and the checks that a log was random."""

import random

import numpy as np
import pytest
from estimators.bandits import ips, snips

from graphbandit.evaluation.assumptions import violations
from graphbandit.evaluation.policies import Evaluation
from tests.support.logs import (
    DISHONEST,
    HONEST,
    covered_by,
    log_of,
    log_with_propensities,
    pulls_of,
)
from tests.support.servers import ok, reward_of


@pytest.mark.parametrize("kind", HONEST + DISHONEST)
def test_the_checks_tell_honest_logs_from_others(kind):
    warned = sum(bool(violations(log_of(kind, seed))) for seed in range(100))
    assert warned <= 2 if kind in HONEST else warned >= 95


def test_ips_and_snips_agree_with_vw_estimators():
    pulls, _ = log_with_propensities(1)
    evaluation = Evaluation(pulls, pulls.propensities, 0)
    for arms in (evaluation.always(0), evaluation.best_for_each_user()):
        found = evaluation.judge("", arms).estimates
        for ours, theirs in ((found.ips, ips.Estimator()), (found.snips, snips.Estimator())):
            for row in zip(pulls.propensities, pulls.rewards, arms == pulls.arms, strict=True):
                theirs.add_example(*map(float, row))
            assert ours.estimate == pytest.approx(theirs.get(), rel=1e-9)


def test_the_intervals_cover_the_truth():
    assert (np.mean([covered_by(seed) for seed in range(500)], axis=0) >= 0.93).all()


def test_an_arm_that_some_users_never_got_has_no_estimate():
    chance = np.random.default_rng(0)
    users, coins = chance.integers(10, size=5_000), chance.integers(2, size=5_000)
    arms = coins * np.where(users == 0, 2, 1)
    pulls = pulls_of(users, arms, chance.random(5_000) < 0.2, np.full(5_000, 0.5))
    evaluation = Evaluation(pulls, pulls.propensities, 0)
    first, second, third = (evaluation.judge("", evaluation.always(arm)) for arm in range(3))
    assert first.estimates.doubly_robust.low < 0.2 < first.estimates.doubly_robust.high
    assert (second.estimates, third.estimates) == (None, None)
    assert "could not have shown its arm" in second.unsupported


@pytest.mark.parametrize("early", [0.6, 0.8, 0.99, 1])
def test_arms_that_met_different_times_are_warned_of(attempt, tmp_path, early):
    arms = np.random.default_rng(0).random(4_000) < np.repeat([early, 1 - early], 2_000)
    rows = "".join(f"{arm},{int(now % 5 == 0)}\n" for now, arm in enumerate(arms))
    (tmp_path / "log.csv").write_text("arm,reward\n" + rows)
    assert "may be biased" in attempt("evaluate", "log.csv").stderr
    # Only a log that could have been sorted is excused by saying so.
    pulls = pulls_of(np.zeros(4_000, int), arms.astype(int), np.arange(4_000) % 5 == 0)
    assert bool(violations(pulls, only_sorted=True)) == (early < 0.9)


def test_propensities_that_ignore_the_rule_are_found_out():
    pulls, _ = log_with_propensities(2)
    evaluation = Evaluation(pulls, np.full(len(pulls), 1 / 3), 0)
    found = evaluation.judge("", evaluation.best_for_each_user())
    assert (found.estimates, found.is_overweight) == (None, True)


def test_rates_that_may_mislead_are_warned_of(attempt, sqlite_server):
    shop = sqlite_server.create(goal="value", holdout=1)
    items = [reward_of(it, n % 2) for n, it in enumerate(shop.decide(["u"] * 100)[:90])]
    ok(shop.post("/feedback/batch", items=items))
    options = "--deployment", shop.name
    done = attempt("export", *options, "--what", "decisions", "--settled", "--output", "log.csv")
    assert "left out 10 decisions with no reward" in done.stderr
    assert "aims at value, but these are rates" in attempt("evaluate", "log.csv", *options).stderr


RATES = {"u": {"a": 0.5, "b": 0.1, "c": 0.2}, "v": {"a": 0.1, "b": 0.5, "c": 0.2}}


@pytest.mark.parametrize("ending", ["csv", "jsonl"])
def test_a_deployments_own_export_is_evaluated(command, attempt, sqlite_server, ending):
    chance = random.Random(0)
    shop = sqlite_server.create(
        strategy="imed-pooled", holdout=0.3, control_arm="c", control_share=0.1
    )
    for lot in range(30):
        made = shop.decide(["u", "v"] * 100, exclude=["a"] * (lot < 3))
        made += ok(shop.post("/rank", user="u", count=2))["decisions"]
        items = [reward_of(it, chance.random() < RATES[it["user"]][it["arm"]]) for it in made]
        ok(shop.post("/feedback/batch", items=items))
    attempt("export", "--deployment", shop.name, "--what", "decisions", "--output", f"log.{ending}")
    result = command("evaluate", f"log.{ending}", "--deployment", shop.name)
    found = {row["policy"]: row for row in result["results"]}
    assert (result["rows"], found["always:a"]["estimate"]) == (6_030, None)
    truths = {"always:b": 0.3, "always:c": 0.2, f"deployment:{shop.name}": 0.485}
    for policy, truth in (truths | {"best_for_each_user": 0.485}).items():
        assert found[policy]["low"] < truth < found[policy]["high"] < truth + 0.1


def test_hillstrom_is_evaluated_without_a_warning(attempt, public_data):
    columns = "--arm", "segment", "--reward", "visit", "--user", "mens", "--user", "womens"
    done = attempt("evaluate", public_data / "hillstrom.csv", *columns, "--context", "history")
    assert "warning" not in done.stderr
    [line] = [line for line in done.stdout.splitlines() if line.startswith("always:Mens")]
    assert float(line.split()[2]) == pytest.approx(0.183, abs=0.001)
