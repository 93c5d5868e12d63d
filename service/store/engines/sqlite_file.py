"""The SQLite file: its settings, who may read it, and whose turn it is to write."""

import os
import sqlite3
import sys
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path

from sqlalchemy import exc

from service.problems import SetupError

if sys.platform != "win32":
    import fcntl

OLDEST = (3, 35)  # for RETURNING and DROP COLUMN
LOCK_WAIT_SECONDS = 6
POLL_SECONDS = 0.001
READER_WAIT_MILLISECONDS = 200


class SqliteFile:
    """SQLite's own waiters sleep for ever longer, so a busy writer can starve them.

    Threads therefore take turns by a lock, and processes by locks on the bytes of an empty file.
    These only make it fair: SQLite's lock and a deployment's version keep it correct.
    """

    def __init__(self, path: Path, wait: float) -> None:
        if sqlite3.sqlite_version_info < OLDEST:
            raise SetupError(
                f"this Python has SQLite {sqlite3.sqlite_version}, and graphbandit needs "
                f"{OLDEST[0]}.{OLDEST[1]} or later; use a newer build of Python, or PostgreSQL"
            )
        self.path = path
        self.is_shared = False  # with another process
        self.log_holds_erased = True  # a kill may have come between an erasure and its clearing
        self._wait = wait
        self._thread_turn = threading.Lock()

    def make_private(self) -> None:
        """SQLite gives the log the mode of the database. What the group may do is left alone."""
        with suppress(OSError):  # it exists, or SQLite will say what is wrong
            # Closing an existing file would drop this process's locks on it.
            os.close(os.open(self.path, os.O_CREAT | os.O_EXCL, 0o600))
        for ending in ("", "-wal", "-shm"):
            with suppress(OSError):
                if (file := Path(f"{self.path}{ending}")).is_file():
                    file.chmod(file.stat().st_mode & 0o770)

    def configure(self, connection: sqlite3.Connection, _: object) -> None:
        # Processes that start together race for WAL mode, and SQLite does not wait for this lock.
        deadline = time.monotonic() + self._wait
        while True:
            try:
                connection.execute("PRAGMA journal_mode = WAL")
                break
            except sqlite3.OperationalError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.02)
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA secure_delete = ON")
        connection.execute("PRAGMA journal_size_limit = 67108864")

    @contextmanager
    def turn(self) -> Iterator[None]:
        """To write to the file."""
        if not self._thread_turn.acquire(timeout=self._wait):
            raise exc.TimeoutError("another deployment holds the SQLite file")
        try:
            with self._among_processes(0):
                yield
        finally:
            self._thread_turn.release()

    def deployment_turn(self, name: str) -> AbstractContextManager[None]:
        """To work on one deployment, which holds up no other."""
        return self._among_processes(1 + zlib.crc32(name.encode()) // 2)

    def clear_log(self, connection: sqlite3.Connection) -> None:
        """The write-ahead log keeps old pages. A long read, such as an export, puts this off."""
        with self.turn():
            self.log_holds_erased = True
            connection.execute(f"PRAGMA busy_timeout = {READER_WAIT_MILLISECONDS}")
            with suppress(sqlite3.OperationalError):
                is_busy, _, _ = connection.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
                self.log_holds_erased = bool(is_busy)
            connection.execute(f"PRAGMA busy_timeout = {round(1000 * self._wait)}")

    def _among_processes(self, byte: int) -> AbstractContextManager[None]:
        if not self.is_shared or sys.platform == "win32":
            return nullcontext()
        descriptor = _turns_file(self.path.absolute())
        return nullcontext() if descriptor is None else self._locked(descriptor, byte)

    @contextmanager
    def _locked(self, descriptor: int, byte: int) -> Iterator[None]:
        deadline = time.monotonic() + self._wait
        while True:
            try:
                fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, byte)
                break
            except (BlockingIOError, PermissionError):
                if time.monotonic() > deadline:
                    raise exc.TimeoutError("another process holds the SQLite file") from None
                time.sleep(POLL_SECONDS)
        try:
            yield
        finally:
            fcntl.lockf(descriptor, fcntl.LOCK_UN, 1, byte)


@cache
def _turns_file(database: Path) -> int | None:
    """It stays open, since closing any descriptor of a file drops all of a process's locks."""
    try:
        return os.open(f"{database}-turns", os.O_CREAT | os.O_RDWR, database.stat().st_mode & 0o660)
    except OSError:
        return None
