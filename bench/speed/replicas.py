"""Replicas on one PostgreSQL: the time under a deployment's lock, and the CPU of each side.

Two cores cannot show replicas adding up. So a deployment's ceiling is derived: it is the rate at
which its lock would be held all the time, with batches of the size that was seen.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import NamedTuple

import numpy as np
import psutil

from bench.regret import print_table
from bench.speed import released
from bench.speed.load import drive
from bench.speed.released import NOW, RELEASED
from bench.speed.serving import learning, learnt, lock_totals
from tests.support.metrics import total
from tests.support.postgres import Postgres
from tests.support.relay import Relay
from tests.support.servers import Server

REPLICAS, DEPLOYMENTS, DELAYS = (1, 2, 4), (1, 8), (0, 0.001)
REPEATS = 3


class Costs(NamedTuple):
    rate: float  # requests a second, on this machine
    batch: float  # requests
    lock: float  # milliseconds for a batch
    service: float  # microseconds of CPU for a request
    database: float
    ceiling: float  # requests a second, for one deployment


def cpu_seconds(process_id: int) -> float:
    """With its children, whether they run or have ended."""
    parent, seconds = psutil.Process(process_id), 0.0
    for process in (parent, *parent.children()):
        with suppress(psutil.NoSuchProcess):
            seconds += sum(process.cpu_times()[:4])
    return seconds


def measure(replicas: Sequence[Server], deployments: int, postgres: Postgres) -> Costs:
    """Each replica has 64 connections, which decide and reward."""
    postmaster = int((postgres.folder / "data" / "postmaster.pid").read_text().split()[0])
    lines = learning(*(learnt(replicas[0]).name for _ in range(deployments)))

    def totals(replica: Server) -> tuple[float, ...]:
        requests = total(replica.http, "graphbandit_batch_size_sum")
        return (requests, *lock_totals(replica), cpu_seconds(replica.process.pid))

    for replica in replicas:  # loading a deployment is not measured
        for line in lines[1::10]:
            replica.http.get(line)
    before, database = np.array(list(map(totals, replicas))), cpu_seconds(postmaster)
    with ThreadPoolExecutor(len(replicas)) as pool:
        loads = list(pool.map(lambda it: drive(it.url, "learn", lines), replicas))
    requests, locked, batches, service = (list(map(totals, replicas)) - before).sum(axis=0)
    database = cpu_seconds(postmaster) - database
    return Costs(
        sum(load.rate for load in loads),
        requests / batches,
        locked / batches * 1e3,
        service / requests * 1e6,
        database / requests * 1e6,
        requests / locked,
    )


def at_delay(delay: float, commands: dict[str, list[str]], postgres: Postgres) -> None:
    with ExitStack() as running:
        fleets = {}
        for version, command in commands.items():
            url = postgres.new_database()
            if delay:
                url = running.enter_context(Relay(url, delay)).url
            fleets[version] = [
                running.enter_context(Server(url, command=command)) for _ in range(max(REPLICAS))
            ]
        rows = {}
        for deployments in DEPLOYMENTS:
            for count in REPLICAS:
                runs = np.array([
                    [measure(fleets[it][:count], deployments, postgres) for it in (NOW, RELEASED)]
                    for _ in range(REPEATS)
                ])  # fmt: skip
                now, before = np.median(runs, axis=0)
                rows[f"deployments: {deployments}, replicas: {count}"] = [
                    *(
                        f"{ours:,.{places}f} ({theirs:,.{places}f})"
                        for ours, theirs, places in zip(
                            now, before, (0, 0, 1, 0, 0, 0), strict=True
                        )
                    ),
                    f"{np.median(runs[:, 0, -1] / runs[:, 1, -1]):.2f}",
                ]
    header = ["Requests a second", "Batch", "Lock, ms", "Service CPU, us", "Database CPU, us"]
    title = f"{delay * 1e3:.0f} ms added to each round trip; {RELEASED} in brackets"
    print_table(title, [*header, "Ceiling", f"Over {RELEASED}'s"], rows)


def main() -> None:
    with released.commands() as commands, Postgres() as postgres:
        for delay in DELAYS:
            at_delay(delay, commands, postgres)


if __name__ == "__main__":
    main()
