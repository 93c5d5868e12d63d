import random
import time
import uuid
from datetime import datetime

import pytest

from gbcore.learning.strategies import STRATEGIES
from service.store import bulk, rollups
from service.store.catalogue import read_head
from tests.support.in_process import DAY, Clock, in_process, opened
from tests.support.servers import command_json, ok, refusal, reward_of, run_command

NEAR = {"edges": [["u", "v", 0.1]]}


def traffic(shop, count, reward):
    """`reward(decision)` is None where none is to be sent."""
    decisions = shop.decide(["u", "v"] * (count // 2))
    items = [reward_of(each, reward(each)) for each in decisions if reward(each) is not None]
    if items:
        ok(shop.http.post("/feedback/batch", json={"items": items}))
    return decisions


def add_history(server, shop, rows):
    """Roll-ups of (seconds ago, decisions, pulls, successes)."""
    now = int(time.time())
    with opened(server.database) as database, database.write() as connection:
        key = read_head(connection, shop.name).key
        added = {(now - age, 0, 0): [*totals, 0, 0] for age, *totals in rows}
        bulk.execute(connection, rollups.additions(connection, key, added))


def codes(shop):
    findings = shop.get("/diagnostics")["findings"]
    assert all(finding["message"] and finding["cure"] for finding in findings)
    return [finding["code"] for finding in findings]


def test_lift_goes_from_no_holdout_through_too_early_to_better(server):
    shop = server.create()
    for _ in range(3):
        traffic(shop, 20, lambda each: each["arm"] == "a")
    lift = shop.get("/lift")
    assert (lift["verdict"], lift["absolute"], lift["strategy"]["decisions"]) == (
        "no_holdout", None, 0,
    )  # fmt: skip
    ok(shop.patch(holdout=0.3))
    assert shop.get("/lift")["verdict"] == "too_early"
    decisions = traffic(shop, 10, lambda each: each["arm"] == "a")
    assert shop.get("/lift")["summary"].startswith("Too early")
    decisions += traffic(shop, 600, lambda each: each["arm"] == "a")
    lift = shop.get("/lift")
    held = [each["arm"] == "a" for each in decisions if each["reason"] == "holdout"]
    assert (lift["verdict"], lift["caveats"]) == ("better", [])
    assert lift["holdout"] == {
        "decisions": len(held), "pulls": len(held), "successes": sum(held),
        "rate": pytest.approx(sum(held) / len(held)),
    }  # fmt: skip
    assert lift["absolute"]["low"] < 2 / 3 < lift["absolute"]["high"]
    assert 0 < lift["relative"]["low"] < 2 < lift["relative"]["high"]
    ok(shop.patch(holdout=0))
    traffic(shop, 100, lambda _: 0)
    later = shop.get("/lift")
    assert later["absolute"] == lift["absolute"]
    assert "earlier decisions" in later["caveats"][0]


def test_lift_counts_a_missing_reward_as_zero_and_says_so(sqlite_server):
    shop = sqlite_server.create(holdout=0.5)
    traffic(shop, 300, lambda each: 1 if each["reason"] == "holdout" else None)
    lift = shop.get("/lift")
    assert (lift["verdict"], lift["strategy"]["rate"]) == ("worse", 0)
    assert lift["caveats"][0].startswith("100% of the strategy's decisions and 0% of the holdout's")


def test_a_holdout_of_everything_is_no_comparison(sqlite_server):
    shop = sqlite_server.create(holdout=1)
    traffic(shop, 10, lambda _: 1)
    assert shop.get("/lift")["summary"].startswith("Every decision")


def test_the_holdout_exports_as_a_log_that_replay_accepts(sqlite_server, tmp_path):
    shop, log, url = sqlite_server.create(holdout=0.5), tmp_path / "holdout.csv", sqlite_server.url
    traffic(shop, 600, lambda each: each["arm"] == "a")
    flags = ("--deployment", shop.name, "--what", "holdout", "--output", log)
    assert run_command("export", *flags, url=url).returncode == 0
    holdout = shop.get("/lift")["holdout"]
    for more in ((), ("--propensity", "probability")):
        replayed = command_json("replay", log, "--deployment", uuid.uuid4().hex, *more, url=url)
        assert replayed["rows"] == holdout["decisions"]
        assert replayed["logged_reward_rate"] == pytest.approx(holdout["rate"])
        assert replayed["reward_rate"] > 0.8


@pytest.mark.parametrize(
    ("ages", "width"),
    [
        ((100, 0), 1),
        ((3000, 0), 30),
        ((9010, 9000), 600),
        ((10**5, 0), 1200),
        ((10**8, 0), 864_000),
    ],
)
def test_the_series_has_few_even_buckets_and_loses_nothing(server, ages, width):
    shop = server.create()
    assert shop.get("/series")["points"] == []
    add_history(server, shop, [(age, 10, 8, 2) for age in ages])
    series = shop.get("/series")
    times = [datetime.fromisoformat(point["time"]).timestamp() for point in series["points"]]
    groups = [point["strategy"] for point in series["points"]]
    assert series["bucket_seconds"] == width
    assert len(times) <= 120
    assert times == [times[0] + place * width for place in range(len(times))]
    assert sum(group["decisions"] for group in groups) == 20
    assert groups[0]["rate"] == groups[-1]["rate"] == 0.25
    assert all(group["rate"] is None for group in groups[1:-1])


def test_the_series_can_be_cut_short(server):
    shop = server.create(holdout=1)
    add_history(server, shop, [(5000, 10, 10, 2)])
    traffic(shop, 4, lambda _: 1)
    [point] = shop.get("/series", seconds=600)["points"]
    assert (point["strategy"]["decisions"], point["holdout"]["successes"]) == (0, 4)
    assert shop.get("/series", seconds=10**30) == shop.get("/series")
    assert refusal(shop.http.get(shop.path + "/series?seconds=0")) == (422, "invalid_request")


@pytest.mark.parametrize("route", ["lift", "series", "diagnostics"])
def test_an_unknown_deployment_is_named(sqlite_server, route):
    assert refusal(sqlite_server.http.get(f"/deployments/nowhere/{route}"))[0] == 404


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_empty_deployment_has_no_findings(sqlite_server, strategy):
    assert not codes(sqlite_server.create(strategy=strategy, users=[], unknown_users="add"))
    shop = sqlite_server.create(strategy=strategy, graph=NEAR)
    assert shop.get("/diagnostics")["summary"] == "There are no rewards to check yet."
    assert [arm["neighbour_share"] for arm in shop.get("/explain", user="u")["arms"]] == [0] * 3


def test_the_suggested_distance_cures_a_contradiction(server):
    shop = server.create(graph=NEAR)
    shop.add_counts([["u", "b", 500, 50], ["v", "b", 400, 200]])
    [found] = shop.get("/diagnostics")["contradicted"]
    assert 0.1 < found.pop("at_least") < 0.4
    assert found == {
        "users": ["u", "v"], "distance": 0.1, "arm": "b", "means": [0.1, 0.5],
        "pulls": [500, 400], "suggested": 0.4,
    }  # fmt: skip
    assert codes(shop) == ["contradicted_distances"]
    ok(shop.http.put(shop.path + "/graph", json={"edges": [["u", "v", found["suggested"]]]}))
    assert shop.get("/diagnostics")["summary"] == "Nothing looks wrong after 900 pulls."


@pytest.mark.parametrize(
    ("strategy", "expected"), [("imed-pooled", []), ("imed-gs-star", ["rates_change"])]
)
def test_a_season_is_not_reported_as_a_wrong_graph(new_database, monkeypatch, strategy, expected):
    """The two users are alike, but one comes mostly in the season, when all rates are high."""
    clock, chance = Clock(monkeypatch, 1_800_000_001_000), random.Random(0)
    with in_process(new_database("sqlite")) as service:
        shop = service.create(arms=["a"], graph={"edges": [["u", "v", 0.01]]}, strategy=strategy)
        for day in range(60):
            rate, users = (0.4, "uuuuuuuuuv") if day < 30 else (0.1, "uvvvvvvvvv")
            made = shop.decide(list(users) * 20)
            items = [reward_of(each, int(chance.random() < rate)) for each in made]
            ok(shop.post("/feedback/batch", items=items))
            clock.now += DAY
        assert codes(shop) == expected


def test_decisions_that_all_await_a_click_can_be_diagnosed(sqlite_server):
    shop = sqlite_server.create(feedback="clicks")
    ok(shop.post("/next/batch", count=2_000))
    assert "cold_start" not in codes(shop)


def test_a_graph_learnt_from_the_exported_counts_cures_it_too(sqlite_server, tmp_path):
    shop, counts = sqlite_server.create(graph=NEAR), tmp_path / "counts.csv"
    shop.add_counts([["u", "b", 500, 50], ["v", "b", 400, 200]])
    assert codes(shop) == ["contradicted_distances"]
    run_command("export", "--deployment", shop.name, "--output", counts, url=sqlite_server.url)
    learnt = command_json("graph", counts, "--from", "history")
    ok(shop.http.put(shop.path + "/graph", json=learnt))
    assert not codes(shop)


def test_lists_are_capped_and_totals_are_not(sqlite_server):
    users = [f"u{number}" for number in range(20)]
    shop = sqlite_server.create(users=users, graph={"edges": [["u0", u, 0] for u in users[1:]]})
    shop.add_counts([[user, "a", 500, 50 + place % 2 * 300] for place, user in enumerate(users)])
    report = shop.get("/diagnostics")
    assert (len(report["contradicted"]), report["contradicted_total"]) == (50, 100)
    assert report["users_checked"] == report["user_count"] == 20


@pytest.mark.parametrize("cure", ["imed", "imed-pooled"])
def test_a_change_of_strategy_cures_a_lock_in(sqlite_server, cure):
    others = [f"v{number}" for number in range(20)]
    graph = {"edges": [["u", other, 0.1] for other in others]}
    shop = sqlite_server.create(arms=["a", "b"], users=["u", *others], graph=graph)
    luck = [[other, "b", 4, 4 if place % 4 else 1] for place, other in enumerate(others)]
    shop.add_counts([["u", "a", 5000, 2500], ["u", "b", 2, 0], *luck])
    [found] = shop.get("/diagnostics")["locked_in"]
    assert found.pop("could_reach") > 0.5
    assert found == {
        "user": "u", "leader": "a", "leader_mean": 0.5, "leader_pulls": 5000,
        "arm": "b", "pulls": 2, "successes": 0,
    }  # fmt: skip
    assert (codes(shop), shop.recommend()["arm"]) == (["lock_in"], "a")
    ok(shop.patch(strategy=cure))
    assert (codes(shop), shop.recommend()["arm"]) == ([], "b")


@pytest.mark.parametrize(("pulls", "expected"), [(4, ["cold_start"]), (6, [])])
def test_too_few_pulls_a_user_are_cured_by_pooling(sqlite_server, pulls, expected):
    shop = sqlite_server.create(users=list(range(300)))
    shop.add_counts([[user, "a", pulls, 1] for user in range(300)])
    assert codes(shop) == expected
    ok(shop.patch(strategy="imed-pooled"))
    assert codes(shop) == []


@pytest.mark.parametrize(
    ("feedback", "count", "for_u", "for_v", "expected"),
    [
        ("explicit", 200, 1, None, ["only_ones"]),
        ("clicks", 200, 1, None, []),
        ("clicks", 200, 1, 1, ["only_ones"]),
        ("explicit", 10, 1, 1, []),
        ("explicit", 200, None, None, ["no_feedback"]),
        ("explicit", 1000, 0, 0, ["no_success"]),
        ("clicks", 1000, None, None, []),  # the clicks may still come
        ("clicks", 200, None, None, []),
        ("explicit", 200, 1, 0, []),
    ],
)
def test_feedback_that_looks_wrong(sqlite_server, feedback, count, for_u, for_v, expected):
    shop = sqlite_server.create(feedback=feedback)
    traffic(shop, count, lambda each: for_u if each["user"] == "u" else for_v)
    assert codes(shop) == expected


@pytest.mark.parametrize(
    ("since", "expected"),
    [
        ([(5000, 2000, 900, 90)], ["missing_feedback"]),
        ([(60, 2000, 900, 90)], []),  # within the window
        ([(6000, 2000, 900, 90), (5000, 2000, 2000, 200)], []),  # cured
        ([(60, 2000, 200, 200)], ["only_ones"]),
        ([(5000, 2000, 2000, 0)], ["successes_stopped"]),
        ([(5000, 50, 50, 0), (60, 2000, 2000, 0)], []),
        ([(5000, 2000, 2000, 0), (60, 10, 10, 1), (30, 2000, 2000, 0)], []),  # over
    ],
)
def test_a_healthy_past_hides_no_new_fault(server, since, expected):
    shop = server.create()
    add_history(server, shop, [(7000, 10**6, 10**6, 10**5), *since])
    assert codes(shop) == expected


def test_explain_names_the_neighbours_that_rule_an_arm_out(server):
    others = [f"v{number}" for number in range(7)]
    graph = {"edges": [["u", other, 0.1] for other in others]}
    shop = server.create(users=["u", *others], graph=graph)
    against = [[other, "b", 10 * place, place] for place, other in enumerate(others, 1)]
    shop.add_counts([["u", "a", 100, 60], ["u", "b", 2, 1], ["v0", "c", 10, 9], *against])
    explanation = shop.get("/explain", user="u")
    a, b, c = explanation["arms"]
    assert explanation["neighbours_role"] == "rule_out"
    assert 0.4 < a["low"] < 0.6 < a["high"] < 0.8
    assert (c["low"], c["high"], a["neighbours"], c["neighbours"]) == (0, 1, [], [])
    assert [each["user"] for each in b["neighbours"]] == ["v6", "v5", "v4", "v3", "v2"]
    share = pytest.approx((70 * 0.368064 + 4.248495) / b["index"])  # 70 kl(0.1, 0.5) + log 70
    assert b["neighbours"][0] == {
        "user": "v6", "distance": 0.1, "pulls": 70, "mean": 0.1, "share": share,
    }  # fmt: skip
    assert b["neighbour_count"] == 7
    assert 0.99 < b["neighbour_share"] < 1

    ok(shop.patch(strategy="imed-pooled"))
    explanation = shop.get("/explain", user="u")
    a, _, c = explanation["arms"]
    assert explanation["neighbours_role"] == "lend"
    assert (a["neighbours"], [each["user"] for each in c["neighbours"]]) == ([], ["v0"])
    assert 0 < c["neighbour_share"] == pytest.approx(c["neighbours"][0]["share"])

    ok(shop.patch(strategy="imed"))
    explanation = shop.get("/explain", user="u")
    assert explanation["neighbours_role"] == "ignored"
    assert not any(arm["neighbours"] for arm in explanation["arms"])
