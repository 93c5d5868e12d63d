"""The transaction of one batch. On SQLite it begins at the first write, and not before."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from sqlalchemy import Connection, text

from service.problems import Problem
from service.store import staging
from service.store.bulk import Write, joined
from service.store.catalogue import Head, new_key, read_head
from service.store.engines import pipeline
from service.store.engines.database import Database
from service.store.engines.heartbeat import heartbeat
from service.store.locking import Copy, lock_and_read
from service.writing.state import State

COMMIT: Write = text("COMMIT"), {}


class StaleError(Exception):
    """The copy in memory must be brought up to date, and the batch tried again."""


class Transaction(ExitStack):
    """It commits on leaving."""

    def __init__(self, database: Database, connection: Connection, name: str, locked: bool) -> None:
        super().__init__()
        self.connection = connection
        self.locked_at: float | None = None
        self.staged = 0
        self.records: Sequence[list[Any]] = ()  # the decisions that came with the head
        self._changes: Sequence[list[Any]] = ()
        self._database, self._name, self._locks_first = database, name, locked
        self._staging_epoch: int | None = None
        self._held: list[Write] | None = None

    def read_head(self, state: State, numbers: set[int], is_shared: bool) -> Head:
        """On PostgreSQL it also reads these decisions, and a shared deployment's changes."""
        if not self._database.is_sqlite:
            self.enter_context(self._database.writing(self.connection))
            copy = Copy(state.key, state.epoch, state.version)
            self._head, self._changes, self.records, held = lock_and_read(
                self.connection, self._name, copy, numbers, is_shared
            )
            self.locked_at = time.perf_counter() - held
            self.enter_context(heartbeat(self.connection))
        elif self._locks_first:
            self._head = self._begin()
        else:
            self._head = read_head(self.connection, self._name)
        return self._head

    def catch_up(self, state: State) -> None:
        """Without the lock, another process may write meanwhile, and the rows would not agree."""
        if self.locked_at is not None:
            state.catch_up(self.connection, self._head, self._changes)
            return
        assert self._database.file
        self._database.file.is_shared = True
        self.connection.exec_driver_sql("BEGIN")
        try:
            self._require_unchanged(read_head(self.connection, self._name))
            state.catch_up(self.connection, self._head)
        finally:
            self.connection.connection.rollback()

    def lock(self) -> None:
        """Raises `StaleError` if the deployment has changed since its head was read."""
        if self.locked_at is not None:
            return
        try:
            head = self._begin()
        except Problem:  # this must end the batch, and not just one job
            raise StaleError from None
        self._require_unchanged(head)

    def _require_unchanged(self, head: Head) -> None:
        if (head.epoch, head.version) != (self._head.epoch, self._head.version):
            raise StaleError

    def begin_staging(self) -> int | None:
        """Returns the epoch that will commit the writes, or None if they are not to be staged."""
        if self.locked_at is None and self._staging_epoch is None:
            self._staging_epoch = new_key() + 1
        return self._staging_epoch

    def hold_writes(self) -> None:
        """Until `finish`, so that on PostgreSQL they go in one statement, and with the commit."""
        if not self._database.is_sqlite:
            self._held = []

    def finish(self, head_change: Write) -> None:
        self.lock()
        if self._held:
            pipeline.run(self.connection, [joined([*self._held, head_change]), COMMIT])
        else:
            self.connection.execute(*head_change)

    def write(self, write: Write) -> None:
        if self._held is not None:
            self._held.append(write)
            return
        if self._staging_epoch is None:
            self.lock()
            self.connection.execute(*write)
            return
        try:
            with self._database.writing(self.connection):
                if read_head(self.connection, self._name).epoch != self._head.epoch:
                    raise StaleError
                staging.stage(self.connection, self._head, self._staging_epoch, self.staged, write)
        except Problem:
            raise StaleError from None
        self.staged += 1
        time.sleep(staging.PAUSE_SECONDS)

    def _begin(self) -> Head:
        self.enter_context(self._database.writing(self.connection))
        head = read_head(self.connection, self._name)
        self.locked_at = time.perf_counter()
        return head
