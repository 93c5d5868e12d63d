"""What every strategy is given, and what it answers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Literal, cast

import numpy as np

from gbcore.compiled import Floats, Ints, Mask
from gbcore.counts import Counts, observed_means
from gbcore.graph.neighbours import Graph

Reason = Literal["exploit", "explore", "tracked", "forced", "holdout"]
Slots = tuple[int | None, int | None]  # the arms that wait for a user: (forced, tracked)
EMPTY_SLOTS: Slots = (None, None)


@dataclass
class Memory:
    """All that a run depends on besides its counts and its settings. Keys are positions."""

    decisions: int = 0
    lp_solves: int = 0
    lp_failures: int = 0
    explorations: dict[int, int] = field(default_factory=dict)  # by arm
    slots: dict[int, Slots] = field(default_factory=dict)  # by user
    fit: dict[str, float] = field(default_factory=dict)


@dataclass
class StateChanges:
    """What taking a decision changes in `Memory`."""

    explored_arm: int | None = None
    slots: dict[int, Slots] = field(default_factory=dict)
    lp_solves: int = 0
    lp_failures: int = 0


Plan = tuple[int, int, Reason, StateChanges | None]  # user, arm, reason, bookkeeping


class Strategy(ABC):
    """Plans decisions and changes nothing by it, so that a plan can be dropped without trace.

    `eligible` marks the arms to choose from. It is `self.active` itself unless a request narrows
    the choice. A strategy is made anew when its graph or its arms change.
    """

    def __init__(self, counts: Counts, graph: Graph, memory: Memory, active: Mask) -> None:
        self.counts = counts
        self.graph = graph
        self.memory = memory
        self.active = active
        self._roomy_offsets = graph.offsets

    @abstractmethod
    def plan_arm(self, user: int, eligible: Mask, random_counter: int) -> Plan:
        """The user is given."""

    @abstractmethod
    def plan_pair(self, available: Ints | None, eligible: Mask, random_counter: int) -> Plan:
        """The strategy chooses among the `available` users (ascending), or among all."""

    @abstractmethod
    def indexes(self, user: int) -> Floats:
        """Each arm's index; the smallest is played."""

    @abstractmethod
    def counted(self, user: int, arm: int) -> None:
        """Called after a pair's counts changed, and for a new user."""

    def lengthen_graph(self, users: list[str]) -> None:
        """Takes in new users, who have no neighbours. `users` is everyone, and is not copied."""
        if len(self._roomy_offsets) <= len(users):
            spare = len(self.counts.table) - len(self.graph.offsets) + 1
            self._roomy_offsets = np.pad(self.graph.offsets, (0, spare), mode="edge")
        offsets = self._roomy_offsets[: len(users) + 1]
        self.graph = replace(self.graph, users=cast(tuple[str, ...], users), offsets=offsets)

    def estimates(self, user: int) -> Floats:
        """The means by which the leader is chosen."""
        return observed_means(self.counts.table[user])

    def everyone(self) -> Ints:
        return np.arange(len(self.graph.users))
