"""Deployments of 10,000 to 1,000,000 users over HTTP: creation, restart, memory and latency."""

import http.client
import json
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from tests.support.servers import Server, ok

SIZES = ((10_000, 50), (100_000, 50), (1_000_000, 50), (20, 2_000))
NEIGHBOURS = 32
REWARDS_A_USER = 50
REQUESTS = 1_000
REPEATS = 3
STRATEGIES, ROUTES = ("imed-gs-star", "imed-pooled"), ("/recommend", "/next")


def peak_megabytes(process_id: int) -> float:
    """Linux's high-water mark of resident memory."""
    status = Path(f"/proc/{process_id}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


class Ring:
    """Users on a circle, along which each arm's rate is a wave. The graph is true.

    A million are given fewer edges and rewards, to fit one request. Paths give them the same graph.
    """

    def __init__(self, users: int, arms: int, name: str = "default") -> None:
        self.name = name
        self.chance = np.random.default_rng(0)
        phases = np.arange(users)[:, None] / 1000 + self.chance.random(arms)
        self.means = 0.3 + 0.2 * np.sin(2 * np.pi * phases)
        thinning = max(users // 100_000, 1)
        steps = range(1, min(NEIGHBOURS // thinning, users - 1) // 2 + 1)
        edges = [(b, (b + step) % users, step / 500) for b in range(users) for step in steps]
        names = {"name": name, "arms": list(range(arms)), "users": list(range(users))}
        self.creation = json.dumps({**names, "graph": {"edges": edges}, "seed": 1})
        rewards = max(REWARDS_A_USER, arms) // thinning
        pulls = self.chance.multinomial(rewards, np.full(arms, 1 / arms), users)
        successes = self.chance.binomial(pulls, self.means)
        rows = np.column_stack([*np.nonzero(pulls), pulls[pulls > 0], successes[pulls > 0]])
        self.history = json.dumps({"counts": rows.tolist()}, separators=(",", ":"))

    def latency(self, connection: http.client.HTTPConnection, route: str) -> float:
        """Of one decision, which is then rewarded."""

        def post(path: str, **body: Any) -> Any:
            connection.request("POST", path, json.dumps(body).encode())
            return json.load(connection.getresponse())

        who = {"user": int(self.chance.integers(len(self.means)))} if route == "/recommend" else {}
        started = time.perf_counter()
        made = post(route, deployment=self.name, **who)
        latency = time.perf_counter() - started
        reward = self.chance.random() < self.means[int(made["user"]), int(made["arm"])]
        post("/feedback", decision_id=made["decision_id"], reward=bool(reward))
        return latency


def p99_ratio(server: Server, route: str, ring: Ring, other: Ring) -> float:
    """The two deployments take turns on one connection, so that they meet the same noise."""
    connection = http.client.HTTPConnection("127.0.0.1", server.port)
    times = [[each.latency(connection, route) for each in (ring, other)] for _ in range(REQUESTS)]
    return float(np.divide(*np.percentile(times, 99, axis=0)))


@contextmanager
def watching(server: Server, during: str, sizes: list[float]) -> Iterator[None]:
    """Prints the longest wait of a small deployment, and of the health probe, meanwhile.

    It adds to `sizes` the megabytes of all the service's processes, the parser of bodies included.
    """
    waits: dict[str, list[float]] = {"/next?deployment=small": [], "/health/ready": []}
    done, service = threading.Event(), psutil.Process(server.process.pid)

    def watch() -> None:
        while not done.wait(0.05):
            for path, times in waits.items():
                times.append(seconds(lambda path=path: server.http.get(path)))
            with suppress(psutil.Error):
                processes = (service, *service.children())
                sizes.append(sum(each.memory_info().rss for each in processes) / 2**20)

    watcher = threading.Thread(target=watch)
    watcher.start()
    yield
    done.set()
    watcher.join()
    other, probe = (max(times, default=0) for times in waits.values())
    sizes.append(peak_megabytes(service.pid))
    print(f"  during {during}: another deployment waited {other:.2f} s, the probe {probe:.2f} s")


def measure(users: int, arms: int, server: Server) -> dict[str, float]:
    """The server is restarted before each step, so that a peak is that step's own."""
    print(f"\n{users:,} users, {arms:,} arms", flush=True)
    ring, figures, creations, peaks, serving = Ring(users, arms), {}, [], [], []
    server.http.timeout = None
    small = Ring(1_000, 50, "small")
    ok(server.http.post("/deployments", content=small.creation))
    ok(server.http.post("/deployments/small/import", content=small.history))
    for repeat in range(REPEATS if users < 1_000_000 else 1):
        if repeat:
            server.http.delete("/deployments/default")
        server.restart()
        with watching(server, "creation", peaks):
            creations.append(
                seconds(lambda: ok(server.http.post("/deployments", content=ring.creation)))
            )
    figures["creation s"] = statistics.median(creations)
    with watching(server, "the import", peaks):
        ok(server.http.post("/deployments/default/import", content=ring.history))
    for strategy in STRATEGIES:
        for name in ("default", "small"):
            ok(server.http.patch(f"/deployments/{name}", json={"strategy": strategy}))
        start = seconds(server.restart)
        with watching(server, "a cold load", []):
            load = seconds(lambda: ok(server.http.get("/recommend?user=0")))
        figures[f"{strategy} restart to first decision s"] = start + load
        for route in ROUTES:
            figures[f"{strategy} {route} p99 over 1,000's"] = p99_ratio(server, route, ring, small)
        serving.append(peak_megabytes(server.process.pid))
        figures[f"{strategy} peak MB while serving"] = serving[-1]
    figures["peak MB while creating and importing"] = max(peaks)
    figures["that over the peak while serving"] = max(peaks) / max(serving)
    return figures


def main(sizes: Sequence[tuple[int, int]] = SIZES) -> None:
    columns = {}
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder, Server(f"sqlite:///{folder}/db") as server:
            columns[size] = measure(*size, server)
    print(f"\n{'users x arms':42}" + "".join(f"{f'{b:,} x {a:,}':>16}" for b, a in sizes))
    for name in columns[sizes[0]]:
        print(f"{name:42}" + "".join(f"{column[name]:16.2f}" for column in columns.values()))
    if (10_000, 50) in columns and (100_000, 50) in columns:
        ratio = columns[100_000, 50]["creation s"] / columns[10_000, 50]["creation s"]
        print(f"Creating 100,000 users takes {ratio:.1f} times as long as creating 10,000.")


if __name__ == "__main__":
    main()
