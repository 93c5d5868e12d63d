"""A deployment in memory. It is only a cache: the database is the truth."""

import json
from array import array
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection

from gbcore import Graph
from gbcore.compiled import Ints
from gbcore.graph.neighbours import EXACT_USERS, NEAREST
from gbcore.learning.learner import Learner
from gbcore.strategy import EMPTY_SLOTS
from service.store import bulk, tables
from service.store.catalogue import Head
from service.store.graphs import load_graph, positions_of

SETTINGS = ("strategy", "feedback", "reward_window_seconds", "unknown_users", "holdout_share")
ROWS_A_READ = 20_000
SINCE = "version > :version"


class State:
    """An arm's id is its position, since arms are never removed. Users' ids ascend."""

    def __init__(self, connection: Connection, head: Head) -> None:
        self.key: int = head.key
        self.epoch: int = head.epoch
        self.version = 0
        self.learner = Learner([], Graph.unrelated([]), head.strategy, head.seed)
        self.user_ids = array("q")
        self.next_expiry_check = 0
        self.catch_up(connection, head)

    def catch_up(self, connection: Connection, head: Head) -> None:
        """Reads what changed since this copy's version."""
        learner, memory = self.learner, self.learner.memory
        memory.fit = json.loads(head.fit)  # spares a refit while the counts come in
        self.use({name: getattr(head, name) for name in SETTINGS})
        if head.arms_version > self.version:
            self._read_arms(connection)
        if head.users_version > self.version:
            self._read_users(connection, head)
        if head.graph_version > self.version:
            learner.set_graph(load_graph(connection, self.key, learner.users.names, self.ids()))
        self._read_counts(connection, head)
        memory.fit = json.loads(head.fit)
        memory.decisions = head.decisions
        memory.lp_solves, memory.lp_failures = head.lp_solves, head.lp_failures
        self.next_user_id: int = head.next_user_id
        self.expired_through: int = head.expired_through
        self.version = head.version

    def use(self, settings: Mapping[str, Any]) -> None:
        self.settings = settings
        learner = self.learner
        if settings["strategy"] != learner.strategy_name:
            learner.use(settings["strategy"])
        learner.clicks_only = settings["feedback"] == "clicks"
        learner.holdout = settings["holdout_share"] / tables.MILLION

    def ids(self) -> Ints:
        """A view, during whose life no user can be added."""
        return np.frombuffer(self.user_ids, np.int64)

    def position(self, user_id: int) -> int | None:
        """None once the user is removed."""
        position = bisect_left(self.user_ids, user_id)
        found = position < len(self.user_ids) and self.user_ids[position] == user_id
        return position if found else None

    def add_users(self, names: Sequence[str], ids: Sequence[int]) -> None:
        if names:
            self.learner.add_users(names)
            self.user_ids.extend(ids)

    def megabytes(self) -> float:
        """An estimate, which allows for names and for the index kept for /next."""
        users, arms = len(self.learner.users), len(self.learner.arms)
        neighbours = users if users <= EXACT_USERS else NEAREST
        return (users * (36 * arms + 16 * neighbours) + 250 * (users + arms) + 20_000) / 2**20

    def _read_arms(self, connection: Connection) -> None:
        learner = self.learner
        added, active = [], learner.active.tolist()
        rows = bulk.fetch(connection, tables.arms, self.key, SINCE, version=self.version)
        for arm, name, retired, explorations, _ in sorted(rows):
            if arm == len(active):
                added.append(name)
                active.append(True)
            active[arm] = not retired
            if explorations:
                learner.memory.explorations[arm] = explorations
        if active != learner.active.tolist():
            learner.set_arms(added, active)

    def _read_users(self, connection: Connection, head: Head) -> None:
        rows = []
        for where, values in self._parts("id", head, ROWS_A_READ):
            rows += sorted(bulk.fetch(connection, tables.users, self.key, where, **values))
        added = [row for row in rows if self.position(row[0]) is None]
        self.add_users([row[1] for row in added], [row[0] for row in added])
        slots = self.learner.memory.slots
        for _, name, forced, tracked, _ in rows:
            if (forced, tracked) == EMPTY_SLOTS:
                slots.pop(self.learner.users[name], None)
            else:
                slots[self.learner.users[name]] = (forced, tracked)

    def _read_counts(self, connection: Connection, head: Head) -> None:
        arms = len(self.learner.arms)
        for where, values in self._parts("user_id", head, max(ROWS_A_READ // arms, 1)):
            rows = bulk.fetch_numbers(connection, tables.counts, self.key, where, **values)
            if (rows < 0).any() or (rows[:, 1] >= arms).any() or (rows[:, 3] > rows[:, 2]).any():
                raise ValueError("the stored counts are damaged")
            users = positions_of(self.ids(), rows[:, 0])
            self.learner.assign(users, rows[:, 1].copy(), rows[:, 2:5].copy())

    def _parts(self, column: str, head: Head, users: int) -> list[tuple[str, dict[str, int]]]:
        """Conditions that cover what is to be read: a first load comes in parts, to save memory."""
        if self.version:
            return [(SINCE, {"version": self.version})]
        where = f"{column} >= :first AND {column} < :end"
        starts = range(0, head.next_user_id, users)
        return [(where, {"first": first, "end": first + users}) for first in starts]
