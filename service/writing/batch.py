"""What the requests of one commit share: the state, the rows that they read, and their changes."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from sqlalchemy import Connection

from gbcore.compiled import Ints
from gbcore.strategy import EMPTY_SLOTS
from service.store import bulk, tables
from service.store.catalogue import Head, change_head
from service.store.tables import Record
from service.writing.state import State

Result = TypeVar("Result")


@dataclass(slots=True)
class Job(Generic[Result]):
    """A request's work. If it refuses, it does so before it changes anything."""

    run: Callable[["Batch"], Result]
    weight: int = 1
    decisions: Sequence[int] = ()  # the numbers and digests to read, together with other jobs'
    receipts: Sequence[str] = ()
    alone: bool = False  # shares its commit with no other job


class Batch:
    def __init__(
        self, connection: Connection, state: State, head: Head, lock: Callable[[], None]
    ) -> None:
        self.connection = connection
        self.state = state
        self.learner = state.learner
        self.head = head
        self.name: str = head.name
        self.lock = lock  # to be called before any statement that writes
        self.now = tables.now()
        self.version = state.version + 1
        self.records: dict[int, Record] = {}
        self.receipts: dict[str, Sequence[Any]] = {}
        self.changed_head: dict[str, Any] = {}
        self.changed_arms: set[int] = set()
        self.changed_users: set[int] = set()
        self.changed_pairs: set[tuple[int, int]] = set()
        self.changed_records: dict[int, Record] = {}
        self.new_receipts: list[Sequence[Any]] = []
        self.reasons: Counter[str] = Counter()
        self.rewards = [0, 0]
        self._rollups: dict[tuple[int, int, int], list[int]] = {}

    def read_records(self, numbers: Iterable[int]) -> None:
        wanted = [number for number in numbers if number not in self.records]
        for row in bulk.fetch_by_id(self.connection, tables.decisions, self.state.key, wanted):
            self.records[row[0]] = Record._make(row)

    def read_receipts(self, digests: Sequence[str]) -> None:
        rows = bulk.fetch_by_id(self.connection, tables.receipts, self.state.key, digests)
        self.receipts.update((row[0], row) for row in rows)

    def keep(self, record: Record) -> None:
        self.records[record.number] = self.changed_records[record.number] = record

    def count(self, user: int, arm: int, pulls: int, successes: int, pending: int) -> None:
        self.learner.count(user, arm, pulls, successes, pending)
        self.changed_pairs.add((user, arm))

    def roll_up(self, record: Record, decisions: int, pulls: int, successes: int) -> None:
        bucket = (record.decided_at // 1000, record.holdout_share, 1 if record.choices else 0)
        totals = self._rollups.setdefault(bucket, [0, 0, 0])
        totals[0] += decisions
        totals[1] += pulls
        totals[2] += successes

    def changed(self) -> bool:
        return bool(
            self.changed_pairs or self.changed_records or self.changed_head or self.new_receipts
        )

    def save(self) -> None:
        """Writes all changes, if there are any. The caller commits."""
        if not self.changed():
            return
        self.lock()
        connection, key = self.connection, self.state.key
        self._save_arms()
        self._save_users()
        if self.changed_pairs:
            self.save_counts(*np.array(list(self.changed_pairs), np.int64).T)
        bulk.upsert(connection, tables.decisions, key, list(self.changed_records.values()))
        bulk.upsert(connection, tables.receipts, key, self.new_receipts)
        rollups = [(*bucket, *totals) for bucket, totals in self._rollups.items()]
        bulk.upsert(connection, tables.rollups, key, rollups, adding=True)
        change_head(connection, key, **self.totals(), **self.changed_head, **self._bookkeeping())
        self.state.version = self.version

    def totals(self) -> dict[str, int]:
        memory = self.learner.memory
        pulls, successes, pending = self.learner.counts.arm_totals.sum(axis=0).tolist()
        return {
            "decisions": memory.decisions,
            "pulls": pulls,
            "successes": successes,
            "pending": pending,
            "lp_solves": memory.lp_solves,
            "lp_failures": memory.lp_failures,
        }

    def save_counts(self, users: Ints, arms: Ints) -> None:
        for start in range(0, len(users), bulk.ROWS_A_STATEMENT):
            part = slice(start, start + bulk.ROWS_A_STATEMENT)
            counts = self.learner.counts.table[users[part], arms[part]]
            versions = np.full(len(counts), self.version)
            rows = np.column_stack([self.state.ids()[users[part]], arms[part], counts, versions])
            bulk.upsert(self.connection, tables.counts, self.state.key, rows.tolist())

    def _bookkeeping(self) -> dict[str, Any]:
        return {
            "version": self.version,
            "expired_through": self.state.expired_through,
            "fit": json.dumps(self.learner.memory.fit),
        }

    def _save_arms(self) -> None:
        if not self.changed_arms:
            return
        names, active = self.learner.arms.names, self.learner.active
        explorations = self.learner.memory.explorations
        rows = [
            (arm, names[arm], int(not active[arm]), explorations.get(arm, 0), self.version)
            for arm in self.changed_arms
        ]
        bulk.upsert(self.connection, tables.arms, self.state.key, rows)
        self.changed_head["arms_version"] = self.version

    def _save_users(self) -> None:
        if not self.changed_users:
            return
        ids, names, slots = self.state.user_ids, self.learner.users.names, self.learner.memory.slots
        rows = [
            (ids[user], names[user], *slots.get(user, EMPTY_SLOTS), self.version)
            for user in self.changed_users
        ]
        bulk.upsert(self.connection, tables.users, self.state.key, rows)
        self.changed_head["users_version"] = self.version
