"""Telling PostgreSQL, during long work under a lock, that this replica is busy and not frozen."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import psycopg
from sqlalchemy import Connection

from service.store.engines.postgresql import SILENCE_SECONDS

BEAT_SECONDS = SILENCE_SECONDS / 4
LONGEST_SECONDS = 60  # work that hangs must lose its lock too

_transactions: dict[psycopg.Connection[Any], tuple[float, threading.Lock]] = {}


@contextmanager
def heartbeat(connection: Connection) -> Iterator[None]:
    driver: Any = connection.connection.driver_connection
    _start()
    beating = threading.Lock()
    _transactions[driver] = (time.monotonic(), beating)
    try:
        yield
    finally:
        with beating:
            del _transactions[driver]


@cache
def _start() -> None:
    threading.Thread(target=_beat, name="heartbeat", daemon=True).start()


def _beat() -> None:
    while True:
        time.sleep(BEAT_SECONDS)
        for driver, (since, beating) in _transactions.copy().items():
            if not BEAT_SECONDS < time.monotonic() - since < LONGEST_SECONDS:
                continue
            with beating, suppress(psycopg.Error):  # the batch will meet the failure itself
                idle = psycopg.pq.TransactionStatus.INTRANS
                if driver in _transactions and driver.info.transaction_status == idle:
                    driver.execute("SELECT 1")
