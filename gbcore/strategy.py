"""What every strategy is given, and what it answers."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, NamedTuple, Self, cast

import numpy as np

from gbcore.attributes import Attributes, ContextSummary
from gbcore.compiled import Floats, Ints, Mask
from gbcore.counts import Counts, observed_means, tried
from gbcore.graph.neighbours import Graph
from gbcore.saved_state import Pairs, Part
from gbcore.values import ArmValues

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


class ContextCounts(NamedTuple):
    """A row of a history that has contexts."""

    user: int
    arm: int
    pulls: int
    successes: int
    context: Attributes | None


class Influence(NamedTuple):
    """Shares of the index if neighbours rule out, and of the pooled pulls if they lend."""

    role: Role
    shares: Floats  # [neighbour][arm], in the order of `strategy.graph.around(user)`
    total: Floats  # [arm]; users who are no neighbours lend too


class RateChange(NamedTuple):
    """The last time that an arm's rate was seen to move by itself."""

    time: int  # on the learner's clock
    before: float
    after: float


class Strategy(ABC):
    """Plans decisions and changes nothing by it, so that a plan can be dropped without trace.

    `eligible` marks the arms to choose from. It is `self.every_arm` itself unless a request
    narrows the choice. A strategy that has state beyond the counts overrides the second group of
    methods, and nothing outside its folder needs to know.
    """

    follows_change = False
    uses_context = False  # if not, it is never asked to plan with one
    uses_values = False
    values: ArmValues | None = None  # the learner sets these while the goal is value

    def __init__(self, counts: Counts, graph: Graph) -> None:
        self.counts = counts
        self.changed_pairs: set[tuple[int, int]] = set()
        self.reshape(graph)

    def reshape(self, graph: Graph) -> None:
        """Called when the graph was replaced, or the tables of counts moved or changed widely."""
        self.graph = graph
        self.every_arm: Mask = np.ones(len(self.counts.arm_totals), np.bool_)
        self._roomy_offsets = graph.offsets

    @abstractmethod
    def plan_arm(
        self, user: int, eligible: Mask, random_counter: int, context: Attributes | None = None
    ) -> Plan:
        """The user is given."""

    @abstractmethod
    def plan_pair(self, available: Ints | None, eligible: Mask, random_counter: int) -> Plan:
        """The strategy chooses among the `available` users (ascending), or among all."""

    @abstractmethod
    def indexes(self, user: int, context: Attributes | None = None) -> Floats:
        """Each arm's index; the smallest is played."""

    @abstractmethod
    def influence(self, user: int) -> Influence:
        """How much each neighbour has to say in the user's arms."""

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

    def estimates(self, user: int, context: Attributes | None = None) -> Floats:
        """The means by which the leader is chosen."""
        return observed_means(self.counts.table[user])

    def everyone(self) -> Ints:
        return np.arange(len(self.graph.users))

    def reported_estimates(self, user: int, context: Attributes | None) -> Floats:
        """For people to read. They may take longer to work out than a decision can."""
        return self.estimates(user, context)

    def known_pulls(self, user: int) -> Floats:
        """How many pulls each estimate is worth."""
        return tried(self.counts.table[user]).astype(np.float64)

    def current_counts(self) -> Ints:
        """The table of counts, as far as it still holds today."""
        return self.counts.table.astype(np.int64)

    def knows_slots(self) -> bool:
        """Whether it has learnt how often the slots of a page are seen."""
        return False

    def decides_by_context(self) -> bool:
        """Whether a user's own counts no longer tell which arm it is shown."""
        return False

    def context_summary(self) -> ContextSummary:
        return ContextSummary([], [], {}, crowded=False)

    def megabytes(self) -> float:
        """Of state that does not grow with the users."""
        return 0

    def rate_changes(self) -> dict[int, RateChange]:
        """By arm."""
        return {}

    def excerpt(self, counts: Counts, graph: Graph, users: Ints) -> Self:
        """A copy for reading, on `counts` and `graph`, which hold only these users."""
        other = copy.copy(self)
        other.counts = counts
        other.reshape(graph)
        return other

    # State beyond the counts.

    def take(self, plan: Plan) -> None:
        """Called when a plan with `state_changes` becomes a decision."""

    def learn(
        self, user: int, arm: int, slot: int, pulls: int, successes: int, context: Attributes | None
    ) -> bool:
        """Returns whether `review` cannot wait. A late click brings a success and no pull."""
        return False

    def review(self, now: int, unsure: Callable[[], int]) -> None:
        """Called between lots of rewards. The misses counted may be out by `unsure()`."""

    def add_history(
        self, users: Ints, arms: Ints, pulls: Ints, successes: Ints, rows: Sequence[ContextCounts]
    ) -> None:
        """Called after counts of unknown age were added. `rows` give the contexts of some."""

    def describe_arms(self, attributes: Mapping[int, Attributes | None]) -> None:
        """Called by whoever changed the arms or their attributes, and not by its replicas."""

    def retired_state(self, users: Ints, arms: Ints) -> Floats:
        """As `pair_state`, but it must hold whatever is added to the counts meanwhile."""
        return np.empty((len(users), 0))

    def bring_back(self, pairs: Pairs) -> None:
        """Called after the counts of retired arms were put back, with their `retired_state`."""

    def forget_users(self, users: Ints) -> None:
        """Called after their counts were set to 0. All parts of the deployment are due again."""

    def move_arms(self, origins: Ints) -> None:
        """Called before `reshape`, with each arm's old position, or -1 if it is new."""

    def refit(self) -> None:
        """Called when what was fitted to other data, or to another graph, no longer holds."""

    def changed_parts(self) -> Iterator[Part]:
        """What changed since the last call."""
        return iter(())

    def pair_state(self, users: Ints, arms: Ints) -> Floats:
        return np.empty((len(users), 0))

    def restore_parts(self, parts: list[Part]) -> None:
        """Parts come before pairs."""

    def restore_pairs(self, pairs: Pairs) -> None:
        """Called after their counts were restored."""
