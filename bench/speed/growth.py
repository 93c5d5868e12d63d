"""What growth costs: stored decisions, retired arms, a thousand deployments, a long log."""

import random
import sqlite3
import statistics
import subprocess
import tempfile
import time
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path

from bench.speed.load import drive
from bench.speed.serving import learning, learnt
from bench.speed.sizes import REPEATS, peak_megabytes, seconds
from service.store.tables import Status, now
from tests.support.servers import COMMAND, Server, environment, ok

STORED = (100_000, 10_000_000)
LOG_ROWS = (500_000, 5_000_000)
RETIRED, RETIRED_A_DAY = 12_000, 1_000
DEPLOYMENTS = 1_000
CACHE_MEGABYTES = 128


def fill(path: Path, decisions: int) -> None:
    """Writes settled decisions straight into the file: serving them would take ten minutes."""
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(
            "WITH RECURSIVE numbers(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM numbers LIMIT ?) "
            "INSERT INTO decisions (deployment, number, token, user_id, arm_id, reason, "
            "decided_at, holdout_share, status, reward) "
            "SELECT (SELECT key FROM deployments), n, hex(randomblob(12)), "
            "n % 10, 4, 'exploit', ?, 0, ?, 1 FROM numbers",
            (decisions, now(), int(Status.SETTLED)),
        )
        connection.execute("UPDATE deployments SET decisions = ?", (decisions,))


def stored_decisions(folder: Path) -> None:
    print(f"\nStored decisions (SQLite), medians of {2 * REPEATS - 1} alternating runs")
    with ExitStack() as stack:
        shops = []
        for count in STORED:
            server = stack.enter_context(Server(f"sqlite:///{folder}/{count}.db"))
            shops.append((server, learnt(server), [], []))
            server.kill()
            fill(folder / f"{count}.db", count)
        for _ in range(2 * REPEATS - 1):
            for server, shop, restarts, rates in shops:
                restarts.append(seconds(server.restart) + seconds(shop.stats))
                rates.append(drive(server.url, "learn", learning(shop.name)).rate)
    figures = [(statistics.median(rates), statistics.median(times)) for _, _, times, rates in shops]
    for count, (rate, restart) in zip(STORED, figures, strict=True):
        print(
            f"{count:>12,}: {rate:,.0f} requests a second ({rate / figures[0][0]:.2f}), "
            f"restart {restart:.2f} s ({restart / figures[0][1]:.2f})"
        )


def retired_arms(folder: Path) -> None:
    print(f"\nA decision with {RETIRED:,} retired arms, over one with none: 20 arms, 30 users")
    users, live = [f"u{number}" for number in range(30)], [f"a{number}" for number in range(20)]
    with Server(f"sqlite:///{folder}/retired.db") as server:
        for strategy in ("imed-pooled", "imed-gs-star"):
            shops = [server.create(arms=live, users=users, strategy=strategy) for _ in range(2)]
            for day in range(0, RETIRED, RETIRED_A_DAY):
                old = [f"old{number}" for number in range(day, day + RETIRED_A_DAY)]
                ok(shops[0].patch("/arms", add=old))
                shops[0].add_counts([[user, arm, 20, 1] for user in users[:5] for arm in old])
                ok(shops[0].patch("/arms", retire=old))
            for shop in shops:
                shop.add_counts([[u, a, 500, 20 + n] for u in users for n, a in enumerate(live)])
            ratios = [
                statistics.median(
                    seconds(partial(shops[0].decide, lot)) / seconds(partial(shops[1].decide, lot))
                    for _ in range(51)
                )
                for lot in (users[:1], users * 10)
            ]
            print(f"{strategy:>12}: {ratios[0]:.2f} alone, {ratios[1]:.2f} in batches of 300")


def many_deployments(folder: Path) -> None:
    with Server(f"sqlite:///{folder}/many.db", cache_megabytes=CACHE_MEGABYTES) as server:
        empty = peak_megabytes(server.process.pid)
        for _ in range(DEPLOYMENTS):
            shop = server.create(arms=list(range(50)), users=list(range(500)))
            ok(shop.post("/next/batch", count=10))
        print(
            f"\n{DEPLOYMENTS:,} deployments of 500 users x 50 arms, cache {CACHE_MEGABYTES} MB: "
            f"peak {peak_megabytes(server.process.pid):.0f} MB, against {empty:.0f} MB with none"
        )


def long_logs(folder: Path) -> None:
    print("\ngraphbandit import, of a log over 1,000 users and 20 arms")
    chance, times = random.Random(0), []
    with Server(f"sqlite:///{folder}/import.db") as server:
        for rows in LOG_ROWS:
            log = folder / "log.csv"
            with log.open("w") as file:
                file.write("user,arm,reward\n")
                for _ in range(rows):
                    user, arm = divmod(chance.randrange(20_000), 20)
                    file.write(f"user-{user},arm-{arm},{int(chance.random() < 0.1)}\n")
            shop, started = server.create(), time.perf_counter()
            command = [*COMMAND, "import", log, "--deployment", shop.name, "--add-missing"]
            process = subprocess.Popen(
                command, env=environment(url=server.url), stdout=subprocess.DEVNULL
            )
            peak = 0.0
            # rusage would start from this process's own memory, which the child had before exec.
            while process.poll() is None:
                with suppress(IndexError):  # it has just ended
                    peak = peak_megabytes(process.pid)
                time.sleep(0.01)
            times.append(time.perf_counter() - started)
            if process.wait() or shop.stats("pulls") != (rows,):
                raise RuntimeError("the import failed")
            print(
                f"{rows:>12,} rows: {times[-1]:.1f} s ({times[-1] / times[0]:.1f}), {peak:.0f} "
                f"MB in the command and {peak_megabytes(server.process.pid):.0f} MB in the service"
            )


def main() -> None:
    for part in (stored_decisions, retired_arms, many_deployments, long_logs):
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))


if __name__ == "__main__":
    main()
