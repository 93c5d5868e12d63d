"""PostgreSQL expects no rows of a deployment that is newer than its statistics.

It may then read all of them to find a few, which makes every batch slower than the last.
"""

from contextlib import contextmanager

import psycopg
import pytest
from sqlalchemy import Engine, event

from service.store import tables
from service.writing import state
from tests.support.in_process import in_process
from tests.support.servers import Deployment, ok, reward_of

ROWS = 3000


def events(users, prefix):
    return [
        {"user": user, "arm": "a", "reward": 1, "event_id": f"{prefix}{user}"} for user in users
    ]


def busy(service, users):
    shop = service.create(users=list(range(users)), strategy="imed", sticky_seconds=60)
    ok(shop.post("/feedback/batch", items=events(range(users), "first")))
    requests = [{"user": user, "visitor": user} for user in range(users)]
    return shop, ok(shop.post("/recommend/batch", requests=requests))["decisions"]


def rows_discarded(plan):
    own = plan.get("Rows Removed by Filter", 0) * plan["Actual Loops"]
    return own + sum(map(rows_discarded, plan.get("Plans", ())))


@contextmanager
def discarded_by_statement():
    found = {}

    def explain(connection, cursor, statement, parameters, context, _):
        if "pipeline" in context.execution_options:
            for each, values in context.execution_options["pipeline"][0]:
                if each.text.startswith("SELECT"):
                    connection.execute(each, values)  # which comes back here
        elif statement.startswith("SELECT"):
            [[answer]] = cursor.execute(f"EXPLAIN (ANALYZE, FORMAT JSON) {statement}", parameters)
            found[statement] = max(found.get(statement, 0), rows_discarded(answer[0]["Plan"]))

    event.listen(Engine, "before_cursor_execute", explain)
    try:
        yield found
    finally:
        event.remove(Engine, "before_cursor_execute", explain)


@pytest.mark.parametrize("older", [[ROWS], [5] * 40], ids=["one large", "many small"])
def test_a_new_deployment_is_not_read_whole_to_find_a_few_rows(postgres, monkeypatch, older):
    monkeypatch.setattr(state, "ROWS_A_READ", ROWS // 2)
    address = postgres.new_database()
    with in_process(address) as service, in_process(address) as replica:
        for users in older:
            busy(service, users)
        with psycopg.connect(address, autocommit=True) as connection:
            for table in tables.OF_A_DEPLOYMENT:
                connection.execute(f"ALTER TABLE {table.name} SET (autovacuum_enabled = false)")
            connection.execute("ANALYZE")
        shop, decisions = busy(service, ROWS)
        elsewhere = Deployment(replica, shop.name)
        with discarded_by_statement() as found:
            elsewhere.recommend(0)
            ok(shop.post("/feedback/batch", items=[reward_of(one, 1) for one in decisions[:32]]))
            ok(shop.post("/feedback/batch", items=events(range(32), "second")))
            shop.recommend(0, visitor=0)
            ok(shop.post("/feedback", visitor=40, reward=1, value=5))
            ok(shop.patch("/users", add=["new"]))
            ok(elsewhere.post("/next", {"Idempotency-Key": "once"}))
    assert all(any(word in statement for statement in found) for word in ("receipts", "given_at >"))
    assert {statement: rows for statement, rows in found.items() if rows > ROWS // 2} == {}
