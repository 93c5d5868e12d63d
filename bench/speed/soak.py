"""Twenty minutes of deciding and rewarding on PostgreSQL, while old decisions are pruned."""

import sys

import psycopg

from bench.speed.load import bare_server, drive
from bench.speed.serving import learning, learnt, visits
from tests.support.postgres import Postgres
from tests.support.servers import Server, ok

RETENTION_SECONDS = 60
TABLES = ("decisions", "counts", "learner_state", "deployments", "rollups")
_SIZES = "SELECT " + ", ".join(f"pg_total_relation_size('{name}') / 1e6" for name in TABLES)
_HEAP_ONLY = """
    SELECT n_tup_hot_upd / greatest(n_tup_upd, 1.0)
    FROM pg_stat_user_tables WHERE relname = 'counts'
"""


def main(minutes: int = 20) -> None:
    with Postgres() as postgres, bare_server() as bare:
        url = postgres.new_database()
        with (
            Server(url, retention_days=RETENTION_SECONDS / 86_400) as server,
            psycopg.connect(url, autocommit=True) as connection,
        ):
            shop, shares = learnt(server), []
            ok(shop.patch(strategy="imed-pooled", reward_window_seconds=RETENTION_SECONDS / 2))
            print(f"Minute, requests a second, of the bare route's, MB of {', '.join(TABLES)}")
            for minute in range(1, minutes + 1):
                # The machine's own speed drifts, so the bare route is measured around each minute.
                around = drive(bare, "get", visits("d"), seconds=2).rate
                rate = drive(server.url, "learn", learning(shop.name), seconds=60).rate
                around += drive(bare, "get", visits("d"), seconds=2).rate
                shares.append((rate, 2 * rate / around))
                sizes = "".join(f"{size:9.2f}" for size in next(connection.execute(_SIZES)))
                print(f"{minute:3}{rate:8,.0f}{shares[-1][1]:6.2f}{sizes}", flush=True)
            plain, corrected = (
                last / first for first, last in zip(shares[0], shares[-1], strict=True)
            )
            print(
                f"The last minute's rate is {plain:.2f} of the first's, or {corrected:.2f} beside "
                f"the bare route. {next(connection.execute(_HEAP_ONLY))[0]:.0%} of the updates "
                "of counts touched no index."
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
