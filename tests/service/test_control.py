"""A control arm to compare with, and the probability of every decision."""

import random
from collections import Counter

import pytest

from service.store import tables
from service.writing import arm_sets
from tests.support.in_process import DAY, Clock, in_process
from tests.support.logs import holds_at_every_look
from tests.support.servers import ok, refusal, reward_of

RATES = {"a": 0.5, "b": 0.3, "c": 0.02}


def lose_to_the_control(server, lots=20):
    """A wrong history keeps the strategy on the second-best arm, which beats random choice."""
    shop = server.create(users=["u"], holdout=0.2, control_arm="a", control_share=0.2)
    shop.add_counts([["u", "a", 10**6, 10**4], ["u", "b", 10**6, 4 * 10**5], ["u", "c", 10**6, 0]])
    chance, rates = random.Random(0), RATES | {"b": 0.4}
    for _ in range(lots):
        items = [
            reward_of(it, chance.random() < rates[it["arm"]]) for it in shop.decide(["u"] * 400)
        ]
        ok(shop.post("/feedback/batch", items=items))
    return shop


def test_a_strategy_that_beats_chance_and_loses_to_the_control_is_worse(server):
    shop = lose_to_the_control(server)
    lift, rows = shop.get("/lift"), shop.export("decisions")
    control = lift["control"]
    assert (lift["verdict"], control["verdict"], control["arm"]) == ("better", "worse", "a")
    assert control["interval"][0] < -0.1 < control["interval"][1]
    assert (lift["best_arm"]["arm"], lift["best_arm"]["mean"]) == (
        "a",
        pytest.approx(0.5, abs=0.06),
    )
    shares = {reason: n / len(rows) for reason, n in Counter(it["reason"] for it in rows).items()}
    assert shares == pytest.approx({"exploit": 0.6, "holdout": 0.2, "control": 0.2}, abs=0.02)
    assert lift["strategy"]["decisions"] == shares["exploit"] * len(rows)
    for arm, chance in {"a": 0.2 + 0.2 / 3, "b": 0.6 + 0.2 / 3, "c": 0.2 / 3}.items():
        assert all(it["probability"] == pytest.approx(chance) for it in rows if it["arm"] == arm)
    assert {row["probability"] > 0.33 for row in shop.export("holdout")} == {True}


@pytest.mark.parametrize("lift", [0, 0.02])
@pytest.mark.parametrize("kind", [{}, {"skew": 1.5}, {"returning": True, "skew": 1}], ids=str)
def test_the_interval_holds_at_every_look(kind, lift):
    assert sum(holds_at_every_look(seed, lift, kind) for seed in range(100)) >= 95


def test_a_sticky_visitor_stays_in_its_group_and_is_the_unit(new_database, monkeypatch):
    clock = Clock(monkeypatch, 1_800_000_001_000)
    with in_process(new_database("sqlite")) as service:
        shop = service.create(
            users=None, goal="value", sticky_seconds=1, control_arm="a", control_share=0.5
        )
        requests, groups = [{"visitor": each} for each in range(60)], set()
        for _ in range(50):
            made = ok(shop.post("/recommend/batch", requests=requests))["decisions"]
            groups.add(tuple(each["reason"] == "control" for each in made))
            items = [reward_of(it, 1) | {"value": who % 10} for who, it in enumerate(made)]
            ok(shop.post("/feedback/batch", items=items))
            clock.now += 2_000
        control = shop.get("/lift")["control"]
    assert len(groups) == 1
    # 3,000 independent decisions would give an interval about 0.7 wide.
    assert not control["interval"] or control["interval"][1] - control["interval"][0] > 2


def test_the_control_has_the_first_slot_and_gives_way_to_a_filter(sqlite_server):
    shop = sqlite_server.create(control_arm="c", control_share=1)
    shop.add_counts([["u", "a", 100, 90], ["u", "c", 100, 1]])
    first, second = ok(shop.post("/rank", user="u", count=2))["decisions"]
    assert (first["arm"], first["reason"], second["reason"] != "control") == ("c", "control", True)
    assert ok(shop.post("/next"))["arm"] == "c"
    assert shop.recommend(exclude=["c"])["reason"] != "control"
    eligible = [row["eligible"] for row in shop.export("decisions")]
    assert eligible == [list("abc")] * 3 + [list("ab")]


def test_settings_that_do_not_fit_are_refused(sqlite_server):
    shop = sqlite_server.create(holdout=0.5)
    assert shop.get("/lift")["control"] is None
    assert refusal(shop.patch(control_share=0.1)) == (422, "invalid_request")
    assert refusal(shop.patch(control_arm="z")) == (422, "unknown_arm")
    assert refusal(shop.patch(control_arm="a", control_share=0.6)) == (422, "invalid_request")
    ok(shop.patch(control_arm="a", control_share=0.1))
    assert shop.get("/lift")["control"]["verdict"] == "too_early"
    assert refusal(shop.patch("/arms", retire=["a"])) == (422, "invalid_request")
    assert ok(shop.patch(control_arm=None))["control_share"] == 0
    ok(shop.patch("/arms", retire=["a"]))


def test_sets_of_eligible_arms_are_pruned_after_their_decisions(database, monkeypatch):
    clock = Clock(monkeypatch, 1_800_000_001_000)
    monkeypatch.setattr(arm_sets, "LEASE", 2)
    with in_process(database) as service:
        shop = service.create(feedback="clicks")
        shop.recommend(arms=["a"])
        shop.decide(["u"] * 5)
        clock.now += 31 * DAY
        shop.recommend()
        service.keep_house()
        assert [row["eligible"] for row in shop.export("decisions")] == [list("abc")]
        [stored] = [
            it for it in shop.export("deployment") if it.get("table") == tables.arm_sets.name
        ]
        assert len(stored["rows"]) == 1


def test_a_control_that_gets_no_rewards_is_not_beaten(sqlite_server):
    shop = sqlite_server.create(users=["u"], control_arm="a", control_share=0.5)
    made = shop.decide(["u"] * 1_000)
    rewarded = [each for each in made if each["reason"] != "control"]
    ok(shop.post("/feedback/batch", items=[reward_of(it, n % 2) for n, it in enumerate(rewarded)]))
    control = shop.get("/lift")["control"]
    assert control["verdict"] == "too_early"
    assert "100% of the control's have no reward" in control["summary"]
