"""The long form of the fault suite: whether the stored counts still equal the clients' ledger."""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import ExitStack
from statistics import median
from traceback import format_exception

from tests.support.faults import ON_POSTGRESQL, ON_SQLITE, two_replicas
from tests.support.postgres import Postgres
from tests.support.servers import Server

COLUMNS = ("rewards", "requests", "repeated", "duplicates")


def measure(engine: str, count: int, rewards: int) -> tuple[str, list[str]]:
    """The report, and the differences."""
    Server.forks, started = True, time.monotonic()
    with ExitStack() as stack:
        if engine == "SQLite":
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            kinds, database, postgres = ON_SQLITE, f"sqlite:///{folder}/db", None
        else:
            postgres = stack.enter_context(Postgres())
            kinds, database = ON_POSTGRESQL, postgres.new_database()
        faults = stack.enter_context(two_replicas(database, postgres))
        differences = faults.run(kinds, count, rewards)
    tally = ", ".join(f"{name} {faults.ledger.tally[name]:,}" for name in COLUMNS)
    lines = [
        f"{engine}, in {time.monotonic() - started:.0f} s",
        "faults: " + ", ".join(f"{kind} {times}" for kind, times in faults.done.items()),
        f"decisions {len(faults.ledger.decisions):,}, {tally}",
    ]
    if stalls := faults.stalls:
        lines.append(f"frozen locks: median {median(stalls):.1f} s, most {max(stalls):.1f} s")
    return "\n  ".join([*lines, f"differences from the ledger: {len(differences)}"]), differences


def main(faults: int = 1_000, rewards: int = 100_000) -> None:
    """Both engines run at once, with half of each."""
    with ProcessPoolExecutor(2) as pool:
        runs = [
            pool.submit(measure, it, faults // 2, rewards // 2) for it in ("PostgreSQL", "SQLite")
        ]
        differences = []
        for run in as_completed(runs):
            failure = run.exception()  # it must not hide the other engine's report
            report, found = (
                ("".join(format_exception(failure)), ["a fault failed"])
                if failure
                else run.result()
            )
            print(report, flush=True)
            differences += found
    if differences:
        sys.exit("\n".join(differences[:20]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
