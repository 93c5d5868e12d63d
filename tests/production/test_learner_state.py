"""What imed-pooled learns of change and slots is as durable as the counts."""

import random

import pytest
from sqlalchemy import func, select

from gbcore.pooled import model, window
from gbcore.pooled.parameters import Parameters
from gbcore.pooled.strategy import ImedPooled
from service.store import tables
from tests.support.in_process import in_process, opened
from tests.support.servers import Deployment, Server, ok, reward_of

USERS = ["u", "v", "w"]
SEEN = (1, 0.5, 0.25)
FIELDS = {"arms": list("abcde"), "users": USERS, "graph": {"edges": [["u", "v", 0.05]]}}


def news_day(shop_at, turns):
    """`shop_at(turn)` is where a turn's requests go. The leader breaks, and articles turn over."""
    decided = []
    for turn in turns:
        shop, chance = shop_at(turn), random.Random(turn)
        rates = {"a": 0.6 * (turn < 50), "b": 0.4, "c": 0.3, "d": 0.2, "e": 0.1, "f": 0.5}
        if turn == 30:
            ok(shop.patch("/arms", add=["f"], retire=["e"]))
        made = shop.decide(chance.choices(USERS, k=40))
        for user in USERS:
            made += ok(shop.post("/rank", user=user, count=3))["decisions"]
        items = [
            reward_of(each, int(chance.random() < rates[each["arm"]] * SEEN[slot - 1]))
            for each in made
            for slot in [each.get("slot", 1)]
        ]
        ok(shop.post("/feedback/batch", items=items))
        decided += [(each["arm"], each["reason"], each.get("slot")) for each in made]
    return decided


def estimates(shop):
    return [[arm["estimate"] for arm in shop.get("/explain", user=each)["arms"]] for each in USERS]


def test_replicas_a_kill_and_an_archive_decide_as_one_unbroken_process(database):
    with Server(database) as one, Server(database) as other:
        unbroken, shared = (one.create(**FIELDS, strategy="imed-pooled") for _ in range(2))
        replicas = [shared, Deployment(other, shared.name)]
        expected = news_day(lambda _: unbroken, range(100))
        assert [change["arm"] for change in unbroken.get("/diagnostics")["changed"]] == ["a"]

        found = news_day(lambda turn: replicas[turn // 3 % 2], range(45))
        one.restart()
        found += news_day(lambda turn: replicas[turn % 2], range(45, 75))
        archive = other.http.get(shared.path + "/export?what=deployment").content
        ok(one.http.post("/restore?deployment=restored", content=archive))
        restored = Deployment(one, "restored")
        found += news_day(lambda _: restored, range(75, 100))
        assert found == expected
        assert estimates(restored) == estimates(unbroken)


def test_the_stored_state_does_not_grow_with_traffic(new_database, monkeypatch):
    monkeypatch.setattr(ImedPooled, "parameters", Parameters(window=1_000))
    for module in (model, window):
        monkeypatch.setattr(module, "MOST_ROWS", 2_000)
    address, sizes = new_database("sqlite"), []
    with in_process(address) as server, opened(address) as store:
        shop = server.create(**FIELDS, strategy="imed-pooled")
        for turns in (range(60), range(60, 200)):
            news_day(lambda _: shop, turns)
            with store.snapshot() as connection:
                size = func.sum(func.length(tables.learner_state.c.value))
                sizes.append(connection.scalar(select(size)))
    assert sizes[1] < 1.5 * sizes[0]


def test_editing_a_payload_writes_none_of_the_learners_state(database):
    def state():
        with store.snapshot() as connection:
            return [
                set(connection.execute(select(it))) for it in (tables.learner_state, tables.counts)
            ]

    with in_process(database) as server, opened(database) as store:
        details = {
            arm: {"attributes": {"topic": topic}} for arm, topic in zip("abc", "xxy", strict=True)
        }
        shop = server.create(**FIELDS, details=details)
        news_day(lambda _: shop, range(3))
        before = state()
        ok(shop.patch("/arms", details={"a": {"payload": {"title": "New"}}}))
        assert state() == before
        assert shop.recommend("u", arms=["a"])["payload"] == {"title": "New"}


def test_values_outlive_a_change_of_strategy(database):
    with in_process(database) as server:
        shop = server.create(arms=["a", "b"], users=["u"], strategy="imed")
        items = [
            {"user": "u", "arm": arm, "reward": 1, "value": value}
            for arm, value in (("a", 5), ("b", 50))
        ]
        ok(shop.post("/feedback/batch", items=items * 50))
        ok(shop.patch(strategy="imed-pooled", goal="value"))
        worth = [arm["success_value"] for arm in shop.get("/explain", user="u")["arms"]]
        assert worth == pytest.approx([5, 50], rel=0.15)


def test_every_replica_follows_a_change_of_strategy_and_a_removal(database):
    with Server(database) as one, Server(database) as other:
        shop = one.create(**FIELDS | {"users": ["gone", *USERS]}, strategy="imed-pooled")
        replica = Deployment(other, shop.name)
        news_day(lambda turn: (shop, replica)[turn % 2], range(70))
        ok(shop.post("/feedback", user="gone", arm="b", reward=1))
        before = estimates(replica)
        ok(shop.patch("/users", remove=["gone"]))
        assert estimates(shop) == estimates(replica) != before
        assert estimates(shop)[0][0] < 0.1  # what was learnt of the broken leader stays

        for strategy in ("imed", "imed-pooled"):
            ok(shop.patch(strategy=strategy))
            assert estimates(shop) == estimates(replica)
        assert estimates(shop)[0][0] > 0.3  # a strategy starts from the plain counts
