"""Connections and transactions. Transactions are opened by hand, since drivers open them late."""

import re
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, event, exc, make_url

from service.problems import SetupError

CONNECTIONS = 12
LOCK_WAIT_SECONDS = 6
# PostgreSQL ends a writer that is silent for this long, which frees a frozen replica's locks.
SILENCE_SECONDS = 4

# SET LOCAL, since PgBouncer's transaction mode keeps no session.
_BEGIN_WRITE = (
    f"BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = '{LOCK_WAIT_SECONDS}s';"
    f"SET LOCAL idle_in_transaction_session_timeout = '{SILENCE_SECONDS}s';"
    f"SET LOCAL tcp_user_timeout = '{SILENCE_SECONDS}s'; SET LOCAL statement_timeout = '30s';"
    "SET LOCAL jit = off"
)
_BEGIN_SNAPSHOT = (
    "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL statement_timeout = '60s';"
    "SET LOCAL idle_in_transaction_session_timeout = '60s'; SET LOCAL jit = off"
)

_POSTGRESQL_SCHEMES = ("postgres", "postgresql", "postgresql+psycopg")
# A host that vanishes closes nothing, and the kernel would wait for it for hours.
_POSTGRESQL_OPTIONS = {
    "connect_timeout": 3,
    "keepalives_idle": 5,
    "keepalives_interval": 1,
    "tcp_user_timeout": 10_000,
    "prepare_threshold": None,
    "client_encoding": "utf8",
}

# What a database that is away, locked or full raises.
FAILURES = (exc.DBAPIError, exc.TimeoutError)


class Database:
    def __init__(self, address: str) -> None:
        url = _parse(address)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.path = Path(url.database or "")
        self.label = url.set(query={}).render_as_string().replace("+psycopg", "")  # no password
        options: dict[str, Any] = (
            {"timeout": LOCK_WAIT_SECONDS, "check_same_thread": False}
            if self.is_sqlite
            else _POSTGRESQL_OPTIONS
        )
        self.engine = create_engine(
            url,
            isolation_level="AUTOCOMMIT",
            pool_size=CONNECTIONS,
            max_overflow=0,
            pool_timeout=LOCK_WAIT_SECONDS,
            pool_use_lifo=True,
            hide_parameters=True,
            connect_args=options,
        )
        # SQLite's own waiters sleep and poll; threads of one process can simply take turns.
        self._turn = threading.Lock()
        if self.is_sqlite:
            event.listen(self.engine, "connect", _configure_sqlite)

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Reads of one moment, which hold up no writer."""
        with self.engine.connect() as connection:
            connection.exec_driver_sql("BEGIN" if self.is_sqlite else _BEGIN_SNAPSHOT)
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        with self.engine.connect() as connection, self.writing(connection):
            yield connection

    @contextmanager
    def writing(self, connection: Connection) -> Iterator[None]:
        """A transaction that commits on leaving. On SQLite it holds the whole file."""
        if self.is_sqlite and not self._turn.acquire(timeout=LOCK_WAIT_SECONDS):
            raise exc.TimeoutError("another deployment holds the SQLite file")
        try:
            connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else _BEGIN_WRITE)
            yield
            connection.commit()
        except BaseException:
            _roll_back(connection)
            raise
        finally:
            if self.is_sqlite:
                self._turn.release()

    @contextmanager
    def explained(self) -> Iterator[None]:
        """For commands: turns a failure of the database into one line."""
        try:
            yield
        except (*FAILURES, sqlite3.Error) as error:
            raise SetupError(f"cannot use the database {self.label}: {cause(error)}") from None


def cause(error: Exception) -> str:
    """The driver's first line, which holds neither the password nor the statement."""
    return str(getattr(error, "orig", None) or error).strip().partition("\n")[0]


def _roll_back(connection: Connection) -> None:
    # After a failed commit SQLAlchemy takes the transaction for ended, but SQLite may not.
    if not connection.invalidated:
        try:
            connection.connection.rollback()
        except Exception:
            connection.invalidate()


def _parse(address: str) -> URL:
    forms = "write sqlite:///path/to/file.db or postgresql://user:password@host/name"
    try:
        url = make_url(address)
        if url.drivername in _POSTGRESQL_SCHEMES:
            url = url.set(drivername="postgresql+psycopg")
            url.get_dialect()().create_connect_args(url)  # checks hosts and ports in the query
    except (exc.ArgumentError, ValueError):
        raise SetupError(f"the database is not given as a URL; {forms}") from None
    if url.drivername in _POSTGRESQL_SCHEMES:
        if re.search("://[^:/]*:.*@.*@", address):  # the rest of a password would pass for a host
            raise SetupError("the database URL holds two @ signs; write the password's as %40")
        return url
    if url.drivername != "sqlite":
        raise SetupError(f"the database is neither SQLite nor PostgreSQL; {forms}")
    if url.database in (None, "", ":memory:"):
        raise SetupError(f"a database in memory would lose rewards; {forms}")
    return url


def _configure_sqlite(connection: sqlite3.Connection, _: object) -> None:
    # Processes that start together race for WAL mode, and SQLite does not wait for this lock.
    deadline = time.monotonic() + LOCK_WAIT_SECONDS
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
