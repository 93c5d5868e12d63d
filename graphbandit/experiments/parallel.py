"""Spreading independent jobs over the machine's cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection, wait
from typing import TypeVar

from graphbandit.errors import GraphBanditError

Job = TypeVar("Job")
Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    progress: Callable[[int], object] = lambda done: None,
) -> list[Result]:
    """`function` of every job, in order. `progress` is told how many are done."""
    workers = min(usable_cores(), len(jobs))
    if workers <= 1:
        results = []
        for job in jobs:
            results.append(function(job))
            progress(len(results))
        return results
    # Not fork: the progress bar runs a thread, whose locks a child would inherit.
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    with ProcessPoolExecutor(workers, context, _live_while_held, (lifeline,)) as pool, lifeline:
        try:
            # Workers inherit this, so that Ctrl-C prints no traceback even while they start.
            handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
            try:
                futures = [pool.submit(function, job) for job in jobs[:workers]]
            finally:
                signal.signal(signal.SIGINT, handler)
            futures += [pool.submit(function, job) for job in jobs[workers:]]
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                progress(done)
        except BrokenProcessPool:
            raise GraphBanditError(
                "a simulation's process was killed, perhaps for lack of memory; try fewer rounds"
            ) from None
        finally:
            held_end.close()
    return [future.result() for future in futures]


def _live_while_held(lifeline: Connection) -> None:
    """Ends this worker, even in mid-job, once the parent lets go of the pipe or dies."""

    def watch() -> None:
        wait([lifeline])
        os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
