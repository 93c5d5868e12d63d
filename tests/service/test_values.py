"""Where the goal is value, the service earns the most and reports in value."""

import random

import pytest

from tests.support.servers import Deployment, ok, refusal, reward_of

OFFERS = {"a": (0.3, 10), "b": (0.2, 12), "c": (0.1, 70)}


def sell(shop, lots, seed=0):
    chance, shown = random.Random(seed), []
    for _ in range(lots):
        made, items = shop.decide(["u", "v"] * 50), []
        for each in made:
            rate, price = OFFERS[each["arm"]]
            items.append(reward_of(each, sold := chance.random() < rate))
            items[-1]["value"] = sold * round(price * chance.lognormvariate(-0.18, 0.6))
        ok(shop.post("/feedback/batch", items=items))
        shown += [each["arm"] for each in made]
    return shown


def test_the_best_earner_wins_and_every_report_speaks_in_value(server):
    shop = server.create(goal="value", holdout=0.3)
    assert sell(shop, 120)[-2000:].count("c") > 0.75 * 2000
    total = sum(row["value"] or 0 for row in shop.export("decisions"))
    assert shop.stats("value") == (total,) == (sum(row["value"] for row in shop.export("counts")),)

    lift = shop.get("/lift")
    assert (lift["verdict"], "worth" in lift["summary"]) == ("better", True)
    assert lift["strategy"]["rate"] < lift["holdout"]["rate"]
    assert lift["strategy"]["value"] + lift["holdout"]["value"] == total
    assert lift["absolute"]["low"] < 7 - (3 + 2.4 + 7) / 3 < lift["absolute"]["high"]
    points = shop.get("/series")["points"]
    assert (
        sum(each[group]["value"] for each in points for group in ("strategy", "holdout")) == total
    )

    arms = shop.get("/explain", user="u")["arms"]
    assert [arm["leads"] for arm in arms] == [False, False, True]
    assert [arm["success_value"] for arm in arms] == pytest.approx([10, 12, 70], rel=0.15)
    assert arms[2]["expected_value"] == pytest.approx(7, rel=0.25)


def test_segments_that_spend_differently_each_get_their_best_earner(sqlite_server):
    shop, chance = sqlite_server.create(goal="value", arms=["a", "b"]), random.Random(0)
    prices = {("u", "a"): 100, ("u", "b"): 20, ("v", "a"): 5, ("v", "b"): 20}
    for _ in range(40):
        items = [
            reward_of(each, sold)
            | {"value": sold * prices[each["user"], each["arm"]] * chance.expovariate(1)}
            for each in shop.decide(["u", "v"] * 50)
            for sold in [chance.random() < 0.2]
        ]
        ok(shop.post("/feedback/batch", items=items))
    for user, best in (("u", "a"), ("v", "b")):
        [leader] = [arm for arm in shop.get("/explain", user=user)["arms"] if arm["leads"]]
        assert leader["arm"] == best
        assert leader["success_value"] == pytest.approx(prices[user, best], rel=0.25)


def test_an_archive_goes_on_as_the_original_does(server):
    shop = server.create(goal="value")
    sell(shop, 5)
    archive = shop.http.get(shop.path + "/export?what=deployment").content
    ok(shop.http.post(f"/restore?deployment={shop.name}-copy", content=archive))
    copy = Deployment(server, f"{shop.name}-copy")
    assert sell(copy, 5, seed=1) == sell(shop, 5, seed=1)
    assert copy.get("/explain", user="u") == shop.get("/explain", user="u")


def test_values_outlive_a_change_of_goal_and_strategy_and_leave_with_their_user(server):
    shop = server.create(holdout=1)
    sell(shop, 6)
    assert refusal(shop.patch(goal="value")) == (422, "unsupported_by_strategy")
    ok(shop.patch(goal="value", strategy="imed-pooled"))
    assert refusal(shop.patch(strategy="imed")) == (422, "unsupported_by_strategy")
    ok(shop.patch("/users", remove=["v"]))
    ok(shop.patch("/arms", retire=["a"], purge=["a"]))
    b, c = shop.get("/explain", user="u")["arms"]
    assert (c["leads"], shop.stats("value")) == (True, (b["value"] + c["value"],))
    paper = {"arms": ["a"], "goal": "value", "strategy": "imed"}
    assert refusal(shop.http.post("/deployments", json=paper)) == (422, "unsupported_by_strategy")


def test_a_value_counts_once_and_may_follow_its_click(server):
    shop = server.create(goal="value", feedback="clicks")
    click = reward_of(shop.recommend(), 1)
    sent = [click, click | {"value": 30}, click | {"value": 30.0}, click, click | {"value": 31}]
    results = ok(shop.post("/feedback/batch", items=sent))["results"]
    assert [each.get("code", each["status"]) for each in results] == [
        "recorded", "recorded", "duplicate", "duplicate", "conflicting_reward",
    ]  # fmt: skip
    for _ in range(2):
        ok(shop.post("/feedback", **click, value=30, event_id="a second order"))
    assert shop.stats("successes", "value") == (1, 60)


def test_imported_values_count_once_and_must_fit_the_counts(server):
    shop = server.create(goal="value")
    counts = [["u", "a", 1000, 120], ["u", "c", 1000, 40]]
    body = {"counts": counts, "values": [["u", "a", 120, 1200], ["u", "c", 40, 2800]]}
    statuses = [ok(shop.http.post(shop.path + "/import", json=body))["status"] for _ in "12"]
    assert (statuses, shop.stats("value")) == (["recorded", "duplicate"], (4000,))
    assert shop.recommend(exclude=["b"])["arm"] == "c"
    again = shop.http.post(shop.path + "/import", json={"counts": counts})
    assert refusal(again) == (409, "import_id_reused")
    body["values"].append(["u", "c", 1, 5])
    assert refusal(shop.http.post(shop.path + "/import", json=body)) == (422, "invalid_request")


def test_a_diagnostic_says_when_no_success_has_a_value(sqlite_server):
    shop = sqlite_server.create(goal="value")
    items = [reward_of(each, turn % 2) for turn, each in enumerate(shop.decide(["u"] * 80))]
    ok(shop.post("/feedback/batch", items=items))
    assert [each["code"] for each in shop.get("/diagnostics")["findings"]] == ["no_values"]
    ok(shop.post("/feedback", **items[1], value=5))
    assert shop.get("/diagnostics")["findings"] == []
