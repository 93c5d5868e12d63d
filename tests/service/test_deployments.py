import pytest

from tests.support.servers import Deployment, ok, refusal


def test_create_list_read_and_delete(server):
    shop = server.create(holdout=0.25, seed=2**63 - 1)
    described = shop.get()
    assert (described["arms"], described["users"]) == (["a", "b", "c"], ["u", "v"])
    assert (described["strategy"], described["feedback"]) == ("imed-gs-star", "explicit")
    assert (described["holdout"], described["seed"]) == (0.25, 2**63 - 1)
    assert shop.name in [
        each["name"] for each in ok(server.http.get("/deployments"))["deployments"]
    ]
    again = server.http.post("/deployments", json={"name": shop.name, "arms": [1], "users": [1]})
    assert refusal(again) == (409, "deployment_exists")
    decision = shop.recommend()
    assert server.http.delete(shop.path).status_code == 204
    assert refusal(server.http.get(shop.path)) == (404, "unknown_deployment")
    assert refusal(shop.feedback(decision, 1)) == (404, "unknown_decision")
    reborn = server.create(name=shop.name)
    reborn.recommend()
    assert refusal(reborn.feedback(decision, 1)) == (404, "unknown_decision")
    assert reborn.stats() == (1, 0, 0, 1)


def test_the_graph_is_closed_under_shortest_paths(server):
    matrix = [[0, 0.1, 0.9], [0.1, 0, 0], [0.9, 0, 0]]
    shop = server.create(users=["u", "v", "w"], graph={"matrix": matrix})
    assert shop.get()["shortened_distances"] == 1
    assert shop.get("/graph")["edges"] == [["u", "v", 0.1], ["u", "w", 0.1], ["v", "w", 0]]


@pytest.mark.parametrize(
    ("graph", "named"),
    [
        ('{"matrix": [[0, -0.1], [-0.1, 0]]}', "'u' and 'v'"),
        ('{"matrix": [[0, 1e999], [1e999, 0]]}', "'u' and 'v'"),
        ('{"matrix": [[0, 0.1], [0.2, 0]]}', "'u' and 'v'"),
        ('{"matrix": [[0, 0.1], [0.1]]}', "'v'"),
        ('{"matrix": [[1, 0.9], [0.9, 1]]}', "1 - similarity"),
        ('{"edges": [["u", "v", NaN]]}', "'u' and 'v'"),
        ('{"edges": [["u", "x", 0.1]]}', "'x'"),
        ('{"features": {"u": [1], "v": [1, 2]}}', "'v'"),
        ('{"edges": [], "matrix": []}', "exactly one"),
    ],
)
def test_a_bad_graph_is_refused_with_its_cause(sqlite_server, graph, named):
    body = f'{{"name": "bad", "arms": ["a"], "users": ["u", "v"], "graph": {graph}}}'
    response = sqlite_server.http.post("/deployments", content=body)
    assert refusal(response)[0] == 422
    assert named in response.json()["detail"]


def test_explain_shows_each_arm_and_decides_nothing(server):
    shop = server.create()
    for arm, reward in (("a", 1), ("a", 1), ("b", 0)):
        ok(shop.post("/feedback", user="u", arm=arm, reward=reward))
    a, b, c = shop.get("/explain", user="u")["arms"]
    assert (a["pulls"], a["mean"], a["leads"]) == (2, 1, True)
    assert (a["index"], b["index"], c["index"]) == (pytest.approx(0.693147), "inf", 0)
    assert shop.get("/explain", user="v")["arms"][0]["index"] == "-inf"
    assert shop.stats("decisions") == (0,)


def test_changing_the_strategy_keeps_counts_and_other_settings(server):
    shop = server.create(feedback="clicks", holdout=0.1)
    ok(shop.feedback(shop.recommend(), 1))
    before = shop.counts()
    changed = ok(shop.patch(strategy="imed-pooled"))
    assert [changed[name] for name in ("strategy", "feedback", "holdout")] == [
        "imed-pooled", "clicks", 0.1,
    ]  # fmt: skip
    assert shop.get("/explain", user="u")["strategy"] == "imed-pooled"
    assert shop.counts() == before
    assert refusal(shop.patch(strategy="best")) == (422, "invalid_request")


def test_a_retired_arm_is_not_served_but_keeps_its_counts(server):
    shop = server.create()
    decision = shop.recommend(arms=["b"])
    assert ok(shop.patch("/arms", add=["d"], retire=["b"]))["retired_arms"] == ["b"]
    assert {each["arm"] for each in shop.decide(["v"] * 20)} == {"a", "c", "d"}
    assert refusal(shop.post("/recommend", user="u", arms=["b"])) == (422, "no_eligible_arm")
    ok(shop.feedback(decision, 1))
    assert ok(shop.patch("/arms", add=["b"]))["arms"] == ["a", "b", "c", "d"]
    assert shop.counts()["u", "b"] == (1, 1, 0)


def test_a_change_that_is_refused_changes_nothing(server):
    shop = server.create()
    before = shop.get()
    assert refusal(shop.patch("/arms", add=["d"], retire=["z"])) == (422, "unknown_arm")
    assert refusal(shop.patch("/users", add=["w"], remove=["z"])) == (404, "unknown_user")
    assert refusal(shop.patch("/users", add=["w"], edges=[["w", "u", 2]])) == (422, "invalid_graph")
    assert refusal(shop.patch("/users", add=["u"], remove=["u"])) == (422, "invalid_request")
    assert shop.get() == before


def test_removing_a_user_erases_them_and_shifts_nobody(server):
    edges = [["u", "secret", 0.1], ["secret", "w", 0.2]]
    shop = server.create(users=["u", "secret", "w"], graph={"edges": edges})
    theirs, others = shop.decide(["secret", "w"])
    assert ok(shop.patch("/users", remove=["secret"]))["users"] == ["u", "w"]
    assert shop.get("/graph")["edges"] == [["u", "w", 0.3]]
    archive = shop.export("deployment")
    assert "secret" not in str(archive)
    assert theirs["decision_id"][24:] not in str(archive)
    ok(shop.patch("/users", add=["secret"]))
    assert refusal(shop.feedback(theirs, 1)) == (404, "unknown_decision")
    ok(shop.feedback(others, 1))
    assert shop.counts() == {("w", others["arm"]): (1, 1, 0)}
    assert shop.stats() == (2, 1, 1, 0)


def test_a_first_visit_creates_the_user_where_that_is_allowed(server):
    shop = server.create(users=[], unknown_users="add")
    assert refusal(shop.post("/next")) == (422, "no_available_user")
    assert refusal(shop.post("/recommend", user="typo", arms=[])) == (422, "no_eligible_arm")
    shop.decide(["x", "y", "x"])
    ok(shop.post("/feedback", user="z", arm="a", reward=1))
    assert shop.get()["users"] == ["x", "y", "z"]


@pytest.mark.parametrize(
    "body",
    [
        {"matrix": [[0, 0.2, 1], [0.2, 0, 1], [1, 1, 0]]},
        {"users": ["w", "v", "u"], "matrix": [[0, 1, 1], [1, 0, 0.2], [1, 0.2, 0]]},
        {"users": ["v", "u"], "graph": {"edges": [["v", "u", 0.2]]}},
    ],
)
def test_replacing_the_graph_keeps_counts(server, body):
    shop = server.create(users=["u", "v", "w"], graph={"edges": [["v", "w", 0.5]]})
    shop.recommend()
    ok(shop.http.put(shop.path + "/graph", json=body))
    assert shop.get("/graph") == {"users": ["u", "v", "w"], "edges": [["u", "v", 0.2]]}
    assert shop.stats() == (1, 0, 0, 1)


def test_a_body_too_large_to_parse_in_the_event_loop(sqlite_server):
    users = [f"{number:0200}" for number in range(8000)]
    edges = [[one, other, 0.4] for one, other in zip(users, users[1:], strict=False)]  # noqa: RUF007
    shop = sqlite_server.create(users=users, graph={"edges": edges})
    assert len(shop.get("/graph")["edges"]) == 7999 + 7998
    edges[-1][2] = "far"
    response = shop.http.put(shop.path + "/graph", json={"users": users, "edges": edges})
    assert refusal(response) == (422, "invalid_request")
    assert "edges[7998][2]" in response.json()["detail"]


def test_a_name_may_need_escaping_in_a_path(sqlite_server):
    sqlite_server.create(name="été 50%?")
    assert Deployment(sqlite_server, "été 50%25%3F").get()["name"] == "été 50%?"
