from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.servers import ok, refusal, reward_of, wait_until


@pytest.mark.parametrize("reward", [0, 1, False, True])
def test_a_reward_counts_once(server, reward):
    shop = server.create()
    decision = shop.recommend()
    assert ok(shop.feedback(decision, reward)) == {"status": "recorded"}
    assert ok(shop.feedback(decision, int(reward))) == {"status": "duplicate"}
    assert refusal(shop.feedback(decision, 1 - reward)) == (409, "conflicting_reward")
    assert shop.stats() == (1, 1, int(reward), 0)


def test_the_same_reward_from_many_callers_at_once(server):
    shop = server.create()
    decision = shop.recommend()
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: ok(shop.feedback(decision, 1))["status"], range(24)))
    assert answers.count("recorded") == 1
    assert shop.stats() == (1, 1, 1, 0)


def test_each_item_of_a_batch_stands_alone(server):
    shop, other = server.create(), server.create()
    here, there = shop.recommend(), other.recommend()
    pull = {"deployment": shop.name, "user": "v", "arm": "a", "reward": 1, "event_id": "e"}
    cases = [
        (reward_of(here, 1), "recorded"),
        (reward_of(here, 1), "duplicate"),
        (reward_of(here, 0), "conflicting_reward"),
        (reward_of(there, 2), "invalid_request"),
        ("nonsense", "invalid_request"),
        (reward_of(there, 0), "recorded"),
        ({"decision_id": "made up", "reward": 1}, "unknown_decision"),
        (pull, "recorded"),
        (pull, "duplicate"),
        (pull | {"arm": "b"}, "event_id_reused"),
        (pull | {"deployment": "gone"}, "unknown_deployment"),
        (pull | {"user": "w", "event_id": "f"}, "unknown_user"),
    ]
    answer = ok(server.http.post("/feedback/batch", json={"items": [item for item, _ in cases]}))
    outcomes = [result.get("code", result["status"]) for result in answer["results"]]
    assert outcomes == [expected for _, expected in cases]
    assert (shop.stats(), other.stats()) == ((1, 2, 2, 0), (1, 1, 0, 0))


def test_an_id_cannot_be_made_from_another(server):
    shop = server.create()
    first, second = (decision["decision_id"] for decision in shop.decide(["u", "u"]))
    forged = {"decision_id": second[:24] + first[24:]}
    assert refusal(shop.feedback(forged, 1)) == (404, "unknown_decision")


def test_a_pull_without_an_event_id_counts_each_time(server):
    shop = server.create()
    for _ in range(2):
        assert ok(shop.post("/feedback", user="u", arm="a", reward=0)) == {"status": "recorded"}
    assert shop.counts() == {("u", "a"): (2, 0, 0)}


def test_clicks_mode_counts_a_zero_until_told_otherwise(server):
    shop = server.create(feedback="clicks")
    clicked, ignored, _ = shop.decide(["u"] * 3)
    assert shop.stats() == (3, 3, 0, 0)
    assert ok(shop.feedback(clicked, 1)) == ok(shop.feedback(ignored, 0)) == {"status": "recorded"}
    assert ok(shop.feedback(clicked, 1)) == {"status": "duplicate"}
    assert shop.stats() == (3, 3, 1, 0)


def test_a_decision_is_settled_by_the_mode_that_it_was_made_in(server):
    shop = server.create()
    explicit = shop.recommend()
    ok(shop.patch(feedback="clicks"))
    provisional = shop.recommend()
    ok(shop.feedback(explicit, 1))
    ok(shop.patch(feedback="explicit"))
    ok(shop.feedback(provisional, 1))
    assert shop.stats() == (2, 2, 2, 0)


def test_an_open_decision_expires_but_its_late_reward_counts(server):
    shop = server.create()
    late, prompt = shop.decide(["u", "v"])
    ok(shop.feedback(prompt, 0))
    ok(shop.patch(reward_window_seconds=0.2))
    wait_until(lambda: shop.stats() == (2, 1, 0, 0))
    ok(shop.patch(reward_window_seconds=3600))
    shop.recommend("u", arms=[late["arm"]])
    assert ok(shop.feedback(late, 1)) == {"status": "recorded"}
    assert shop.stats() == (3, 2, 1, 1)


def test_a_backlog_larger_than_one_step_expires(sqlite_server):
    shop = sqlite_server.create(strategy="imed")
    for _ in range(3):
        shop.decide(["u"] * 7000)
    ok(shop.patch(reward_window_seconds=0.01))
    wait_until(lambda: shop.counts() == {})
