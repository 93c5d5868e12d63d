"""Visitors who have no name, or an unknown one, are served and not stored."""

import pytest

from service import limits
from tests.support.in_process import in_process
from tests.support.servers import ok, refusal


def test_arms_are_enough_to_create_a_deployment(database):
    with in_process(database) as service:
        made = ok(service.http.post("/deployments", json={"arms": ["a", "b"]}))
        assert (made["name"], made["strategy"]) == ("default", "imed-pooled")
        assert made["unknown_users"] == "anonymous"
        assert ok(service.http.get("/recommend"))["user"] is None


def test_strangers_are_counted_together_and_their_names_are_not_kept(server):
    shop = server.create(unknown_users="anonymous", arms=["a"])
    once = {"Idempotency-Key": "once"}
    first = ok(shop.post("/recommend", once, user="stranger"))
    assert first["user"] == "stranger"
    assert ok(shop.post("/recommend", once, user="stranger")) == first
    ok(shop.feedback(first, 1))
    ok(shop.feedback(shop.recommend(None), 0))
    ok(shop.post("/feedback", user="another stranger", arm="a", reward=1))
    shop.recommend("u")
    assert shop.counts() == {(None, "a"): (3, 2, 0), ("u", "a"): (0, 0, 1)}
    assert "stranger" not in str(shop.export("deployment"))
    assert (shop.get()["users"], shop.get()["user_count"]) == (["u", "v"], 2)
    assert shop.get("/graph")["users"] == ["u", "v"]
    assert shop.get("/explain", user="stranger")["arms"][0]["pulls"] == 3


@pytest.mark.parametrize("strategy", ["imed", "imed-gs", "imed-gs-star", "imed-pooled"])
def test_a_campaign_never_contacts_the_anonymous(sqlite_server, strategy):
    shop = sqlite_server.create(unknown_users="anonymous", strategy=strategy)
    shop.recommend(None)
    ok(shop.http.put(shop.path + "/graph", json={"matrix": [[0, 0.1], [0.1, 0]]}))
    chosen = []
    for turn in range(60):
        chosen.append(ok(shop.post("/next")))
        ok(shop.feedback(chosen[-1], turn % 2))
    assert {each["user"] for each in chosen} == {"u", "v"}
    ok(shop.patch("/users", remove=["u", "v"]))
    assert refusal(shop.post("/next")) == (422, "no_available_user")


@pytest.mark.parametrize("rule", ["reject", "add"])
def test_a_forgotten_user_is_refused_unless_visitors_may_be_anonymous(sqlite_server, rule):
    shop = sqlite_server.create(unknown_users=rule)
    for response in (shop.post("/recommend"), shop.post("/feedback", arm="a", reward=1)):
        assert refusal(response) == (422, "invalid_request")
        assert '"anonymous"' in response.json()["detail"]
    assert shop.stats() == (0, 0, 0, 0)


def test_a_full_deployment_serves_a_stranger_without_adding_it(new_database, monkeypatch):
    monkeypatch.setattr(limits, "USERS", 3)
    with in_process(new_database("sqlite")) as service:
        shop = service.create(unknown_users="add", arms=["a"])
        assert [each["user"] for each in shop.decide(["w", "x", "y"])] == ["w", "x", "y"]
        assert shop.get()["users"] == ["u", "v", "w"]
        assert shop.counts() == {("w", "a"): (0, 0, 1), (None, "a"): (0, 0, 2)}
