"""A sticky request among a million stored visitors, over one among a thousand."""

import random
import tempfile
from functools import partial
from statistics import median

from bench.speed.sizes import peak_megabytes, seconds
from service.limits import BATCH
from tests.support.postgres import Postgres
from tests.support.servers import Deployment, Server, ok

FEW, MANY = 1_000, 1_000_000
PAIRS = 1_001


def with_visitors(server: Server, count: int) -> Deployment:
    shop = server.create(users=None, sticky_seconds=86_400, reward_window_seconds=86_400)
    for start in range(0, count, BATCH):
        requests = [{"visitor": each} for each in range(start, min(start + BATCH, count))]
        ok(shop.post("/recommend/batch", requests=requests))
    return shop


def measure(title: str, databases: list[str]) -> None:
    """Each size has a database of its own, and the two take turns."""
    chance = random.Random(0)
    with Server(databases[0]) as small, Server(databases[1]) as large:
        few, many = with_visitors(small, FEW), with_visitors(large, MANY)
        ratio = median(
            seconds(partial(many.recommend, None, visitor=chance.randrange(MANY)))
            / seconds(partial(few.recommend, None, visitor=chance.randrange(FEW)))
            for _ in range(PAIRS)
        )
        if many.stats("decisions") != (MANY,):
            raise RuntimeError("some of the requests were not sticky")
        peaks = [f"{peak_megabytes(each.process.pid):.0f}" for each in (large, small)]
    print(f"{title}: {ratio:.2f} times as long, with a peak of {' MB against '.join(peaks)} MB")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
        measure("SQLite", [f"sqlite:///{folder}/{count}.db" for count in (FEW, MANY)])
        measure("PostgreSQL", [postgres.new_database() for _ in range(2)])


if __name__ == "__main__":
    main()
