"""The long form of the fault suite: whether the stored counts still equal the clients' ledger."""

import sys
import tempfile
import time
from statistics import median

from tests.support.faults import ON_POSTGRESQL, ON_SQLITE, two_replicas
from tests.support.postgres import Postgres

COLUMNS = ("rewards", "requests", "repeated", "duplicates")


def measure(label: str, faults, kinds: tuple[str, ...], count: int, rewards: int) -> list[str]:
    started = time.monotonic()
    differences = faults.run(kinds, count, rewards)
    tally = faults.ledger.tally
    print(f"{label}, in {time.monotonic() - started:.0f} s")
    print("  faults: " + ", ".join(f"{kind} {times}" for kind, times in faults.done.items()))
    print(f"  decisions {len(faults.ledger.decisions):,}, ", end="")
    print(", ".join(f"{name} {tally[name]:,}" for name in COLUMNS))
    if stalls := faults.stalls:
        print(
            f"  held up by a frozen lock: median {median(stalls):.1f} s, most {max(stalls):.1f} s"
        )
    print(f"  differences from the ledger: {len(differences)}", flush=True)
    return differences


def main(faults: int = 100, rewards: int = 200_000) -> None:
    """Three quarters of each are on PostgreSQL, which has more ways to fail."""
    on_sqlite = (faults // 4, rewards // 4)
    on_postgresql = (faults - on_sqlite[0], rewards - on_sqlite[1])
    with Postgres() as postgres, two_replicas(postgres.new_database(), postgres) as replicas:
        differences = measure("PostgreSQL", replicas, ON_POSTGRESQL, *on_postgresql)
    with (
        tempfile.TemporaryDirectory() as folder,
        two_replicas(f"sqlite:///{folder}/db") as replicas,
    ):
        differences += measure("SQLite", replicas, ON_SQLITE, *on_sqlite)
    if differences:
        sys.exit("\n".join(differences[:20]))


if __name__ == "__main__":
    main()
