"""A deployment in memory. It is only a cache: the database is the truth."""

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
from gbcore.names import ANONYMOUS
from gbcore.saved_state import Pairs
from service.limits import PAYLOAD_BYTES
from service.store import bulk, learning, tables
from service.store.catalogue import Head
from service.store.graphs import load_graph, positions_of
from service.store.tables import Record
from service.writing.arm_ids import ArmIds
from service.writing.arm_sets import ArmSets

SETTINGS = (
    "strategy", "feedback", "reward_window_seconds", "unknown_users", "holdout_share",
    "sticky_seconds", "goal", "control_arm", "control_arm_id", "control_share",
)  # fmt: skip
ROWS_A_READ = 20_000
SINCE = "version > :version"


class State:
    """Users' ids ascend with their positions."""

    def __init__(self, connection: Connection, head: Head) -> None:
        self.key: int = head.key
        self.epoch: int = head.epoch
        self.version = 0
        self.arms = ArmIds(head.arm_ids_used)
        self.arms.update(bulk.fetch(connection, tables.arms, self.key, SINCE, version=0))
        self.learner = Learner(self.arms.in_use(), Graph.unrelated([]), head.strategy, head.seed)
        self.learner.retired = self.arms.retired
        self.learner.describe_arms(self.arms.attributes())  # what is stored then replaces this
        self.user_ids = array("q")
        self.arm_sets = ArmSets()
        self.next_expiry_check = 0
        self.catch_up(connection, head)

    def catch_up(
        self, connection: Connection, head: Head, changes: Sequence[list[Any]] = ()
    ) -> None:
        """Reads what changed since this copy's version. `changes` are the rows, if already read."""
        learner, since = self.learner, self.version
        if head.arms_version > since > 0:
            self.arms.update(bulk.fetch(connection, tables.arms, self.key, SINCE, version=since))
            learner.set_arms(self.arms.in_use())
        if head.users_version > since:
            self._read_users(connection, head)
        if head.graph_version > since:
            learner.set_graph(load_graph(connection, self.key, learner.users.names, self.ids()))
        if head.strategy_version > since > 0:
            learner.use(head.strategy)
        self.use({name: getattr(head, name) for name in SETTINGS})
        if since:
            both = tables.learner_state, tables.counts
            parts, pairs = changes or bulk.changed_since(connection, self.key, since, *both)
            learner.restore_parts(learning.parts_of(parts, self.owner_ids()))
            in_use = [row for row in pairs if row[1] in self.arms.positions]
            self._restore_pairs(learning.pairs_of(in_use, head))
        else:
            parts = bulk.fetch(connection, tables.learner_state, self.key, "true")
            learner.restore_parts(learning.parts_of(parts, self.owner_ids()))
            self._read_pairs(connection, head)
        learner.end_restoring()
        learner.decisions = head.decisions
        learner.lp_solves, learner.lp_failures = head.lp_solves, head.lp_failures
        self.next_user_id: int = head.next_user_id
        self.expired_through: int = head.expired_through
        self.version = head.version

    def use(self, settings: Mapping[str, Any]) -> None:
        """All but the strategy."""
        self.settings = settings
        self.reward_window = int(settings["reward_window_seconds"] * 1000)
        self.sticky = int(settings["sticky_seconds"] * 1000)
        self.learner.goal = settings["goal"]
        self.learner.clicks_only = settings["feedback"] == "clicks"
        # The holdout is a share of all decisions, and is drawn among those outside the control.
        outside = max(tables.MILLION - settings["control_share"], 1)
        self.holdout_share = round(settings["holdout_share"] * tables.MILLION / outside)
        self.learner.holdout = self.holdout_share / tables.MILLION

    def owner_ids(self) -> learning.OwnerIds:
        return {"deployment": [0], "arm": self.arms.used, "user": self.user_ids}

    def knows(self, record: Record) -> bool:
        """False once its user is removed or its arm purged."""
        return record.arm_id in self.arms.names and self.position(record.user_id) is not None

    def user_count(self) -> int:
        return len(self.learner.users) - (ANONYMOUS in self.learner.users)

    def ids(self) -> Ints:
        """A view, during whose life no user can be added."""
        return np.frombuffer(self.user_ids, np.int64)

    def position(self, user_id: int) -> int | None:
        """None once the user is removed."""
        if user_id < len(self.user_ids) and self.user_ids[user_id] == user_id:
            return user_id  # so it is until a user is removed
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
        names = users + len(self.arms.names)
        size = users * (44 * arms + 16 * neighbours) + 250 * names + 1000 * arms + 20_000
        size += PAYLOAD_BYTES * len(self.arms.details)
        return size / 2**20 + self.learner.model_megabytes()

    def _read_users(self, connection: Connection, head: Head) -> None:
        rows = []
        for where, values in self._ranges("id", head, ROWS_A_READ):
            rows += sorted(bulk.fetch(connection, tables.users, self.key, where, **values))
        added = [row for row in rows if self.position(row[0]) is None]
        self.add_users([row[1] for row in added], [row[0] for row in added])

    def _read_pairs(self, connection: Connection, head: Head) -> None:
        used = self.arms.used
        for where, values in self._ranges("user_id", head, ROWS_A_READ // (len(used) + 1) + 1):
            if self.arms.retired:
                in_use, ids = bulk.among(connection, "arm_id", used.tolist())
                where, values = f"{where} AND {in_use}", values | ids
            self._restore_pairs(learning.read_pairs(connection, head, where, **values))

    def _restore_pairs(self, pairs: Pairs) -> None:
        users, arms = (
            positions_of(self.ids(), pairs.users),
            positions_of(self.arms.used, pairs.arms),
        )
        self.learner.restore_pairs(pairs._replace(users=users, arms=arms))

    def _ranges(self, column: str, head: Head, users: int) -> list[tuple[str, dict[str, Any]]]:
        """Conditions that cover what is to be read: a first load comes in parts, to save memory."""
        if self.version:
            return [(SINCE, {"version": self.version})]
        where = f"{column} >= :first AND {column} < :end"
        starts = range(0, head.next_user_id, users)
        return [(where, {"first": first, "end": first + users}) for first in starts]
