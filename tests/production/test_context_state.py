"""What imed-pooled learns from context is as durable as the counts."""

import random

from gbcore.pooled import model, window
from gbcore.pooled.parameters import Parameters
from gbcore.pooled.strategy import ImedPooled
from tests.support.in_process import DAY, Clock, in_process
from tests.support.servers import Deployment, Server, ok, reward_of

TOPICS = {"a": "sport", "b": "sport", "c": "food", "d": "food", "e": "sport"}
LIKES = {"de": "sport", "fr": "food", "us": "food"}


def details(arms):
    return {arm: {"attributes": {"topic": TOPICS[arm]}} for arm in arms}


FIELDS = {
    "arms": list("abcd"),
    "details": details("abcd"),
    "users": ["gone", "u", "v"],
    "graph": {"edges": [["u", "v", 0.05]]},
    "unknown_users": "anonymous",
    "goal": "value",
}


def day(shop_at, turns):
    """`shop_at(turn)` is where a turn's requests go. Arms, users and attributes come and go."""
    decided = []
    for turn in turns:
        shop, chance = shop_at(turn), random.Random(turn)
        if turn == 20:
            ok(shop.patch("/arms", add=["e"], retire=["a"], details=details("e")))
        if turn == 26:
            ok(shop.patch("/users", remove=["gone"]))
        if turn == 40:
            rows = [["u", "b", 50, 30, {"country": "de"}], [None, "c", 50, 2, None]]
            ok(shop.http.post(shop.path + "/import", json={"counts_by_context": rows}))
        requests = [
            {
                "user": chance.choice(["gone", "u", "v", None]),
                "context": {
                    "country": chance.choice(list(LIKES)),
                    "age": chance.choice([chance.expovariate(1), None]),
                    f"tag {turn // 12}": f"t{chance.randrange(400)}",
                },
            }
            for _ in range(30)
        ]
        made = ok(shop.post("/recommend/batch", requests=requests))["decisions"]
        made += ok(shop.post("/rank", count=2, **requests[0]))["decisions"]
        items = []
        for each, request in zip(made, requests + requests[:1] * 2, strict=True):
            liked = TOPICS[each["arm"]] == LIKES[request["context"]["country"]]
            items.append(reward_of(each, chance.random() < (0.1, 0.5)[liked] / each.get("slot", 1)))
            if items[-1]["reward"]:
                items[-1]["value"] = chance.expovariate(0.1 if liked else 0.2)
        for part in (items[:3], items[3:]):
            ok(shop_at(turn + 1).post("/feedback/batch", items=part))
        decided += [(each["arm"], each["reason"]) for each in made]
    return decided


def knowledge(shop):
    asked = [{"user": "u", "context.country": country, "context.age": 1} for country in LIKES]
    return [shop.get("/explain", **each)["arms"] for each in asked], shop.get("/attributes")


def compare_with_one_process(one, other, interrupt):
    unbroken, shared = (one.create(**FIELDS) for _ in range(2))
    replicas = [shared, Deployment(other, shared.name)]
    expected = day(lambda _: unbroken, range(60))
    assert unbroken.get("/attributes")["attributes"][0]["effect"] == "best_arm"

    found = day(lambda turn: replicas[turn // 3 % 2], range(15))
    interrupt()
    found += day(lambda turn: replicas[turn // 2 % 2], range(15, 50))
    archive = other.http.get(shared.path + "/export?what=deployment").content
    ok(one.http.post("/restore?deployment=restored", content=archive))
    restored = Deployment(one, "restored")
    found += day(lambda _: restored, range(50, 60))
    assert found == expected
    assert knowledge(restored) == knowledge(unbroken)
    return restored


def test_replicas_a_kill_and_an_archive_decide_as_one_unbroken_process(database):
    with Server(database) as one, Server(database) as other:
        compare_with_one_process(one, other, one.restart)


def test_they_still_do_once_old_rewards_are_summarised_and_overwritten(new_database, monkeypatch):
    monkeypatch.setattr(ImedPooled, "parameters", Parameters(window=200))
    for module in (model, window):
        monkeypatch.setattr(module, "MOST_ROWS", 320)
    address = new_database("sqlite")
    with in_process(address) as one, in_process(address) as other:
        restored = compare_with_one_process(one, other, lambda: None)
        assert str(restored.export("deployment")).count("rate rewards") <= 41


def test_pruning_erases_a_decisions_context(database, monkeypatch):
    clock = Clock(monkeypatch, 1_800_000_001_000)
    with in_process(database) as service:
        shop = service.create(users=None)
        ok(shop.feedback(shop.recommend(None, context={"street": "Lindenweg"}), 1))
        assert "Lindenweg" in str(shop.export("deployment"))
        clock.now += 31 * DAY
        service.keep_house()
        assert "Lindenweg" not in str(shop.export("deployment"))
