"""Stores a small database of today's schema, for the tests of future migrations.

Run `python -m tests.data.stored.make` when a revision is added. It writes the folder of that
revision. The folders of released revisions are never made again.
"""

import gzip
import json
import tempfile
from pathlib import Path

import pytest

from service.store.engines.backup import back_up
from service.store.engines.migrate import migrate
from service.store.keys import Role, create_key, revoke_key
from tests.support.in_process import Clock, in_process, opened
from tests.support.postgres import Postgres
from tests.support.servers import ok

START = 1_767_225_601_000
GRAPH = {"edges": [["ann", "bob", 0.01], ["bob", "zoë", 0.2]]}
HISTORY = [["ann", "a", 1000, 500], ["bob", "a", 1000, 500], ["ann", "b", 2, 0], ["bob", "b", 2, 0]]
KINDS = {"star": ("imed-gs-star", "explicit"), "pooled": ("imed-pooled", "clicks")}


def fill_with_context(shop):
    ok(shop.patch(unknown_users="anonymous"))
    topics = {"a": "sport", "b": "sport", "old": "cooking"}
    details = {arm: {"attributes": {"topic": topic}} for arm, topic in topics.items()}
    ok(shop.patch("/arms", details=details))
    for turn in range(101):
        country, liked = [("de", "a"), ("fr", "b")][turn % 2]
        decision = shop.recommend(None, context={"country": country, "age": 20 + turn % 7})
        ok(shop.feedback(decision, int(decision["arm"] == liked)))


def fill_with_visitors(shop):
    ok(shop.patch(sticky_seconds=600, control_arm="b", control_share=0.2))
    ok(shop.post("/feedback", decision_id=shop.recommend("ann")["decision_id"], cancel=True))
    sticky = shop.recommend("ann", visitor="v-1")
    order = {"visitor": "v-1", "reward": 1, "value": 12.5, "event_id": "order-2"}
    ok(shop.post("/feedback", **order))
    return {"sticky": sticky, "order": order}


def fill(service, clock, name):
    """Gives a deployment rows of every kind. Returns what a test should find there."""
    strategy, feedback = KINDS[name]
    shop = service.create(
        name=name, arms=["a", "b", "old"], users=["gone", "ann", "bob", "zoë"], graph=GRAPH,
        strategy=strategy, feedback=feedback, holdout=0.2, reward_window_seconds=3600,
    )  # fmt: skip
    pruned = shop.recommend("ann")
    clock.now += 31 * 86_400_000
    service.keep_house()
    late = shop.recommend("zoë", arms=["old"])
    shop.recommend("gone")
    ok(shop.patch("/users", remove=["gone"]))
    ok(shop.patch("/arms", retire=["old"]))
    clock.now += 3601_000
    history = {"counts": HISTORY, "import_id": "history"}
    ok(shop.http.post(shop.path + "/import", json=history))
    for _ in range(150):  # enough for imed-pooled to have looked for change
        page = ok(shop.post("/rank", user="zoë", count=2))["decisions"]
        clock.now += 100
        for decision in page:
            ok(shop.feedback(decision, int(decision["slot"] == 1)))
    if strategy == "imed-pooled":
        fill_with_context(shop)
        ok(shop.patch("/arms", details={"a": {"payload": {"title": "A"}}}))
    for turn in range(30):
        settled = shop.recommend(["ann", "bob", "zoë"][turn % 3])
        ok(shop.feedback(settled, turn % 2))
    event = {"user": "ann", "arm": "a", "reward": 1, "event_id": "order-1"}
    ok(shop.post("/feedback", **event))
    by_visitor = fill_with_visitors(shop)
    shop.decide(["ann"] * 40)  # in clicks mode, some of these still await their click
    waiting = ok(shop.post("/recommend", {"Idempotency-Key": "once"}, user="bob"))
    return {
        "description": shop.get(),
        "graph": shop.get("/graph"),
        "stats": shop.get("/stats"),
        "counts": shop.export("counts"),
        "decisions": shop.export("decisions"),
        "history": history,
        "event": event,
        "pruned": pruned,
        "late": late,
        "settled": settled,
        "waiting": waiting,
        **by_visitor,
    }


def build(address):
    """Returns what is expected of the database, and an archive of each deployment."""
    with pytest.MonkeyPatch.context() as patch, opened(address) as store:
        clock = Clock(patch, START)
        with in_process(address) as service:
            deployments, archives = {}, {}
            for name in KINDS:
                clock.now = START
                deployments[name] = fill(service, clock, name)
                path = f"/deployments/{name}/export?what=deployment"
                archives[name] = service.http.get(path).content
        keys = {
            "admin": create_key(store, Role.ADMIN, None, "operator")[1],
            "server": create_key(store, Role.SERVER, "star", "shop")[1],
            "browser": create_key(store, Role.BROWSER, "star", "page")[1],
            "revoked": create_key(store, Role.ADMIN, None, "former operator")[1],
        }
        revoke_key(store, keys["revoked"])
    return {"now": clock.now, "keys": keys, "deployments": deployments}, archives


def main():
    files, expected = {}, {}
    with tempfile.TemporaryDirectory() as scratch, opened(f"sqlite:///{scratch}/live") as store:
        revision = migrate(store)
        expected["sqlite"], archives = build(f"sqlite:///{scratch}/live")
        back_up(store, Path(scratch, "copy"))
        files["database.sqlite"] = Path(scratch, "copy").read_bytes()
    with Postgres() as postgres:
        address = postgres.new_database()
        expected["postgresql"], _ = build(address)
        files["postgresql.sql"] = postgres.run("pg_dump", "--no-owner", address).encode()
    files |= {f"{name}.jsonl": archive for name, archive in archives.items()}
    files["expected.json"] = json.dumps(expected).encode()
    folder = Path(__file__).with_name(revision)
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / f"{name}.gz").write_bytes(gzip.compress(content, mtime=0))


if __name__ == "__main__":
    main()
