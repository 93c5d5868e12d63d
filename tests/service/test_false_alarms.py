"""Healthy deployments get no finding: with imported history, late clicks or equal arms."""

import random

import pytest

from tests.support.in_process import DAY, Clock, in_process
from tests.support.servers import ok, reward_of

USERS, HOUR = ["u", "v", "w"], DAY // 24
GRAPH = {"edges": [["u", "v", 0.01], ["v", "w", 0.01]]}


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch, 1_800_000_000_000)


@pytest.fixture
def service(new_database, clock):
    with in_process(new_database("sqlite")) as running:
        yield running


def codes(shop):
    return [finding["code"] for finding in shop.get("/diagnostics")["findings"]]


@pytest.mark.parametrize("strategy", ["imed-gs-star", "imed-pooled"])
@pytest.mark.parametrize("rates", [(0.1, 0.1, 0.1), (0.15, 0.1, 0.05)], ids=["equal", "unequal"])
@pytest.mark.parametrize("has_history", [False, True])
def test_sends_whose_clicks_come_late_raise_no_alarm(service, clock, strategy, rates, has_history):
    chance, rate = random.Random(0), dict(zip("abc", rates, strict=True))
    fields = {"feedback": "clicks", "reward_window_seconds": 86_400, "strategy": strategy}
    shop = service.create(users=USERS, graph=GRAPH, **fields)
    if has_history:
        shop.add_counts(
            [[user, arm, 1000, int(1000 * rate[arm])] for user in USERS for arm in rate]
        )
    for _ in range(4):
        clicked = [it for it in shop.decide(USERS * 1_000) if chance.random() < rate[it["arm"]]]
        chance.shuffle(clicked)
        for lot in range(3):
            clock.now += 1_000
            assert codes(shop) == []
            clock.now += 4**lot * HOUR
            ok(shop.post("/feedback/batch", items=[reward_of(it, 1) for it in clicked[lot::3]]))
        clock.now += 2 * DAY
        assert codes(shop) == []
        # Late clicks of an arm that has had no decisions since are no sign that it has risen.
        assert max(it["estimate"] for it in shop.get("/explain", user="u")["arms"]) < 0.3


def test_clicks_that_never_come_are_reported_after_the_reward_window(service, clock):
    shop = service.create(feedback="clicks")
    shop.decide(["u"] * 5_000)
    assert "too early to judge" in shop.get("/diagnostics")["summary"]
    clock.now += 2 * HOUR
    assert codes(shop) == ["no_success"]


@pytest.mark.parametrize("successes", [0, 2_000])
def test_a_fault_of_an_import_is_not_blamed_on_the_callers_code(service, successes):
    shop = service.create()
    shop.add_counts([["u", "a", 2_000, successes]])
    [finding] = shop.get("/diagnostics")["findings"]
    assert "imported" in finding["cure"]
