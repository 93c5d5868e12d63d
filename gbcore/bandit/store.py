"""What the service keeps in its database: every arm there has been, and the learner's parts."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gbcore.attributes import Attributes
from gbcore.bandit.snapshot import PairRow, pair_rows, pairs_of
from gbcore.errors import InputError
from gbcore.learning.learner import Learner
from gbcore.names import NameIndex
from gbcore.saved_state import Pairs, Part


class Store:
    """An arm's id is its place in `arms`. The learner has those in use, in the order of id."""

    def __init__(self, learner: Learner, arms: Iterable[str], retired: Iterable[str] = ()) -> None:
        self.learner = learner
        self.arms = NameIndex("arm", arms)
        self.retired = learner.retired = set(retired)
        self.attributes: dict[str, Attributes | None] = {}
        self.retired_pairs: dict[tuple[int, int], PairRow] = {}
        self._parts: dict[tuple[str, int, str], str] = {}

    def parts(self) -> list[list[Any]]:
        self._collect()
        return [[*key, json.loads(value)] for key, value in self._parts.items() if value != "null"]

    def pairs(self) -> list[PairRow]:
        users, arms = np.ascontiguousarray(np.nonzero(self.learner.counts.table.any(axis=2)))
        in_use = self.learner.pairs(users, arms)._replace(arms=self._ids()[arms])
        return sorted([*pair_rows(in_use), *self.retired_pairs.values()], key=lambda row: row[:2])

    def restore(self, parts: list[list[Any]], rows: list[PairRow]) -> None:
        self._parts = {
            (scope, owner, name): json.dumps(value) for scope, owner, name, value in parts
        }
        positions = {arm_id: place for place, arm_id in enumerate(self._ids().tolist())}
        self.learner.restore_parts([
            Part(scope, positions[owner] if scope == "arm" else owner, name, value)
            for scope, owner, name, value in parts
        ])  # fmt: skip
        self.retired_pairs = {(row[0], row[1]): row for row in rows if row[1] not in positions}
        self.learner.restore_pairs(self._by_position([it for it in rows if it[1] in positions]))
        self.learner.end_restoring()

    def change_arms(self, add: Sequence[str], retire: Sequence[str]) -> None:
        """The same steps as the service takes, so that both go on to decide alike."""
        learner = self.learner
        leaving = {self.arms[name] for name in retire if name not in self.retired}
        returning = {self.arms[name] for name in add if name in self.retired}
        self._collect()
        ids = self._ids()
        kept = learner.retire([learner.arms[self.arms.names[arm]] for arm in sorted(leaving)])
        for row in pair_rows(kept._replace(arms=ids[kept.arms])):
            self.retired_pairs[row[0], row[1]] = row
        for key in [key for key in self._parts if key[0] == "arm" and key[1] in leaving]:
            del self._parts[key]
        self.arms.extend([name for name in dict.fromkeys(add) if name not in self.arms])
        self.retired.update(retire)
        self.retired.difference_update(add)
        learner.set_arms([name for name in self.arms if name not in self.retired])
        if returning:
            back = [key for key in self.retired_pairs if key[1] in returning]
            learner.bring_back(self._by_position([self.retired_pairs.pop(key) for key in back]))
        learner.describe_arms({name: self.attributes.get(name) for name in add})

    def count_retired(self, user: int, arm: str, change: Sequence[int]) -> None:
        key = user, self.arms[arm]
        row = self.retired_pairs.get(key, [*key, 0, 0, 0, 0, None])
        counts = [old + more for old, more in zip(row[2:6], change, strict=True)]
        if min(counts) < 0 or counts[1] > counts[0]:
            raise InputError("no_open_decision", f"the arm {arm!r} has no such open decision")
        self.retired_pairs[key] = [*key, *counts, row[-1]]

    def _ids(self) -> Any:
        return np.array([self.arms[name] for name in self.learner.arms], np.int64)

    def _by_position(self, rows: list[PairRow]) -> Pairs:
        pairs = pairs_of(rows)
        return pairs._replace(arms=np.searchsorted(self._ids(), pairs.arms))

    def _collect(self) -> None:
        """Comes before arms move, while the learner's positions still mean what they did."""
        ids = self._ids().tolist()
        for scope, owner, name, value in self.learner.changed_parts():
            self._parts[scope, ids[owner] if scope == "arm" else owner, name] = json.dumps(value)
        for _ in self.learner.changed_pairs():
            pass
