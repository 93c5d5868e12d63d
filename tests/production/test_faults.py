"""An answered request is never lost or counted twice. `bench.faults` is the long form."""

import psycopg

from tests.support.daemons import pgbouncer
from tests.support.faults import ON_POSTGRESQL, ON_SQLITE, two_replicas
from tests.support.ledger import Ledger
from tests.support.postgres import PASSWORD, Postgres
from tests.support.servers import Deployment, ok


def test_the_counts_equal_the_ledger_on_postgresql():
    with Postgres() as postgres, two_replicas(postgres.new_database(), postgres) as faults:
        assert faults.run((*ON_POSTGRESQL[:7], "jump_clock"), faults=8, rewards=2_000) == []
        assert faults.ledger.tally["repeated"]
        assert max(faults.stalls) < 30
        assert not any(PASSWORD in server.log() for server in faults.servers)


def test_the_counts_equal_the_ledger_on_sqlite(new_database):
    with two_replicas(new_database("sqlite")) as faults:
        assert faults.run(ON_SQLITE, faults=4, rewards=1_000) == []
        assert any("disk I/O error" in server.log() for server in faults.servers)


def test_the_counts_equal_the_ledger_behind_pgbouncer(postgres):
    kinds = ("freeze_under_lock", "cut_before_commit", "cut_after_commit")
    with pgbouncer(postgres.new_database()) as pooled, two_replicas(pooled) as faults:
        assert faults.run(kinds, faults=3, rewards=1_000) == []
        assert max(faults.stalls) < 30
        with psycopg.connect(pooled, autocommit=True, prepare_threshold=None) as connection:
            for _ in range(10):  # nothing is left behind for the pool's other users
                assert connection.execute("SHOW statement_timeout").fetchone() == ("0",)
                assert not connection.execute("SELECT * FROM pg_prepared_statements").fetchall()


def test_the_ledger_notices_one_request_too_many(sqlite_server):
    ledger = Ledger([sqlite_server])
    with ledger.traffic(pause=0):
        ledger.wait_for("requests", 40)
    assert ledger.differences() == []
    shop = Deployment(sqlite_server, next(iter(ledger.modes)))
    ok(shop.post("/feedback", user="u", arm="a", reward=0))
    assert len(ledger.differences()) == 3  # in the database, in memory and in the totals
    decision = shop.recommend()
    assert any(decision["decision_id"] in line for line in ledger.differences())
