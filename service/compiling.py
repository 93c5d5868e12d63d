"""Compiling the strategies in the background. A request that cannot wait compiles what it needs."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from gbcore.learning.warm_up import warm_up_steps
from service.logs import logger

# Long enough to read everything from Numba's cache, so that a restarted replica is warm when ready.
PATIENCE_SECONDS = 3

is_done = threading.Event()


@contextmanager
def in_background() -> Iterator[None]:
    stopping, is_slow = threading.Event(), threading.Event()

    def compile_all() -> None:
        try:
            for _ in warm_up_steps():
                if stopping.is_set():
                    return
            if is_slow.is_set():
                logger.info("the strategies are compiled")
            gc.freeze()  # or every full collection would walk Numba, in some request's time
        finally:
            is_done.set()

    thread = threading.Thread(target=compile_all, name="compiler")
    thread.start()
    thread.join(PATIENCE_SECONDS)
    if thread.is_alive():
        is_slow.set()
        logger.info("compiling the strategies, once; for up to a minute, some answers take seconds")
    try:
        yield
    finally:
        stopping.set()
        thread.join()
