"""Deployments of 1,000 to 100,000 users over HTTP: creation, restart, memory and latency."""

import http.client
import json
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from tests.support.servers import Server, ok

SIZES = ((1_000, 50), (10_000, 50), (100_000, 50), (20, 2_000))
NEIGHBOURS = 32
REWARDS_A_USER = 50
REQUESTS = 1_000
REPEATS = 3


def peak_megabytes(process_id: int) -> float:
    """Linux's high-water mark of resident memory."""
    status = Path(f"/proc/{process_id}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


class Ring:
    """Users on a circle, along which each arm's rate is a wave. The graph is true."""

    def __init__(self, users: int, arms: int) -> None:
        self.chance = np.random.default_rng(0)
        phases = np.arange(users)[:, None] / 1000 + self.chance.random(arms)
        self.means = 0.3 + 0.2 * np.sin(2 * np.pi * phases)
        steps = range(1, min(NEIGHBOURS, users - 1) // 2 + 1)
        edges = [(b, (b + step) % users, step / 500) for b in range(users) for step in steps]
        names = {"name": "default", "arms": list(range(arms)), "users": list(range(users))}
        self.creation = json.dumps({**names, "graph": {"edges": edges}, "seed": 1})
        pulls = self.chance.multinomial(max(REWARDS_A_USER, arms), np.full(arms, 1 / arms), users)
        successes = self.chance.binomial(pulls, self.means)
        rows = np.column_stack([*np.nonzero(pulls), pulls[pulls > 0], successes[pulls > 0]])
        self.history = json.dumps({"counts": rows.tolist()}, separators=(",", ":"))

    def p99(self, server: Server, route: str) -> float:
        """Milliseconds, for one connection that rewards each decision."""
        connection = http.client.HTTPConnection("127.0.0.1", server.port)

        def post(path: str, **body: Any) -> Any:
            connection.request("POST", path, json.dumps(body).encode())
            return json.load(connection.getresponse())

        times = []
        for user in self.chance.integers(len(self.means), size=REQUESTS).tolist():
            started = time.perf_counter()
            made = post(route, user=user) if route == "/recommend" else post(route)
            times.append(time.perf_counter() - started)
            reward = self.chance.random() < self.means[int(made["user"]), int(made["arm"])]
            post("/feedback", decision_id=made["decision_id"], reward=bool(reward))
        return float(np.percentile(times, 99) * 1000)


@contextmanager
def watching_neighbour(server: Server, during: str) -> Iterator[None]:
    """Prints the longest wait of a small deployment, and of the health probe, meanwhile.

    Also the largest size that the process which parses a large body was seen to have.
    """
    waits: dict[str, list[float]] = {"/next?deployment=small": [], "/health/ready": []}
    done, parser = threading.Event(), [0]

    def watch() -> None:
        while not done.wait(0.05):
            for path, times in waits.items():
                times.append(seconds(lambda path=path: server.http.get(path)))
            with suppress(psutil.Error):
                children = psutil.Process(server.process.pid).children()
                parser.extend(child.memory_info().rss >> 20 for child in children)

    watcher = threading.Thread(target=watch)
    watcher.start()
    yield
    done.set()
    watcher.join()
    other, probe = (max(times, default=0) for times in waits.values())
    print(
        f"  during {during}: another deployment waited {other:.2f} s, the probe {probe:.2f} s; "
        f"the parser took {max(parser):,} MB"
    )


def measure(users: int, arms: int, folder: str) -> dict[str, float]:
    print(f"\n{users:,} users, {arms:,} arms")
    ring, figures = Ring(users, arms), {}
    with Server(f"sqlite:///{folder}/{users}.db") as server:
        server.http.timeout = None
        server.create(name="small")
        creations = []
        for _ in range(REPEATS):
            server.http.delete("/deployments/default")
            server.restart()  # so that the peak is that of one creation
            with watching_neighbour(server, "creation"):
                creations.append(
                    seconds(lambda: ok(server.http.post("/deployments", content=ring.creation)))
                )
        figures["creation s"] = statistics.median(creations)
        with watching_neighbour(server, "the import"):
            ok(server.http.post("/deployments/default/import", content=ring.history))
        peak, restarts, loads = peak_megabytes(server.process.pid), [], []
        for _ in range(REPEATS):
            start = seconds(server.restart)
            with watching_neighbour(server, "a cold load"):
                loads.append(seconds(lambda: ok(server.http.get("/recommend?user=0"))))
            restarts.append(start + loads[-1])
        figures["restart to first decision s"] = statistics.median(restarts)
        figures["of which the cold load s"] = statistics.median(loads)
        for strategy in ("imed-gs-star", "imed-pooled"):
            ok(server.http.patch("/deployments/default", json={"strategy": strategy}))
            for route in ("/recommend", "/next"):
                p99s = [ring.p99(server, route) for _ in range(REPEATS)]
                figures[f"{strategy} {route} p99 ms"] = statistics.median(p99s)
        figures["peak MB while creating and importing"] = peak
        figures["peak MB while serving"] = peak_megabytes(server.process.pid)
    return figures


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        columns = [measure(users, arms, folder) for users, arms in SIZES]
    small, middle, large, _ = columns
    heads = "".join(f"{f'{users:,} x {arms:,}':>14}" for users, arms in SIZES)
    print(f"\n{'users x arms':38}{heads}{'100k/1k':>9}{'100k/10k':>9}")
    for name in small:
        cells = "".join(f"{column[name]:14.2f}" for column in columns)
        print(f"{name:38}{cells}{large[name] / small[name]:9.1f}{large[name] / middle[name]:9.1f}")


if __name__ == "__main__":
    main()
