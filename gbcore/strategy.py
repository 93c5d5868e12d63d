"""What every strategy is given, and what it answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from gbcore.attributes import Attributes
from gbcore.compiled import Floats, Ints, Mask
from gbcore.counts import Counts, observed_means
from gbcore.graph.neighbours import Graph
from gbcore.saved_state import Part

Reason = Literal["exploit", "explore", "tracked", "forced", "holdout", "control"]
Role = Literal["rule_out", "lend", "ignored"]


class Plan(NamedTuple):
    user: int
    arm: int
    reason: Reason
    lp_solves: int = 0
    lp_failures: int = 0
    state_changes: Any = None  # for the strategy's own `take`
    own_arm: int | None = None  # the strategy's choice, where a coin overruled it


new_plan: Callable[[tuple[Any, ...]], Plan] = partial(tuple.__new__, Plan)  # twice as quick


class Influence(NamedTuple):
    """Shares of the index if neighbours rule out, and of the pooled pulls if they lend."""

    role: Role
    shares: Floats  # [neighbour][arm], in the order of `strategy.graph.around(user)`
    total: Floats  # [arm]; users who are no neighbours lend too


class Strategy(ABC):
    """Plans decisions and changes nothing by it, so that a plan can be dropped without trace.

    `eligible` marks the arms to choose from. It is `self.every_arm` itself unless a request
    narrows the choice.
    """

    def __init__(self, counts: Counts, graph: Graph) -> None:
        self.counts = counts
        self.reshape(graph)

    # Deciding and learning.

    @abstractmethod
    def plan_arm(
        self, user: int, eligible: Mask, random_counter: int, context: Attributes | None = None
    ) -> Plan:
        """The user is given."""

    @abstractmethod
    def plan_pair(self, available: Ints | None, eligible: Mask, random_counter: int) -> Plan:
        """The strategy chooses among the `available` users (ascending), or among all."""

    def take(self, plan: Plan) -> None:
        """Called when a plan with `state_changes` becomes a decision."""

    @abstractmethod
    def counted(self, user: int, arm: int) -> None:
        """Called after a pair's counts changed, and for a new user."""

    # Users and arms that come and go.

    def reshape(self, graph: Graph) -> None:
        """Called when the graph was replaced, or the tables of counts moved or changed widely."""
        self.graph = graph
        self.every_arm: Mask = np.ones(len(self.counts.arm_totals), np.bool_)
        self._roomy_offsets = graph.offsets

    def lengthen_graph(self, users: list[str]) -> None:
        """Takes in new users, who have no neighbours. `users` is everyone, and is not copied."""
        if len(self._roomy_offsets) <= len(users):
            spare = len(self.counts.table) - len(self.graph.offsets) + 1
            self._roomy_offsets = np.pad(self.graph.offsets, (0, spare), mode="edge")
        offsets = self._roomy_offsets[: len(users) + 1]
        self.graph = replace(self.graph, users=cast(tuple[str, ...], users), offsets=offsets)

    def move_arms(self, origins: Ints) -> None:
        """Called before `reshape`, with each arm's old position, or -1 if it is new."""

    # Storing any state beyond the counts.

    def changed_parts(self) -> Iterator[Part]:
        """What changed since the last call."""
        return iter(())

    def restore_parts(self, parts: list[Part]) -> None:
        """Takes back what `changed_parts` gave, here or on another replica."""

    # Explaining. No decision depends on these.

    @abstractmethod
    def indexes(self, user: int, context: Attributes | None = None) -> Floats:
        """Each arm's index; the smallest is played."""

    @abstractmethod
    def influence(self, user: int) -> Influence:
        """How much each neighbour has to say in the user's arms."""

    def estimates(self, user: int, context: Attributes | None = None) -> Floats:
        """Each arm's rate, as far as it is known."""
        return observed_means(self.counts.table[user])
