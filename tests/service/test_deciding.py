import random
from collections import Counter

import pytest

from tests.support.servers import ok, refusal


def test_a_decision_has_the_fields_of_the_contract(server):
    shop = server.create()
    response = server.http.get("/recommend", params={"deployment": shop.name, "user": "u"})
    decision = ok(response)
    assert decision.keys() == {"decision_id", "deployment", "user", "arm", "reason"}
    assert (decision["deployment"], decision["user"]) == (shop.name, "u")
    assert response.headers["cache-control"] == "no-store"
    assert shop.stats() == (1, 0, 0, 1)


def test_head_decides_nothing(sqlite_server):
    shop = sqlite_server.create()
    response = shop.http.head("/recommend", params={"deployment": shop.name, "user": "u"})
    assert (response.status_code, response.headers["allow"]) == (405, "GET, POST")
    assert shop.stats("decisions") == (0,)


@pytest.mark.parametrize("strategy", ["imed-gs-star", "imed-gs", "imed", "imed-pooled"])
def test_a_burst_without_feedback_spreads_over_the_arms(sqlite_server, strategy):
    shop = sqlite_server.create(strategy=strategy)
    shown = Counter(decision["arm"] for decision in shop.decide(["u"] * 60))
    assert min(shown[arm] for arm in "abc") >= 15


def test_a_batch_is_all_or_none(server):
    shop = server.create()
    assert refusal(shop.post("/recommend/batch", users=["u", "nobody"])) == (404, "unknown_user")
    assert shop.stats("decisions") == (0,)
    assert [decision["user"] for decision in shop.decide(["v", "u", "v"])] == ["v", "u", "v"]


@pytest.mark.parametrize("arms", [["a"], ["a", "b"]])
@pytest.mark.parametrize("users", [["u"], ["u", "v"]])
@pytest.mark.parametrize("reward", [0, 1])
def test_the_smallest_deployments_and_constant_rewards(sqlite_server, arms, users, reward):
    shop = sqlite_server.create(arms=arms, users=users)
    for _ in range(4):
        assert "nan" not in str(shop.get("/explain", user="u")["arms"]).lower()
        for decision in (shop.recommend(), ok(shop.post("/next"))):
            ok(shop.feedback(decision, reward))
    assert shop.stats() == (8, 8, 8 * reward, 0)


def test_no_way_of_writing_a_list_in_a_query_is_silently_ignored(sqlite_server):
    shop = sqlite_server.create()
    visit = f"/recommend?deployment={shop.name}&user=u"
    for _ in range(4):
        assert ok(shop.http.get(f"{visit}&exclude[]=a&exclude[1]=b"))["arm"] == "c"
    for joined in ("a,b", "gone,a", "a,", "gone, b", '["a"]'):
        assert refusal(shop.http.get(f"{visit}&exclude={joined}")) == (422, "invalid_request")
    ok(shop.http.get(f"{visit}&exclude=shoes, in blue"))
    shop.recommend(exclude=["a, in blue"])


def test_filters_hold_on_every_deciding_route(sqlite_server):
    shop = sqlite_server.create()
    filters = {"arms": ["a", "b", "b"], "exclude": ["a", "a", "never heard of"]}
    query = {"deployment": shop.name, "user": "u", **filters}
    decisions = [
        *(ok(shop.http.get(route, params=query)) for route in ("/recommend", "/next")),
        shop.recommend(**filters),
        *shop.decide(["u", "v"], **filters),
        *ok(shop.post("/next/batch", count=3, **filters))["decisions"],
        *ok(shop.post("/rank", user="u", count=3, **filters))["decisions"],
    ]
    assert [decision["arm"] for decision in decisions] == ["b"] * 9


def test_next_keeps_to_the_users_who_are_available(sqlite_server):
    shop = sqlite_server.create()
    decisions = ok(shop.post("/next/batch", count=10, users=["v"]))["decisions"]
    assert {decision["user"] for decision in decisions} == {"v"}


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({"arms": []}, (422, "no_eligible_arm")),
        ({"exclude": ["a", "b", "c"]}, (422, "no_eligible_arm")),
        ({"arms": ["z"]}, (422, "unknown_arm")),
        ({"users": []}, (422, "no_available_user")),
        ({"users": ["z"]}, (404, "unknown_user")),
    ],
)
def test_an_empty_choice_is_refused(sqlite_server, filters, expected):
    shop = sqlite_server.create()
    assert refusal(shop.post("/next", **filters)) == expected
    assert shop.stats("decisions") == (0,)


def test_rank_gives_distinct_arms_best_first(server):
    shop = server.create()
    counts = [["u", "a", 1000, 100], ["u", "b", 1000, 900], ["u", "c", 2, 1]]
    shop.add_counts(counts)
    slate = ok(shop.post("/rank", user="u", count=5))["decisions"]
    assert [decision["arm"] for decision in slate] == ["b", "c", "a"]
    assert [ok(shop.feedback(decision, 0))["status"] for decision in slate] == ["recorded"] * 3


def test_an_idempotency_key_repeats_the_answer(server):
    shop, key = server.create(), {"Idempotency-Key": "order 17"}
    first = ok(shop.post("/recommend/batch", key, users=["u", "v", "u"]))
    assert ok(shop.post("/recommend/batch", key, users=["u", "v", "u"])) == first
    other = shop.post("/recommend/batch", key, users=["u"])
    assert refusal(other) == (409, "idempotency_key_reused")
    assert shop.stats("decisions") == (3,)


def test_a_refused_request_does_not_use_up_its_idempotency_key(sqlite_server):
    shop, key = sqlite_server.create(), {"Idempotency-Key": "k"}
    assert refusal(shop.post("/recommend", key, user="w")) == (404, "unknown_user")
    ok(shop.patch("/users", add=["w"]))
    assert ok(shop.post("/recommend", key, user="w"))["user"] == "w"


def test_names_are_compared_exactly_in_any_script(server):
    names = ["7", "007", "é", "e\u0301", "É", "用户", "😀" * 256, " u", 'a"b\\c,{}', "%s :x\n"]
    shop = server.create(users=names, arms=names)
    assert [decision["user"] for decision in shop.decide([7, *names[1:]])] == names
    ok(shop.patch("/users", add=["spare"]))
    assert ok(shop.patch("/users", remove=["spare"]))["users"] == names  # read from storage anew
    assert shop.get()["arms"] == names


def test_a_replayed_row_that_does_not_match_leaves_no_trace(server):
    graph = {"edges": [["u", "v", 0.05]]}
    offered, spared = server.create(graph=graph), server.create(graph=graph)
    chance, rates = random.Random(0), {"a": 0.8, "b": 0.4, "c": 0.3}
    arms = chance.choices("abc", k=900)
    rows = [[chance.choice("uv"), arm, int(chance.random() < rates[arm])] for arm in arms]
    matched = ok(server.http.post(offered.path + "/replay", json={"rows": rows}))["matched"]
    assert 100 < len(matched) < 600
    again = ok(server.http.post(spared.path + "/replay", json={"rows": [rows[n] for n in matched]}))
    assert again["matched"] == list(range(len(matched)))
    assert offered.get("/stats") == spared.get("/stats")
    assert offered.stats("lp_solves") > (0,)
    following = [
        [(decision["arm"], decision["reason"]) for decision in shop.decide(["u", "v"] * 50)]
        for shop in (offered, spared)
    ]
    assert following[0] == following[1]
