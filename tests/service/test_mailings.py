"""`cancel`, `capacity` and `payload`."""

import json
import random
from collections import Counter

import pytest

from gbcore.learning.strategies import STRATEGIES
from tests.support.in_process import DAY, Clock, in_process
from tests.support.servers import ok, refusal, reward_of


def cancellation(decision):
    return {"decision_id": decision["decision_id"], "cancel": True}


@pytest.mark.parametrize("days", [0, 8], ids=["at once", "when it is overdue"])
@pytest.mark.parametrize("mode", ["explicit", "clicks"])
def test_a_cancelled_decision_counts_for_nothing(database, monkeypatch, mode, days):
    clock = Clock(monkeypatch, 1_800_000_001_000)
    with in_process(database) as service:
        shop = service.create(feedback=mode, holdout=0.5, strategy="imed-pooled", arms=["a"])
        untouched = shop.get("/explain", user="u")
        unseen = shop.decide(["u"] * 20)
        clock.now += days * DAY
        for status in ("cancelled", "duplicate"):
            results = ok(shop.post("/feedback/batch", items=list(map(cancellation, unseen))))
            assert results["results"] == [{"status": status}] * 20
        clock.now += 8 * DAY
        assert (shop.stats(), shop.counts(), shop.export("decisions")) == ((20, 0, 0, 0), {}, [])
        assert shop.get("/explain", user="u") == untouched
        lift = shop.get("/lift")
        assert lift["strategy"]["decisions"] == lift["holdout"]["decisions"] == 0
        assert refusal(shop.feedback(unseen[0], 1)) == (409, "decision_cancelled")
        ok(shop.feedback(seen := shop.recommend(), 0))
        assert refusal(shop.post("/feedback", **cancellation(seen))) == (409, "conflicting_reward")


def test_misses_that_are_cancelled_late_do_not_count_against_an_arm(new_database, monkeypatch):
    clock, chance = Clock(monkeypatch, 1_800_000_001_000), random.Random(0)
    with in_process(new_database("sqlite")) as service:
        shop, unseen = service.create(users=None, feedback="clicks", arms=["a", "b"]), []
        for _ in range(25):
            requests = [{"context": {"likes": chance.choice("ab")}} for _ in range(200)]
            made = ok(shop.post("/recommend/batch", requests=requests))["decisions"]
            clicks = [
                reward_of(each, 1)
                for each, request in zip(made[:100], requests, strict=False)
                if chance.random() < (0.1, 0.4)[each["arm"] == request["context"]["likes"]]
            ]
            clock.now += 1_000
            ok(shop.post("/feedback/batch", items=clicks + unseen))
            unseen = list(map(cancellation, made[100:]))
            clock.now += 60_000
        ok(shop.post("/feedback/batch", items=unseen))
        a, b = shop.get("/explain", **{"context.likes": "a"})["arms"]
        assert (a["estimate"], a["leads"]) == (pytest.approx(0.4, abs=0.07), True)
        assert (a["changed"], b["changed"]) == (None, None)


def test_a_cancelled_decision_does_not_stick(sqlite_server):
    shop = sqlite_server.create(sticky_seconds=60)
    ok(shop.post("/feedback", **cancellation(first := shop.recommend(visitor="ann"))))
    assert shop.recommend(visitor="ann")["decision_id"] != first["decision_id"]


@pytest.mark.parametrize(
    "fields",
    [
        {"decision_id": "0" * 48, "cancel": True, "reward": 0},
        {"decision_id": "0" * 48, "cancel": False},
        {"decision_id": "0" * 48, "reward": 0, "value": 5},
        {"decision_id": "0" * 48, "reward": 1, "value": -1},
        {"decision_id": "0" * 48, "reward": 1, "visitor": "ann"},
        {"visitor": "ann", "cancel": True},
        {"visitor": None, "arm": "a", "reward": 1},
        {"visitor": "ann", "reward": 1, "user": "u", "arm": "a"},
    ],
    ids=range(8),
)
def test_feedback_that_contradicts_itself_is_refused(sqlite_server, fields):
    assert refusal(sqlite_server.http.post("/feedback", json=fields)) == (422, "invalid_request")


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_no_user_gets_more_messages_than_its_capacity(sqlite_server, strategy):
    shop = sqlite_server.create(strategy=strategy, users=list("uvwx"))

    def send(count, headers=None, **fields):
        made = ok(shop.post("/next/batch", headers, count=count, **fields))["decisions"]
        for turn, each in enumerate(made):
            ok(shop.feedback(each, turn % 2))
        return Counter(each["user"] for each in made)

    for _ in range(2):
        assert send(50, {"Idempotency-Key": "1"}, capacity={"u": 3, "v": 20, "w": 0}) == {
            "u": 3,
            "v": 20,
        }
    assert send(8, capacity=dict.fromkeys("uvwx", 2)) == dict.fromkeys("uvwx", 2)
    assert send(4, capacity={"u": 9, "v": 9}, users=["v", "x"]) == {"v": 4}
    assert send(4, capacity={}) == {}
    assert refusal(shop.post("/next/batch", count=1, capacity={"z": 1})) == (404, "unknown_user")
    assert shop.stats("decisions") == (35,)


def test_an_arms_payload_comes_back_in_its_decisions(server):
    payloads = {"a": {"title": "Süß\0", "price": 9.5, "tags": [None]}, "b": False}
    shop = server.create(details={arm: {"payload": each} for arm, each in payloads.items()})

    def found():
        page = ok(shop.post("/rank", user="u", count=3))["decisions"]
        return {each["arm"]: each["payload"] for each in page if "payload" in each}

    assert found() == payloads
    assert ok(shop.post("/next", arms=["b"]))["payload"] is False
    ok(shop.patch("/arms", details={"a": {"payload": None}, "c": {"payload": "x" * 8190}}))
    assert found() == {"b": False, "c": "x" * 8190}
    for refused in (json.dumps("x" * 8191), "NaN", "[" * 150 + "]" * 150):
        body = f'{{"details": {{"c": {{"payload": {refused}}}}}}}'
        assert refusal(shop.http.patch(shop.path + "/arms", content=body))[0] == 422
