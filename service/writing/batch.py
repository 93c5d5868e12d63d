"""What the requests of one commit share: the state, the rows that they read, and their changes."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from operator import add
from typing import Any

from pydantic_core import from_json
from sqlalchemy import Table

from gbcore.attributes import Attributes
from gbcore.saved_state import Pairs, Scope
from service import compiling, limits
from service.store import bulk, learning, rollups, tables, visitors
from service.store.catalogue import Head, head_change, new_key
from service.store.rollups import CONTROL, HOLDOUT, STRATEGY, Bucket
from service.store.tables import Origin, Record
from service.writing import priority
from service.writing.address_tallies import AddressTallies
from service.writing.job import Job, JobStopped, nobody_waits
from service.writing.state import State
from service.writing.transaction import Transaction

TOTALS = ("pulls", "successes", "pending", "value", "withheld")
MANY_ROWS, ROWS_AN_ERA = 20_000, 1_000
SHORT_SECONDS = 0.5  # so short a job is finished rather than undone, which costs a reload
WITHHELD = int(Origin.WITHHELD)
Change = tuple[int, int, int, int]  # to add to pulls, successes, pending and waiting


def context_of(record: Record) -> Attributes | None:
    context: Attributes | None = from_json(record.context) if record.context else None
    return context


class Batch:
    def __init__(
        self, transaction: Transaction, state: State, head: Head, addresses: AddressTallies
    ) -> None:
        self.transaction = transaction
        self.connection = transaction.connection
        self.state = state
        self.learner = state.learner
        self.head = head
        self.addresses = addresses
        self.name: str = head.name
        self.now = self.learner.now = tables.now()
        self.version = state.version + 1
        self.records = {row[0]: Record._make(row) for row in transaction.records}
        self.receipts: dict[str, Sequence[Any]] = {}
        self.changed_head: dict[str, Any] = {}
        self.totals = {name: getattr(head, name) for name in TOTALS}
        self.changed_users: set[int] = set()
        self.changed_records: dict[int, Record] = {}
        self.new_receipts: list[Sequence[Any]] = []
        self.reasons: dict[str, int] = defaultdict(int)
        self.rewards = [0, 0]
        self._rollups: dict[Bucket, list[float]] = {}
        self._values: dict[tuple[int, int], float] = {}  # by the ids of user and arm
        self._group_totals: dict[Table, dict[tuple[int, ...], list[float]]] = {}
        self._by_visitor: dict[str, set[int]] = {}  # decision numbers, by digest
        self._retired_counts: dict[tuple[int, int], list[int]] = {}  # by the ids of user and arm
        self.has_changes = False
        self.priority_ends = time.perf_counter() + priority.LONGEST_SECONDS
        self._learnt_rows = 0
        self.full_offer: Any = None  # `deciding` works it out once for requests with no filter
        self.under_lock: list[Callable[[], None]] = []  # writes that cannot be staged

    def run(self, job: Job[Any]) -> Any:
        self._job, self._started = job, time.perf_counter()
        return job.run(self)

    def check_work(self, now: float) -> None:
        """Comes between the decisions of a job, with the reading of `time.perf_counter`."""
        if now > self.priority_ends:
            self.priority_ends = math.inf
            priority.end()
        if (seconds := now - self._started) > SHORT_SECONDS:
            if self._job.is_abandoned:
                raise JobStopped(self._job, nobody_waits())
            if seconds > limits.WORK_SECONDS and compiling.is_done.is_set():
                raise JobStopped(self._job, limits.too_much_work())

    def expect_rows(self, rows: int) -> None:
        """A job that `reconfigures` says this before it writes. It cannot read what it wrote."""
        if rows > MANY_ROWS and (epoch := self.transaction.begin_staging()):
            self.changed_head["epoch"] = epoch

    def reload_everywhere(self) -> None:
        """Has every copy of the deployment read again, this one too."""
        self.changed_head.setdefault("epoch", new_key())

    def write(self, writes: Iterable[bulk.Write]) -> None:
        for write in writes:
            self.has_changes = True
            self.transaction.write(write)

    def upsert(self, table: Table, rows: Sequence[Any], adding: tuple[str, ...] = ()) -> None:
        if table is tables.counts or table is tables.learner_state:
            self._learnt_rows += len(rows)
        if rows:
            self.write(bulk.upserts(self.connection, table, self.state.key, rows, adding))

    def delete_parts(self, scope: Scope, owner_ids: Sequence[int]) -> None:
        self.write(learning.part_deletions(self.connection, self.state.key, scope, owner_ids))

    def read_records(self, numbers: Iterable[int]) -> None:
        wanted = [number for number in numbers if number not in self.records]
        for row in bulk.fetch_by_id(self.connection, tables.decisions, self.state.key, wanted):
            self.records[row[0]] = Record._make(row)

    def read_receipts(self, digests: Sequence[str]) -> None:
        rows = bulk.fetch_by_id(self.connection, tables.receipts, self.state.key, digests)
        self.receipts.update((row[0], row) for row in rows)

    def digest_of(self, visitor: str | None) -> str | None:
        return visitor and visitors.digest_of(self.head.visitor_key, visitor)

    def read_visitors(self, people: Iterable[str], milliseconds: int) -> None:
        """Reads the decisions that they were given within so long."""
        if milliseconds and (digests := set(filter(None, map(self.digest_of, people)))):
            since = self.now - milliseconds
            for record in visitors.latest(self.connection, self.state.key, digests, since):
                self._note(self.records.get(record.number, record))

    def decisions_of(self, visitor: str) -> list[Record]:
        """Of those that were read or made, the last given first."""
        digest = self.digest_of(visitor) or ""
        found = (self.records[number] for number in self._by_visitor.get(digest, ()))
        theirs = [each for each in found if each.visitor and self.state.knows(each)]
        horizon = self.now + tables.CLOCK_SKEW
        newest = max((each.number - (each.slot or 1) for each in theirs), default=0)

        def order(each: Record) -> tuple[int, int]:
            """One that is dated in the future must not stay the latest when others follow."""
            given_at, is_newest = each.given_at or 0, each.number > newest
            return (given_at if given_at <= horizon else self.now * is_newest), each.number

        return sorted(theirs, key=order, reverse=True)

    def keep(self, record: Record) -> None:
        self.changed_records[record.number] = self.records[record.number] = record
        if record.visitor:
            self._note(record)

    def _note(self, record: Record) -> None:
        self.records[record.number] = record
        if record.visitor:
            self._by_visitor.setdefault(record.visitor, set()).add(record.number)

    def count(
        self,
        user: int,
        arm_id: int,
        change: Change,
        slot: int | None = None,
        context: Attributes | None = None,
        decision: int | None = None,
    ) -> None:
        """A retired arm is not in memory, so its counts are changed in the database alone."""
        if (arm := self.state.arms.positions.get(arm_id)) is not None:
            self.learner.count(user, arm, *change, (slot or 1) - 1, context, decision)
        else:
            sums = self._retired_counts.setdefault((self.state.user_ids[user], arm_id), [0] * 4)
            sums[:] = map(add, sums, change)
        self.add_to_totals(*change[:3])

    def count_for(
        self, record: Record, pulls: int, successes: int, pending: int, waiting: int = 0
    ) -> None:
        if record.origin == WITHHELD:
            return
        user = self.state.position(record.user_id)
        assert user is not None
        change = pulls, successes, pending, waiting
        self.count(user, record.arm_id, change, record.slot, context_of(record), record.number)

    def add_value(
        self,
        user_id: int,
        arm_id: int,
        successes: int,
        value: float,
        context: Attributes | None = None,
        decision: int | None = None,
    ) -> None:
        """What a success was worth, or with no `successes`, what an earlier one added later."""
        if (arm := self.state.arms.positions.get(arm_id)) is not None:
            user = self.state.position(user_id)
            assert user is not None
            self.learner.add_value(user, arm, successes, value, context, decision)
        self.add_to_values(user_id, arm_id, value)

    def add_to_values(self, user_id: int, arm_id: int, value: float) -> None:
        if value:
            self._values[user_id, arm_id] = self._values.get((user_id, arm_id), 0) + value
            self.totals["value"] += value

    def add_to_totals(self, pulls: int, successes: int, pending: int) -> None:
        totals = self.totals
        totals["pulls"] += pulls
        totals["successes"] += successes
        totals["pending"] += pending

    def delete_counts(self, column: str, ids: Sequence[int]) -> None:
        whose = (self.connection, self.state.key, column, ids)
        self.add_to_totals(*(-total for total in learning.totals_among(*whose)))
        if self.totals["value"]:
            self.totals["value"] = learning.value_outside(*whose)
        self.write(learning.pair_deletions(self.connection, self.head, column, ids))

    def roll_up(
        self,
        record: Record,
        decisions: int,
        pulls: int,
        successes: int,
        value: float = 0,
        squares: float = 0,
    ) -> None:
        if record.origin == WITHHELD:
            return
        group = HOLDOUT if record.choices else CONTROL if record.reason == "control" else STRATEGY
        if record.control:
            self.add_to_control(record, (decisions, successes, value))
        elif group == HOLDOUT:
            self._add(tables.holdout_totals, (record.arm_id,), (decisions, successes, value))
        bucket = (record.decided_at // 1000, record.holdout_share, group)
        totals = self._rollups.get(bucket) or self._rollups.setdefault(bucket, [0] * 5)
        totals[0] += decisions
        totals[1] += pulls
        totals[2] += successes
        totals[3] += value
        totals[4] += squares

    def add_to_control(self, record: Record, more: tuple[int, int, float]) -> None:
        arm_id, share, bucket = from_json(record.control or "")
        is_control = int(record.reason == "control")
        self._add(tables.control_totals, (arm_id, share, is_control, bucket), more)

    def _add(self, table: Table, key: tuple[int, ...], more: tuple[int, int, float]) -> None:
        sums = self._group_totals.setdefault(table, {}).setdefault(key, [0, 0, 0])
        sums[:] = map(add, sums, more)

    def stats(self) -> dict[str, Any]:
        learner = self.learner
        return {
            "decisions": learner.decisions,
            **self.totals,
            "lp_solves": learner.lp_solves,
            "lp_failures": learner.lp_failures,
        }

    def save(self) -> None:
        """Writes all changes but the head's."""
        connection, state = self.connection, self.state
        self.save_learning()
        self.upsert(tables.decisions, list(self.changed_records.values()))
        self.upsert(tables.receipts, self.new_receipts)
        self.has_changes |= bool(self.changed_head or self.under_lock)
        if not self.has_changes:
            return
        self.write(rollups.additions(connection, state.key, self._rollups))
        for table, totals in self._group_totals.items():
            rows = [(*key, *sums) for key, sums in totals.items()]
            self.upsert(table, rows, ("decisions", "successes", "value"))
        self.upsert(tables.arm_sets, list(state.arm_sets.unsaved.values()))
        state.arm_sets.unsaved.clear()
        self._save_users()

    def save_head(self) -> None:
        """The last write, if there were any. It may commit, and otherwise the caller does."""
        if not self.has_changes:
            return
        state = self.state
        for write in self.under_lock:
            self.transaction.lock()
            write()
        if self._learnt_rows > ROWS_AN_ERA:  # end the era, or each catch-up in it would scan them
            self.version += -(self.version + 1) % tables.ERA
        columns = self.stats() | self.changed_head
        columns["version"], columns["expired_through"] = self.version, state.expired_through
        columns["waiting_from"] = self.learner.late_clicks.oldest_waiting()
        self.transaction.finish(head_change(state.key, columns))
        state.version = self.version

    def save_learning(self) -> None:
        """Writes what the learner hands over. It must come before arms or users move."""
        parts = self.learner.changed_parts()
        self.upsert(
            tables.learner_state, learning.part_rows(parts, self.state.owner_ids(), self.version)
        )
        for pairs in self.learner.changed_pairs():
            self.save_pairs(pairs)
        retired = [(*pair, *sums, None, 0) for pair, sums in self._retired_counts.items()]
        self.upsert(tables.counts, retired, learning.COUNTED)
        self._retired_counts.clear()
        values = [(*pair, value) for pair, value in self._values.items()]
        self.upsert(tables.pair_values, values, ("value",))
        self._values.clear()

    def save_pairs(self, pairs: Pairs) -> None:
        state = self.state
        by_id = pairs._replace(users=state.ids()[pairs.users], arms=state.arms.used[pairs.arms])
        self.upsert(tables.counts, learning.pair_rows(by_id, self.version))

    def _save_users(self) -> None:
        if not self.changed_users:
            return
        ids, names = self.state.user_ids, self.learner.users.names
        rows = [(ids[user], names[user], self.version) for user in sorted(self.changed_users)]
        self.upsert(tables.users, rows)
        self.changed_head["users_version"] = self.version
