"""A retired arm keeps its counts and costs nothing, until it is purged."""

import pytest

from service import limits
from tests.support.in_process import in_process
from tests.support.servers import ok, refusal

both_kinds = pytest.mark.parametrize("strategy", ["imed-pooled", "imed-gs-star"])
HISTORY = [["u", "a", 1000, 500], ["u", "b", 1000, 100], ["v", "c", 10, 1]]


@both_kinds
def test_an_arm_that_returns_has_all_that_it_earned_meanwhile(server, strategy):
    shop = server.create(strategy=strategy)
    shop.add_counts(HISTORY)
    made = shop.recommend(arms=["a"])
    ok(shop.patch("/arms", retire=["a"]))
    assert shop.recommend(arms=["a", "b"])["arm"] == "b"
    ok(shop.feedback(made, 1))
    ok(shop.post("/feedback", user="u", arm="a", reward=0))
    shop.add_counts([["u", "a", 10, 5]])
    retired = shop.get("/explain", user="u")["arms"][0]
    assert (retired["retired"], retired["pulls"], retired["successes"]) == (True, 1012, 506)
    ok(shop.patch("/arms", add=["a"]))
    back = shop.get("/explain", user="u")["arms"][0]
    assert (back["leads"], back["pulls"], back["successes"]) == (True, 1012, 506)
    assert back["estimate"] == pytest.approx(0.5, abs=0.01)


def test_an_arm_that_returns_is_still_known_to_be_broken(server):
    shop = server.create(strategy="imed-pooled", arms=["a", "b"], users=["u"])
    shop.add_counts([["u", "a", 5000, 2500], ["u", "b", 5000, 1250]])
    pulls = [("a", 0), ("a", 0), ("b", 0), ("b", 0), ("b", 0), ("b", 1)] * 50
    for _ in range(3):
        items = [{"user": "u", "arm": arm, "reward": reward} for arm, reward in pulls]
        ok(shop.post("/feedback/batch", items=items))
    ok(shop.patch("/arms", retire=["a"]))
    ok(shop.post("/feedback", user="u", arm="a", reward=0))
    ok(shop.patch("/arms", add=["a"]))
    broken = shop.get("/explain", user="u")["arms"][0]
    assert broken["estimate"] < 0.05 < 0.45 < broken["mean"]


@both_kinds
def test_a_purged_arm_is_forgotten_and_its_name_is_free(server, strategy):
    shop = server.create(strategy=strategy)
    shop.add_counts(HISTORY)
    made = shop.recommend(arms=["a"])
    assert refusal(shop.patch("/arms", purge=["a"])) == (422, "arm_not_retired")
    assert refusal(shop.patch("/arms", retire=["a"], purge=["z"]))[1] == "unknown_arm"
    assert shop.get()["arms"] == ["a", "b", "c"]

    assert ok(shop.patch("/arms", retire=["a"], purge=["a"]))["retired_arms"] == []
    assert shop.stats("pulls", "successes", "pending") == (1010, 101, 0)
    ok(shop.patch("/arms", add=["a"]))
    assert refusal(shop.feedback(made, 1)) == (404, "unknown_decision")
    assert set(shop.counts()) == {("u", "b"), ("v", "c")}
    assert shop.export("decisions") == []

    archive = server.http.get(shop.path + "/export?what=deployment").content
    ok(server.http.post(f"/restore?deployment={shop.name}-copy", content=archive))
    assert ok(server.http.get(f"{shop.path}-copy/stats")) == shop.get("/stats")


def test_retired_arms_count_against_their_own_limit_alone(new_database, monkeypatch):
    monkeypatch.setattr(limits, "ARMS", 4)
    monkeypatch.setattr(limits, "PAIRS", 8)
    monkeypatch.setattr(limits, "RETIRED_ARMS", 10)
    with in_process(new_database("sqlite")) as service:
        shop = service.create(arms=["a", "b", "c", "0"])
        for day in range(10):
            ok(shop.patch("/arms", add=[day + 1], retire=[day]))
        refused = shop.patch("/arms", add=[11], retire=[10])
        assert refusal(refused) == (422, "limit_exceeded")
        assert "`purge`" in refused.json()["detail"]
        ok(shop.patch("/arms", add=[11], retire=[10], purge=[0]))
        assert shop.recommend(arms=["5", "11"])["arm"] == "11"
