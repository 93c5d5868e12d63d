"""A clock that is wrong for a while does no lasting harm."""

import pytest

from gbcore.learning.late_clicks import LateClicks
from service.store import sweeping
from service.writing.housekeeping import Housekeeping
from tests.support.in_process import DAY, Clock, in_process
from tests.support.servers import ok

START, YEARS = 1_800_000_000_000, 3_650 * DAY


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch, START)


@pytest.mark.parametrize("feedback", ["explicit", "clicks"])
@pytest.mark.parametrize("wrong", [1, sweeping.STEP + 10])
def test_decisions_from_the_future_hold_up_neither_expiry_nor_pruning(
    database, clock, feedback, wrong
):
    with in_process(database) as service:
        shop = service.create(feedback=feedback)
        clock.now = START + YEARS
        shop.decide(["u"] * wrong)
        clock.now = START
        shop.decide(["v"] * (wrong + 1))
        assert len(shop.get("/series")["points"]) == 1
        clock.now += 31 * DAY
        young = shop.recommend()
        assert shop.stats("pending") == (feedback == "explicit",)
        service.keep_house()
        assert [row["decision_id"] for row in shop.export("decisions")] == [young["decision_id"]]


def test_a_clock_that_is_behind_prunes_nothing(new_database, clock):
    with in_process(new_database("sqlite")) as service:
        shop = service.create()
        decision = shop.recommend()
        clock.now -= YEARS
        shop.recommend()
        service.keep_house()
        assert ok(shop.feedback(decision, 1)) == {"status": "recorded"}


def test_pruning_does_not_follow_a_jump_ahead(clock):
    housekeeping = Housekeeping(None, retention_days=30)
    housekeeping.cautious_now()
    clock.now += YEARS
    assert housekeeping.cautious_now() - START < DAY


def test_a_visitors_order_goes_to_the_decision_that_really_came_last(new_database, clock):
    with in_process(new_database("sqlite")) as service:
        shop = service.create()
        for arm, clock.now in (("a", START + YEARS), ("b", START)):
            shop.recommend(visitor="ann", arms=[arm])
        ok(shop.post("/feedback", visitor="ann", reward=1))
        assert shop.counts()["u", "b"] == (1, 1, 0)


def test_one_click_under_a_wrong_clock_does_not_lengthen_every_wait():
    late, times = LateClicks(), lambda numbers: {number: number for number in numbers}
    for now in range(3_000):
        late.add_decision(now, now)
        if now % 10 == 0 and now >= 5:
            late.add_click(now - 5, now - 5, now + YEARS * (now == 1_000))
        list(late.overdue(now, 7 * DAY, times))
    assert late.oldest_waiting() > 2_900
