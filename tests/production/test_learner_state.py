"""What imed-pooled learns of change and slots is as durable as the counts."""

import random

from sqlalchemy import func, select

from service.store import tables
from tests.support.in_process import opened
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


def test_the_stored_state_does_not_grow_with_traffic(new_database):
    address, sizes = new_database("sqlite"), []
    with Server(address) as server, opened(address) as store:
        shop = server.create(**FIELDS, strategy="imed-pooled")
        for turns in (range(100), range(100, 400)):
            news_day(lambda _: shop, turns)
            with store.snapshot() as connection:
                size = func.sum(func.length(tables.learner_state.c.value))
                sizes.append(connection.scalar(select(size)))
    assert sizes[1] < 1.5 * sizes[0]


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
