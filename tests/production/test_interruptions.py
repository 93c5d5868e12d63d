"""Work that is killed half way, or that races other work, ends whole."""

import random
import threading

import httpx
import pytest
from sqlalchemy import Engine, event, func, select

from service.store import archive, sweeping, tables
from tests.support import interruptions
from tests.support.in_process import DAY, Clock, in_process, opened
from tests.support.servers import Server, ok, wait_until


@pytest.mark.parametrize("work", ["import", "removal", "purge", "restore"])
def test_a_kill_leaves_all_of_a_change_or_none(database, work):
    with Server(database) as server:
        assert getattr(interruptions, f"during_{work}")(server, random.Random(5)) == []


def test_a_killed_migration_is_done_again(database, postgres):
    engine = None if database.startswith("sqlite") else postgres
    assert interruptions.during_migration(engine, random.Random(0)) == []


def stored_decisions(address):
    with opened(address) as store, store.snapshot() as connection:
        return connection.scalar(select(func.count()).select_from(tables.decisions))


def test_a_removal_that_was_killed_is_finished_after_a_restart(database):
    with Server(database).launch(die_at=("DELETE FROM decisions", 1)) as server:
        shop = server.create()
        shop.decide(["u", "v", "u"])
        with pytest.raises(httpx.TransportError):
            shop.patch("/users", remove=["u"])
        assert stored_decisions(database) == 3
        server.restart()
        wait_until(lambda: stored_decisions(database) == 1)


@pytest.mark.parametrize("others_wait", [False, True])
def test_open_decisions_of_a_purged_arm_do_not_stop_pruning(database, monkeypatch, others_wait):
    clock = Clock(monkeypatch, 1_800_000_000_000)
    with in_process(database) as service:
        shop = service.create()
        shop.recommend(arms=["a"])
        ok(shop.patch("/arms", retire=["a"], purge=["a"]))
        clock.now += 31 * DAY
        kept = shop.decide(["v"]) if others_wait else []
        service.keep_house()
        assert stored_decisions(database) == len(kept)


def test_the_sweeper_spares_a_deployment_that_is_being_restored(database, monkeypatch):
    with in_process(database) as service, opened(database) as store:
        shop = service.create()
        shop.add_counts([["u", "a", 5, 2]])
        key, insert = int(shop.get()["decision_id_prefix"], 16), archive._insert
        content = service.http.get(shop.path + "/export?what=deployment").content
        sweepers = []

        def insert_with_a_late_sweeper(*arguments):
            sweepers.append(threading.Thread(target=sweeping.sweep_step, args=(store, key)))
            sweepers[-1].start()
            insert(*arguments)

        monkeypatch.setattr(archive, "_insert", insert_with_a_late_sweeper)
        for _ in range(3):
            assert service.http.delete(shop.path).is_success
            ok(service.http.post(f"/restore?deployment={shop.name}", content=content))
            for sweeper in sweepers:
                sweeper.join()
            assert shop.counts() == {("u", "a"): (5, 2, 0)}


def test_other_deployments_are_served_between_the_steps_of_a_large_import(new_database):
    rows_in_a_transaction, open_rows = [], {}

    def note(connection, cursor, statement, values, *_):
        if statement.startswith("BEGIN"):
            open_rows[id(connection)] = 0
        size = open_rows[id(connection)] = open_rows.get(id(connection), 0) + str(values).count(
            "],"
        )
        rows_in_a_transaction.append(size)

    with in_process(new_database("sqlite")) as service:
        shop = service.create(arms=interruptions.ARMS, users=interruptions.USERS)
        event.listen(Engine, "before_cursor_execute", note)
        try:
            shop.add_counts(interruptions.COUNTS)
        finally:
            event.remove(Engine, "before_cursor_execute", note)
        assert shop.stats("pulls") == (interruptions.PULLS,)
        assert len(shop.counts()) == len(interruptions.COUNTS)
    assert 0 < max(rows_in_a_transaction) <= 5_000
