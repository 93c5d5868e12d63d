"""Batches that explore at every decision, and what they cost another deployment."""

import json
import statistics
import tempfile
import threading
import time
from collections.abc import Callable

import numpy as np

from bench.speed.load import drive
from bench.speed.serving import learnt, visits
from tests.gbcore.problems import lopsided, names
from tests.support.postgres import Postgres
from tests.support.servers import Deployment, Server, ok

COUNT, REPEATS = 1_000, 5


def filled(server: Server, is_lopsided: bool) -> Deployment:
    """256 users on a full graph, and 20 arms. The usual one has tried every arm enough."""
    distances, pulls, successes = lopsided()
    if not is_lopsided:
        pulls[1:] = 1_000
    arms, users = names("a", len(pulls)), names("u", len(distances))
    shop = server.create(arms=arms, users=users, graph={"matrix": distances.tolist()})
    cells = np.ndindex(pulls.shape)
    shop.add_counts([[users[u], arms[a], int(pulls[a, u]), int(successes[a, u])] for a, u in cells])
    shop.stats()
    return shop


def seconds(shop: Deployment, count: int) -> float:
    started = time.perf_counter()
    ok(shop.post("/next/batch", count=count))
    return time.perf_counter() - started


def p99_during(server: Server, work: Callable[[], object] | None) -> float:
    """Of eight callers of another deployment."""
    lines, done = visits(learnt(server).name), threading.Event()

    def repeat() -> None:
        while work and not done.is_set():
            work()

    thread = threading.Thread(target=repeat)
    thread.start()
    load = drive(server.url, "get", lines, 8)
    done.set()
    thread.join()
    return load.p99


def measure(server: Server) -> None:
    for count in (100, COUNT):
        pairs = [
            [seconds(filled(server, it), count) for it in (False, True)] for _ in range(REPEATS)
        ]
        usual, slow = np.median(pairs, axis=0) / count * 1e3
        ratio = statistics.median(slow / usual for usual, slow in pairs)
        print(f"  batches of {count}: {slow:.2f} ms each, {ratio:.1f} times the usual {usual:.3f}")
    fresh = [filled(server, True) for _ in range(40)]
    batches = iter(fresh * 100)
    quiet = p99_during(server, None)
    busy = p99_during(server, lambda: seconds(next(batches), COUNT))
    print(f"  another's p99: {busy:.1f} ms, {busy / quiet:.1f} times its usual {quiet:.1f}")
    users, arms = names("u", 20_000), names("a", 50)
    body = json.dumps({"counts": [[user, arm, 3, 1] for user in users for arm in arms]})
    print(
        f"  its longest wait as 1,000,000 pairs come in: {_longest_wait(server, users, arms, body)}"
    )


def _longest_wait(server: Server, users: list[str], arms: list[str], body: str) -> str:
    large, other, waits = server.create(arms=arms, users=users), learnt(server), []
    thread = threading.Thread(
        target=lambda: ok(large.http.post(large.path + "/import", content=body))
    )
    thread.start()
    while thread.is_alive():
        started = time.perf_counter()
        other.recommend("b1")
        waits.append(time.perf_counter() - started)
    return f"{max(waits):.2f} s of {sum(waits):.0f} s"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
        for database in (f"sqlite:///{folder}/bench.db", postgres.new_database()):
            print(database.partition(":")[0])
            with Server(database) as server:
                measure(server)


if __name__ == "__main__":
    main()
