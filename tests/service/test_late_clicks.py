"""Clicks mode, with a clock that the test sets."""

import random
from collections import Counter
from statistics import mean

import pytest

from tests.support.in_process import DAY, Clock, in_process
from tests.support.servers import ok, reward_of

RATES = {"a": 0.02, "b": 0.03, "c": 0.05}
HOUR = 3_600_000
both_kinds = pytest.mark.parametrize("strategy", ["imed-pooled", "imed-gs-star"])


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch, 1_800_000_001_000)


@pytest.fixture
def service(new_database, clock):
    with in_process(new_database("sqlite")) as running:
        yield running


def mailing(service, strategy, history=5_000):
    shop = service.create(strategy=strategy, feedback="clicks", users=["u"])
    if history:
        shop.add_counts([["u", arm, history, int(history * rate)] for arm, rate in RATES.items()])
    return shop


def send(shop, count):
    return ok(shop.post("/next/batch", count=count))["decisions"]


def click(shop, decisions, rates, chance):
    if items := [reward_of(made, 1) for made in decisions if chance.random() < rates[made["arm"]]]:
        ok(shop.post("/feedback/batch", items=items))


def served(decisions):
    return Counter(made["arm"] for made in decisions)


@both_kinds
def test_a_large_send_goes_to_the_best_arm_and_counts_as_pulls(service, strategy):
    shop = mailing(service, strategy)
    assert served(send(shop, 10_000))["c"] >= 9_000
    assert shop.stats() == (10_000, 25_000, 500, 0)


@both_kinds
def test_an_unknown_arm_does_not_get_the_whole_send(service, strategy):
    shop = mailing(service, strategy)
    ok(shop.patch("/arms", add=["new"]))
    assert 0 < served(send(shop, 5_000))["new"] <= 1_000


@pytest.mark.parametrize("users", [1, 300])
def test_a_better_new_arm_is_tried_with_care_and_upsets_no_other(service, clock, users):
    rates, chance = RATES | {"c": 0.08, "new": 0.15}, random.Random(0)
    shop = service.create(strategy="imed-pooled", feedback="clicks", users=list(range(users)))
    shares = []
    for wave in range(7):
        if wave == 3:
            ok(shop.patch("/arms", add=["new"]))
        made = send(shop, 2_000)
        clock.now += 300
        click(shop, made, rates, chance)
        clock.now += 1_500
        shares.append(served(made)["new"] / 2_000)
    assert 0 < shares[3] < 0.25 < 0.9 < shares[6]
    explained = [shop.get("/explain", user=user)["arms"] for user in range(min(users, 30))]
    estimates = [mean(arm["estimate"] for arm in arms) for arms in zip(*explained, strict=True)]
    assert estimates[2:] == pytest.approx([0.08, 0.15], abs=0.02)
    assert max(estimates[:2]) < estimates[2]


@both_kinds
@pytest.mark.parametrize("history", [0, 5_000])
def test_waves_whose_clicks_come_two_waves_later(service, clock, strategy, history):
    shop, waves, chance = mailing(service, strategy, history), [], random.Random(0)
    for wave in range(10):
        if wave >= 2:
            click(shop, waves[wave - 2], RATES, chance)
        waves.append(send(shop, 2_000))
        clock.now += HOUR
    assert min(served(wave)["c"] for wave in waves[4:]) >= 1_800


@pytest.mark.parametrize("seed", range(2))
def test_clicks_that_begin_to_come_late_are_soon_waited_for(service, clock, seed):
    shop, waves, chance = mailing(service, "imed-pooled"), [], random.Random(seed)
    for _ in range(100):
        made = send(shop, 100)
        clock.now += 500
        click(shop, made, RATES, chance)
    for wave in range(14):
        if wave >= 2:
            click(shop, waves[wave - 2], RATES, chance)
        waves.append(send(shop, 2_000))
        clock.now += HOUR
    assert sum(served(wave)["c"] for wave in waves[9:]) >= 9_000


def test_a_leader_whose_link_breaks_is_left_and_reported(service, clock):
    shop, chance = mailing(service, "imed-pooled", history=0), random.Random(0)

    def visits(count, rates):
        made = []
        for _ in range(count // 50):
            made += send(shop, 50)
            clock.now += 500
            click(shop, made[-50:], rates, chance)
            clock.now += 500
        return served(made)

    visits(10_000, {"a": 0.3, "b": 0.2, "c": 0.1})
    assert shop.get("/diagnostics")["changed"] == []
    assert visits(5_000, {"a": 0, "b": 0.2, "c": 0.1})["a"] <= 1_000

    broken = shop.get("/explain", user="u")["arms"][0]
    assert broken["estimate"] < 0.05 < 0.25 < broken["mean"]
    diagnostics = shop.get("/diagnostics")
    assert {"arm": "a", **broken["changed"]} in diagnostics["changed"]
    assert [finding["code"] for finding in diagnostics["findings"]] == ["arm_collapsed"]

    visits(10_000, {"a": 0, "b": 0.2, "c": 0.1})  # now it has hardly any traffic
    last = shop.get("/arms")["arms"][-1]
    assert (last["arm"], last["trend"], last["successes"]) == ("a", "falling", 0)


def test_a_week_without_any_click_makes_imed_pooled_try_the_other_arms(service, clock):
    shop = mailing(service, "imed-pooled", history=50_000)
    ok(shop.post("/next/batch", count=5_000, arms=["c"]))
    clock.now += 6 * DAY
    assert served(send(shop, 100))["c"] > 90
    clock.now += 2 * DAY
    assert served(send(shop, 100))["c"] < 70


def test_with_no_clicks_at_all_a_week_ends_the_wait(service, clock):
    shop = mailing(service, "imed-gs-star", history=500)
    ok(shop.post("/next/batch", count=5_000, arms=["c"]))

    def estimate():
        return shop.get("/explain", user="u")["arms"][2]["estimate"]

    clock.now += 6 * DAY
    send(shop, 1)
    assert estimate() == pytest.approx(0.05, rel=0.05)
    clock.now += 2 * DAY
    send(shop, 1)
    assert estimate() < 0.01


def test_decisions_that_are_pruned_while_they_wait_still_become_misses(service, clock):
    shop = mailing(service, "imed-gs-star", history=500)
    ok(shop.post("/next/batch", count=500, arms=["c"]))
    clock.now += 400 * DAY
    service.keep_house()
    assert shop.export("decisions") == []
    assert shop.get("/explain", user="u")["arms"][2]["estimate"] == 25 / 1_000
