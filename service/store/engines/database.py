"""Connections and transactions. Transactions are opened by hand, since drivers open them late."""

import os
import re
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, create_engine, delete, event, exc, insert, make_url

from service.problems import SetupError, schema_changed
from service.store.engines import pipeline, postgresql, sqlite_file
from service.store.engines.sqlite_file import SqliteFile
from service.store.tables import REVISION, write_checks

CONNECTIONS = 12
CHECK_BYTES, CHECK_BYTES_AFTER_A_FAILURE = 16, 2**19

_POSTGRESQL_SCHEMES = ("postgres", "postgresql", "postgresql+psycopg")
_READ_REVISION = "SELECT version_num FROM alembic_version"
# It goes with BEGIN, to save a round trip, and divides by zero if the revision is another.
_REQUIRE_REVISION = f";SELECT 1 / count(*) FROM alembic_version WHERE version_num = '{REVISION}'"

# What a database that is away, locked or full raises.
FAILURES = (exc.DBAPIError, exc.TimeoutError)


class Database:
    def __init__(self, address: str, schema: str | None = None) -> None:
        url = _parse(address)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.path = Path(url.database or "")
        self.schema = schema
        self.label = url.set(query={}).render_as_string().replace("+psycopg", "")  # no password
        self.revision = REVISION  # as it was last read
        self.file: SqliteFile | None = None
        self._write_failed = False
        if self.is_sqlite:
            if schema:
                raise SetupError("SQLite has no schemas; unset GRAPHBANDIT_DATABASE_SCHEMA")
            wait = _sqlite_timeout(url)
            self.file = SqliteFile(self.path, wait)
            options: dict[str, Any] = {"timeout": wait, "check_same_thread": False}
            self._begin_reading, self._begin_writing = "BEGIN", "BEGIN IMMEDIATE"
        else:
            wait, options = postgresql.LOCK_WAIT_SECONDS, postgresql.connect_options(url)
            self._begin_reading = postgresql.begin_reading(url, schema)
            self._begin_writing = postgresql.begin_writing(url, schema)
        self.engine = create_engine(
            url,
            isolation_level="AUTOCOMMIT",
            pool_size=CONNECTIONS,
            max_overflow=0,
            pool_timeout=max(wait, 1),
            pool_use_lifo=True,
            hide_parameters=True,
            connect_args=options,
        )
        if self.file:
            event.listen(self.engine, "connect", self.file.configure)
        else:
            event.listen(self.engine, "handle_error", postgresql.reconnect_if_read_only)
            event.listen(self.engine, "do_execute", pipeline.on_execute)

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Reads of one moment, which hold up no writer."""
        with self.engine.connect() as connection:
            connection.exec_driver_sql(self._begin_reading)
            yield connection

    @contextmanager
    def write(self, *, any_revision: bool = False) -> Iterator[Connection]:
        with self.engine.connect() as connection, self.writing(connection, any_revision):
            yield connection

    @contextmanager
    def writing(self, connection: Connection, any_revision: bool = False) -> Iterator[None]:
        """A transaction that commits on leaving. On SQLite it holds the whole file."""
        with self.file.turn() if self.file else nullcontext():
            try:
                if any_revision:
                    connection.exec_driver_sql(self._begin_writing)
                else:
                    self._begin_at_our_revision(connection)
                yield
                connection.commit()
            except BaseException as error:
                self._write_failed |= isinstance(error, exc.OperationalError)
                _roll_back(connection)
                if postgresql.is_lock_timeout(error):
                    self._end_stalled_writers(connection)
                raise

    def _end_stalled_writers(self, connection: Connection) -> None:
        """A replica that froze while it was sending would keep its lock for ever."""
        with suppress(*FAILURES):
            connection.exec_driver_sql(self._begin_reading)
            connection.exec_driver_sql(postgresql.END_STALLED_WRITERS)
        _roll_back(connection)

    def _begin_at_our_revision(self, connection: Connection) -> None:
        """No migration can commit while this transaction lasts."""
        if self.is_sqlite:
            connection.exec_driver_sql(self._begin_writing)
            self.check_revision(connection)
            return
        try:
            connection.exec_driver_sql(self._begin_writing + _REQUIRE_REVISION)
        except exc.DataError:
            _roll_back(connection)
            connection.exec_driver_sql(self._begin_reading)
            self.check_revision(connection)
            raise

    def check_revision(self, connection: Connection) -> None:
        self.revision = str(connection.exec_driver_sql(_READ_REVISION).scalar())
        self.require_our_revision()

    def require_our_revision(self) -> None:
        if self.revision != REVISION:
            raise schema_changed(self.revision)

    def check_writing(self) -> None:
        """Commits a change: a large one after a failure, as a full disk may take a small one."""
        size = CHECK_BYTES_AFTER_A_FAILURE if self._write_failed else CHECK_BYTES
        with self.write() as connection:
            connection.execute(insert(write_checks), {"filler": os.urandom(size)})
            connection.execute(delete(write_checks))
        if size == CHECK_BYTES_AFTER_A_FAILURE:
            self._write_failed = False

    def deployment_turn(self, name: str) -> AbstractContextManager[None]:
        return self.file.deployment_turn(name) if self.file else nullcontext()

    def clear_log(self) -> None:
        """Comes after an erasure. PostgreSQL's vacuum and checkpoints do this by themselves."""
        if self.file:
            with self.engine.connect() as connection:
                driver: Any = connection.connection.driver_connection
                self.file.clear_log(driver)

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


def _sqlite_timeout(url: URL) -> float:
    given = url.normalized_query.get("timeout", [str(sqlite_file.LOCK_WAIT_SECONDS)])[-1]
    if not re.fullmatch(r"\d{1,6}(\.\d*)?", given):
        raise SetupError("the database URL's timeout is not a number of seconds; write ?timeout=30")
    return float(given)
