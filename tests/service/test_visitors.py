"""Sticky decisions, rewards by visitor, and erasing a visitor."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.in_process import DAY, Clock, in_process
from tests.support.servers import Deployment, Server, ok, refusal

RECORDED, DUPLICATE = {"status": "recorded"}, {"status": "duplicate"}


def page(shop, count=2, **more):
    return ok(shop.post("/rank", user="u", visitor="ann", count=count, **more))["decisions"]


def order(shop, **fields):
    return shop.post("/feedback", **{"visitor": "ann", "reward": 1} | fields)


def test_a_reload_gets_the_same_decision_unless_its_arm_is_no_longer_eligible(server):
    shop = server.create(sticky_seconds=60, feedback="clicks")
    first = shop.recommend(visitor="ann")
    assert ok(shop.http.get(f"/recommend?deployment={shop.name}&user=v&visitor=ann")) == first
    requests = [{"user": "u", "visitor": each} for each in ("bob", "ann", "bob")]
    bob, ann, bob_again = ok(shop.post("/recommend/batch", requests=requests))["decisions"]
    assert (ann, bob_again, shop.stats()) == (first, bob, (2, 2, 0, 0))
    other = shop.recommend(visitor="ann", exclude=[first["arm"]])
    assert other["arm"] != first["arm"]
    ok(shop.patch("/arms", retire=[other["arm"], first["arm"]]))
    assert shop.recommend(visitor="ann")["arm"] not in (other["arm"], first["arm"])


def test_a_page_sticks_whole(server):
    shop = server.create(sticky_seconds=60, strategy="imed-pooled")
    shop.add_counts([["u", "a", 9, 1], ["u", "b", 900, 300], ["u", "c", 90, 20]])
    first = page(shop)
    assert (page(shop), page(shop, 1)) == (first, first[:1])
    assert "slot" not in shop.recommend(visitor="ann")
    longer = page(shop, 5)
    assert (len(longer), page(shop, 5), shop.stats("decisions")) == (3, longer, (6,))
    assert first[1]["arm"] not in [each["arm"] for each in page(shop, exclude=[first[1]["arm"]])]


def test_two_first_requests_on_two_replicas_give_one_decision(database):
    with Server(database) as one, Server(database) as other, ThreadPoolExecutor(4) as pool:
        shop = one.create(sticky_seconds=600)
        shops = [shop, Deployment(other, shop.name)] * 2
        for visitor in range(40):
            made = pool.map(lambda each, who=visitor: each.recommend(visitor=who), shops)
            assert len({each["decision_id"] for each in made}) == 1
        assert shop.stats("decisions") == (40,)


def test_stickiness_and_the_window_end_and_a_visitor_expires(database, monkeypatch):
    clock = Clock(monkeypatch, 1_800_000_001_000)
    with in_process(database) as service:
        shop = service.create(sticky_seconds=86_400, reward_window_seconds=60)
        first = shop.recommend(visitor="ann")
        clock.now += DAY - 1
        assert refusal(order(shop)) == (404, "unknown_decision")
        assert shop.recommend(visitor="ann") == first
        clock.now += 1_000
        assert ok(order(shop)) == RECORDED  # the window runs from when it was last shown
        assert shop.recommend(visitor="ann") != first
        clock.now += 31 * DAY
        service.keep_house()
        assert "decisions" not in [line.get("table") for line in shop.export("deployment")]


@pytest.mark.parametrize("mode", ["explicit", "clicks"])
def test_orders_reward_the_visitors_latest_decision_and_add_no_pull(server, mode):
    shop = server.create(feedback=mode)
    assert refusal(order(shop)) == (404, "unknown_decision")
    for arm in "ab":
        shop.recommend(visitor="ann", arms=[arm])
    assert [ok(order(shop)), ok(order(shop))] == [RECORDED, DUPLICATE]
    for event, value in (("first", 10), ("second", 10), ("third", 2.5)):
        assert [ok(order(shop, event_id=event, value=value)) for _ in "12"] == [RECORDED, DUPLICATE]
    assert refusal(order(shop, value=7)) == (409, "conflicting_reward")
    assert ok(order(shop, arm="a", value=1)) == RECORDED
    assert refusal(order(shop, arm="c")) == (404, "unknown_decision")
    assert shop.stats("decisions", "pulls", "successes", "value") == (2, 2, 2, 23.5)
    assert [row["value"] for row in shop.export("decisions")] == [1, 22.5]


def test_a_reward_for_a_page_needs_its_arm(sqlite_server):
    shop = sqlite_server.create()
    _, second = page(shop)
    assert refusal(order(shop)) == (422, "invalid_request")
    ok(order(shop, arm=second["arm"]))
    assert [row["reward"] for row in shop.export("decisions")] == [None, 1]


def test_an_id_that_is_used_for_another_visitor_is_refused(sqlite_server):
    shop, once = sqlite_server.create(), {"Idempotency-Key": "once"}
    ok(shop.post("/recommend", once, user="u", visitor="ann"))
    ok(order(shop, event_id="1"))
    assert refusal(shop.post("/recommend", once, user="u", visitor="bob"))[0] == 409
    assert refusal(order(shop, event_id="1", visitor="bob")) == (409, "event_id_reused")


def test_a_visitor_is_stored_as_a_keyed_digest_and_can_be_erased(server):
    def stored(shop):
        [table] = [line for line in shop.export("deployment") if line.get("table") == "decisions"]
        return [row[table["columns"].index("visitor")] for row in table["rows"]]

    shop, other = server.create(sticky_seconds=60), server.create()
    first, _ = (each.recommend(visitor="ann@example.com") for each in (shop, other))
    shop.recommend(visitor="bob")
    assert "ann@" not in str(shop.export("deployment"))
    assert stored(shop)[0] != stored(other)[0]
    for _ in range(2):
        assert shop.http.delete(shop.path + "/visitors/ann@example.com").status_code == 204
    assert [bool(digest) for digest in stored(shop)] == [False, True]
    assert refusal(order(shop, visitor="ann@example.com")) == (404, "unknown_decision")
    assert ok(shop.feedback(first, 1)) == RECORDED
    assert "ann@" not in server.log()
