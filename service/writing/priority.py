"""Which thread has the interpreter lock.

Usually threads take short turns, since a request changes threads a dozen times and must not wait
long for a busy deployment. But a batch that shared its turns would hold its lock twice as long.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

TURN_SECONDS, LONGEST_SECONDS = 0.0002, 0.005


@contextmanager
def uninterrupted() -> Iterator[None]:
    """For work that waits for nothing. If it lasts long, it should call `end`."""
    sys.setswitchinterval(LONGEST_SECONDS)
    try:
        yield
    finally:
        end()


def end() -> None:
    sys.setswitchinterval(TURN_SECONDS)
