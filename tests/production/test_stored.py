"""Databases and archives of every revision open, and go on learning.

The clock is set to when they were made, so that nothing in them has aged.
"""

import json

import pytest
from sqlalchemy import func, select

from gbcore.pooled.storage.upgrading import is_former
from service.store import tables
from service.store.engines.migrate import migrate
from tests.support.in_process import DAY, Clock, in_process, opened
from tests.support.servers import Deployment, ok, refusal
from tests.support.stored import REVISIONS, load, read

every_revision = pytest.mark.parametrize("revision", REVISIONS)


def holds(found, expected):
    """Later versions may add fields to an answer."""
    return expected.items() <= found.items()


def check_and_extend(shop, was):
    for path, part in (("", "description"), ("/graph", "graph"), ("/stats", "stats")):
        assert holds(shop.get(path), was[part])
    for what in ("counts", "decisions"):
        assert all(holds(*rows) for rows in zip(shop.export(what), was[what], strict=True))
    before = shop.stats()
    if was["description"].get("details"):
        for country, liked in (("de", "a"), ("fr", "b")):
            arms = shop.get("/explain", **{"context.country": country, "context.age": 22})["arms"]
            assert [arm["arm"] for arm in arms if arm["leads"]] == [liked]

    assert holds(
        ok(shop.post("/recommend", {"Idempotency-Key": "once"}, user="bob")), was["waiting"]
    )
    assert ok(shop.post("/feedback", **was["event"])) == {"status": "duplicate"}
    assert ok(shop.feedback(was["settled"], 1)) == {"status": "duplicate"}
    if "order" in was:
        assert shop.recommend("ann", visitor="v-1") == was["sticky"]
        assert ok(shop.post("/feedback", **was["order"])) == {"status": "duplicate"}
    assert refusal(shop.feedback(was["pruned"], 1)) == (404, "decision_pruned")
    ok(shop.http.post(shop.path + "/import", json=was["history"]))
    assert shop.stats() == before

    ok(shop.patch("/users", add=["new"], edges=[["new", "ann", 0.1]]))
    made = shop.decide(["ann", "bob", "zoë", "new"] * 3)
    assert {decision["arm"] for decision in made} <= {"a", "b"}
    for decision in (*made, was["waiting"], was["late"]):
        assert ok(shop.feedback(decision, 1)) == {"status": "recorded"}
    assert shop.stats("decisions", "successes") == (before[0] + 12, before[2] + 14)
    assert shop.stats("pending") == (max(before[3] - 1, 0),)

    ok(shop.patch(strategy="imed-pooled", goal="value", sticky_seconds=600))
    assert shop.recommend("bob", visitor="v-2") == shop.recommend("bob", visitor="v-2")
    ok(shop.post("/feedback", visitor="v-2", reward=1, value=7))
    assert shop.stats("value") == (was["stats"].get("value", 0) + 7,)


def test_the_current_revision_is_stored_with_rows_of_every_kind(database, new_database, postgres):
    with opened(new_database("sqlite")) as empty:
        revision = migrate(empty)
    assert revision in REVISIONS, "run python -m tests.data.stored.make"
    load(revision, database, postgres)
    with opened(database) as store, store.snapshot() as connection:
        passing = (tables.staged_writes, tables.write_checks, tables.ended_sessions)
        for table in set(tables.metadata.sorted_tables).difference(passing):
            assert connection.execute(select(table)).first(), table.name
        assert set(connection.scalars(select(tables.decisions.c.status))) == set(tables.Status)
        parts = set(connection.scalars(select(tables.learner_state.c.name)))
        assert parts >= {"queued", "explorations", "retired_tries", "own values", "late_clicks"}
        assert parts >= {"arm table", "rate fit", "rate attributes", "rate rewards 0", "value fit"}
        counts, slot = tables.counts.c, tables.decisions.c.slot
        for figure in (func.count(counts.state), func.sum(counts.waiting), func.count(slot)):
            assert connection.scalar(select(figure))


@every_revision
def test_a_stored_database_opens_and_is_extended(revision, database, postgres, monkeypatch):
    expected = load(revision, database, postgres)
    keys, clock = expected["keys"], Clock(monkeypatch, expected["now"])
    with in_process(database, keys["admin"]) as service:
        shops = [Deployment(service, name) for name in expected["deployments"]]
        for shop in shops:
            check_and_extend(shop, expected["deployments"][shop.name])
        for role, status in (("server", 200), ("browser", 200), ("revoked", 401)):
            bearer = {"Authorization": f"Bearer {keys[role]}"}
            assert shops[0].post("/recommend", bearer, user="ann").status_code == status
        learnt = [shop.stats("pulls", "successes") for shop in shops]
        clock.now += 3650 * DAY
        service.keep_house()
        assert [shop.export("decisions") for shop in shops] == [[], []]
        assert [shop.stats("pulls", "successes") for shop in shops] == learnt


def test_imed_pooled_of_the_first_revision_goes_on_from_what_it_learnt(database, postgres):
    key = load("0001", database, postgres)["keys"]["admin"]
    with in_process(database, key) as service:
        [leader, *_] = Deployment(service, "pooled").get("/explain", user="ann")["arms"]
        assert leader["estimate"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("revision", ["0002", "0003"])
def test_the_former_model_is_converted_once_and_leaves_nothing(
    revision, database, postgres, monkeypatch
):
    def knowledge():
        with in_process(database, expected["keys"]["admin"]) as service:
            return Deployment(service, "pooled").get("/explain", **{"context.country": "fr"})

    expected = load(revision, database, postgres)
    Clock(monkeypatch, expected["now"])
    assert knowledge() == knowledge()
    with opened(database) as store, store.snapshot() as connection:
        state = tables.learner_state.c
        parts = set(connection.scalars(select(state.name).where(state.value != "null")))
    assert "rate fit" in parts
    assert not any(map(is_former, parts))


@every_revision
def test_a_stored_archive_is_restored_and_extended(revision, database, monkeypatch):
    expected = json.loads(read(revision, "expected.json"))["sqlite"]
    Clock(monkeypatch, expected["now"])
    with in_process(database) as service:
        for name, was in expected["deployments"].items():
            archive = read(revision, f"{name}.jsonl")
            ok(service.http.post(f"/restore?deployment={name}", content=archive))
            check_and_extend(Deployment(service, name), was)
