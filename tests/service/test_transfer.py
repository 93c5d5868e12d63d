import hashlib
import json

import pytest

from tests.support.servers import Deployment, ok, refusal


def imported(shop, counts, **more):
    return shop.http.post(shop.path + "/import", json={"counts": counts, **more})


def archive_of(shop):
    return shop.http.get(shop.path + "/export", params={"what": "deployment"}).content


def restored(server, name, archive):
    return server.http.post("/restore", params={"deployment": name}, content=archive)


def test_an_import_adds_to_the_counts_once(server):
    shop = server.create()
    shop.recommend(arms=["a"])
    counts = [["u", "a", 10, 3], ["v", "b", 5, 5], ["u", "a", 1, 1]]
    assert ok(imported(shop, counts)) == {"status": "recorded", "pulls": 16, "successes": 9}
    assert ok(imported(shop, counts[::-1]))["status"] == "duplicate"
    assert shop.counts() == {("u", "a"): (11, 4, 1), ("v", "b"): (5, 5, 0)}
    assert ok(imported(shop, counts, import_id="march"))["status"] == "recorded"
    assert refusal(imported(shop, counts[:1], import_id="march")) == (409, "import_id_reused")
    assert shop.stats() == (1, 32, 18, 1)


def test_imports_are_the_same_only_if_their_totals_are(server):
    shop = server.create()
    ok(imported(shop, [["u", "a", 3, 1], ["v", "b", 2, 2]]))
    split = [["v", "a", 0, 0], ["v", "b", 2, 2], ["u", "a", 1, 0], ["u", "a", 2, 1]]
    assert ok(imported(shop, split))["status"] == "duplicate"
    assert ok(imported(shop, [["v", "a", 3, 1], ["u", "b", 2, 2]]))["status"] == "recorded"
    assert ok(imported(shop, [["u", "b", 3, 1], ["v", "a", 2, 2]]))["status"] == "recorded"


@pytest.mark.parametrize(
    ("last", "code"),
    [
        (["w", "a", 1, 0], "unknown_user"),
        (["u", "z", 1, 0], "unknown_arm"),
        (["v", "a", 1, 2], "invalid_request"),
        (["v", "a", "1", 0], "invalid_request"),
        ("va10", "invalid_request"),
        (["v", "a", 10**15, 0], "invalid_request"),
    ],
)
def test_an_import_is_all_or_nothing(server, last, code):
    shop = server.create()
    assert refusal(imported(shop, [["u", "a", 10, 3], last])) == (422, code)
    assert shop.counts() == {}


def test_an_import_can_add_what_is_missing(server):
    shop = server.create()
    ok(imported(shop, [["w", "z", 4, 1]], add_missing=True))
    assert shop.counts() == {("w", "z"): (4, 1, 0)}
    assert shop.recommend("w", arms=["z"])["arm"] == "z"


def test_the_holdout_exports_with_its_probabilities(server):
    shop = server.create(holdout=0.5, feedback="clicks")
    decisions = shop.decide(["u"] * 200, exclude=["c"])
    held_out = [each["decision_id"] for each in decisions if each["reason"] == "holdout"]
    rows = shop.export("holdout")
    assert 70 < len(held_out) < 130
    assert [row["decision_id"] for row in rows] == held_out
    assert {(row["probability"], row["reward"]) for row in rows} == {(0.5, 0)}
    assert len(shop.export("decisions")) == 200


@pytest.mark.parametrize("strategy", ["imed-gs-star", "imed-pooled"])
def test_a_whole_deployment_moves_between_the_databases(sqlite_server, postgresql_server, strategy):
    shop = sqlite_server.create(graph={"edges": [["u", "v", 0.1]]}, strategy=strategy)
    for turn in range(60):
        ok(shop.feedback(shop.recommend("uv"[turn % 2]), int(turn % 5 < 2)))
    ok(shop.patch("/arms", retire=["c"]))
    still_open = shop.recommend()
    ok(restored(postgresql_server, shop.name, archive_of(shop)))
    moved = Deployment(postgresql_server, shop.name)
    ok(restored(sqlite_server, shop.name + "-copy", archive_of(moved)))
    copy = Deployment(sqlite_server, shop.name + "-copy")
    assert moved.get() == shop.get()
    assert moved.export("decisions") == shop.export("decisions")
    futures = [
        [(each["arm"], each["reason"]) for each in one.decide(["u", "v"] * 30)]
        for one in (shop, moved, copy)
    ]
    assert futures[0] == futures[1] == futures[2]
    assert ok(moved.feedback(still_open, 1)) == {"status": "recorded"}


def test_a_deleted_deployment_comes_back_from_its_export(server):
    shop = server.create()
    decision, archive = shop.recommend(), archive_of(shop)
    assert refusal(restored(server, shop.name, archive)) == (409, "deployment_exists")
    ok(shop.feedback(decision, 0))
    server.http.delete(shop.path)
    ok(restored(server, shop.name, archive))
    assert ok(shop.feedback(decision, 1)) == {"status": "recorded"}


def with_checksum(lines):
    body = b"".join(lines)
    return body + b'{"sha256":"%b"}\n' % hashlib.sha256(body).hexdigest().encode()


def test_a_damaged_archive_restores_nothing(server):
    shop = server.create()
    shop.recommend()
    archive = archive_of(shop)
    lines = archive.splitlines(keepends=True)[:-1]
    for damaged in (
        b"",
        b"[1]\n",
        archive[:-100],
        archive.replace(b'"u"', b'"x"'),
        with_checksum([line for line in lines if json.loads(line).get("table") != "users"]),
        with_checksum([lines[0].replace(b'archive":', b'archive":9'), *lines[1:]]),
    ):
        assert refusal(restored(server, "damaged", damaged)) == (422, "invalid_archive")
        assert server.http.get("/deployments/damaged").status_code == 404
