"""Old rows go, a few at a time, and what was learnt stays."""

import pytest
from sqlalchemy import func, select, update

from service.store import pruning, sweeping, tables
from service.store.catalogue import list_heads
from tests.support.in_process import DAY, Clock, in_process, opened
from tests.support.servers import ok, refusal, reward_of, wait_until

STEP = sweeping.STEP


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch, 1_800_000_001_000)


@pytest.fixture
def service(database, clock):
    with in_process(database) as running:
        yield running


@pytest.fixture
def store(database):
    with opened(database) as store:
        yield store


def rows(store, table):
    with store.snapshot() as connection:
        return connection.scalar(select(func.count()).select_from(table))


def rollup_totals(store):
    columns = tables.rollups.c
    groups = (columns.holdout_share, columns.held_out)
    sums = [func.sum(columns[name]) for name in ("decisions", "pulls", "successes")]
    with store.snapshot() as connection:
        return set(connection.execute(select(*groups, *sums).group_by(*groups)))


def test_old_decisions_are_pruned_in_steps_and_counts_stay(service, store, clock):
    shop = service.create(feedback="clicks", holdout=0.2)
    old = shop.decide(["u", "v"] * (STEP + 5))
    ok(shop.post("/feedback/batch", items=[reward_of(made, 1) for made in old[::50]]))
    clock.now += 2 * DAY
    young = shop.recommend()
    before = (shop.counts(), shop.stats(), rollup_totals(store))
    clock.now += 29 * DAY
    assert pruning.prune_step(store, shop.name, 30 * DAY, clock.now)
    assert rows(store, tables.decisions) == len(old) + 1 - STEP
    service.keep_house()
    assert [row["decision_id"] for row in shop.export("decisions")] == [young["decision_id"]]
    assert (shop.counts(), shop.stats(), rollup_totals(store)) == before
    for decision in (old[0], old[-1]):
        assert refusal(shop.feedback(decision, 1)) == (404, "decision_pruned")
    assert ok(shop.feedback(young, 1)) == {"status": "recorded"}


def test_an_open_decision_is_kept_for_its_window_and_expires_before_it_goes(service, clock):
    shop = service.create(reward_window_seconds=40 * 86_400)
    rewarded, forgotten = shop.decide(["u", "v"])
    clock.now += 35 * DAY
    service.keep_house()
    ok(shop.feedback(rewarded, 1))
    clock.now += 6 * DAY
    service.keep_house()
    assert shop.export("decisions") == []
    assert shop.stats() == (2, 1, 1, 0)
    assert refusal(shop.feedback(forgotten, 1)) == (404, "decision_pruned")


def test_rollups_merge_without_changing_their_totals(service, store, clock):
    shop = service.create(holdout=0.5)
    for turn in range(30):
        ok(shop.feedback(shop.decide(["u", "v", "u"])[0], turn % 2))
        clock.now += 45_000
    before, fine = rollup_totals(store), rows(store, tables.rollups)
    service.keep_house()
    assert rows(store, tables.rollups) == fine >= 30
    clock.now += DAY
    service.keep_house()
    assert rows(store, tables.rollups) == 3 * 2  # spans of ten minutes, held out or not
    assert rollup_totals(store) == before


def test_each_kind_of_receipt_is_kept_for_its_own_time(service, store, clock):
    shop = service.create()
    ok(shop.post("/recommend", {"Idempotency-Key": "a day"}, user="u"))
    ok(shop.post("/feedback", user="u", arm="a", reward=1, event_id="the retention period"))
    shop.add_counts([["u", "a", 2, 1]])
    for days, kept in ((0.9, 3), (0.2, 2), (28, 2), (1, 1), (10_000, 1)):
        clock.now += int(days * DAY)
        service.keep_house()
        assert rows(store, tables.receipts) == kept


def test_a_deleted_deployment_is_swept_and_no_other(service, store):
    every_table = (tables.deployments, *tables.OF_A_DEPLOYMENT)
    fields = {"graph": {"edges": [["u", "v", 0.1]]}}
    service.create(**fields).recommend()
    before = [rows(store, table) for table in every_table]
    shop = service.create(**fields)
    ok(shop.post("/next/batch", {"Idempotency-Key": "once"}, count=STEP + 1))
    assert shop.http.delete(shop.path).is_success
    wait_until(lambda: [rows(store, table) for table in every_table] == before)


def test_a_damaged_deployment_does_not_stop_the_pruning_of_others(service, store, clock):
    shops = [service.create(name=name) for name in ("damaged", "sound")]
    for shop in shops:
        shop.recommend()
    with store.write() as connection:
        damaged = tables.deployments.c.key == list_heads(store)[0].key
        connection.execute(update(tables.deployments).where(damaged).values(strategy="?", epoch=0))
    clock.now += 31 * DAY
    service.keep_house()
    assert shops[1].export("decisions") == []
