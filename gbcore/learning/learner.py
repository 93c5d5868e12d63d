"""A strategy with its counts and memory, addressed by position. The service stores exactly this."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from gbcore.compiled import Ints, Mask
from gbcore.counts import Counts
from gbcore.errors import InputError
from gbcore.graph.neighbours import Graph
from gbcore.learning.strategies import STRATEGIES
from gbcore.names import NameIndex
from gbcore.randomness import (
    DRAWS_PER_DECISION,
    HOLDOUT_ARM,
    HOLDOUT_COIN,
    first_random_counter,
    pick,
    uniform,
)
from gbcore.strategy import EMPTY_SLOTS, Memory, Plan

FeedbackMode = Literal["explicit", "clicks"]


class Learner:
    def __init__(self, arms: Sequence[str], graph: Graph, strategy: str, seed: int) -> None:
        self.arms = NameIndex("arm", arms)
        self.users = NameIndex("user", graph.users)
        self._graph = graph
        self.active: Mask = np.ones(len(arms), np.bool_)
        self.counts = Counts(len(self.users), len(arms))
        self.memory = Memory()
        self.clicks_only = False
        self.holdout = 0.0
        self._first_random_counter = first_random_counter(seed)
        self.use(strategy)

    @property
    def graph(self) -> Graph:
        # Lengthening it copies every name, so that waits until somebody asks.
        if added := self.users.names[len(self._graph.users) :]:
            self._graph = self._graph.with_users(added)
        return self._graph

    def use(self, strategy: str) -> None:
        if strategy not in STRATEGIES:
            raise InputError(
                "unknown_strategy",
                f"there is no strategy {strategy!r}; use one of {', '.join(STRATEGIES)}",
            )
        self.strategy_name = strategy
        self._renew()

    def _renew(self) -> None:
        kind = STRATEGIES[self.strategy_name]
        self.strategy = kind(self.counts, self.graph, self.memory, self.active)
        self._any_active = bool(self.active.any())

    def set_arms(self, added: Sequence[str], active: Sequence[bool]) -> None:
        """Appends arms, and says of all of them which are in use."""
        self.arms.extend(added)
        self.active = np.array(active, np.bool_)
        self.counts.make_room(len(self.users), len(self.arms))
        self._renew()

    def add_users(self, added: Sequence[str]) -> None:
        self.users.extend(added)
        if self.counts.make_room(len(self.users), len(self.arms)) or not self.arms:
            self._renew()
            return
        self.strategy.lengthen_graph(self.users.names)
        for name in added:
            self.strategy.counted(self.users[name], 0)

    def set_graph(self, graph: Graph) -> None:
        self._graph = graph
        self._renew()

    def eligible(self, arms: Iterable[str] | None, exclude: Iterable[str] | None) -> Mask:
        """The active arms among `arms` that are not in `exclude`."""
        if arms is None and not exclude and self._any_active:
            return self.active
        _refuse_text(arms=arms, exclude=exclude)
        mask = self.active.copy()
        if arms is not None:
            wanted = np.zeros_like(mask)
            wanted[[self.arms[arm] for arm in arms]] = True
            mask &= wanted
        mask[[self.arms[arm] for arm in exclude or () if arm in self.arms]] = False
        if not mask.any():
            raise InputError(
                "no_eligible_arm",
                "no arm is left to choose from; widen `arms`, narrow `exclude`, or add an arm",
            )
        return self.active if (mask == self.active).all() else mask

    def available(self, users: Iterable[str] | None) -> Ints | None:
        """The positions of `users`, or None for everyone."""
        if users is None and self.users:
            return None
        _refuse_text(users=users)
        positions = {self.users[user] for user in (() if users is None else users)}
        if not positions:
            raise InputError(
                "no_available_user", "no user is left to choose from; widen `users`, or add a user"
            )
        if len(positions) == len(self.users):
            return None
        return np.array(sorted(positions), np.int64)

    def plan_arm(self, user: int, eligible: Mask) -> Plan:
        random_counter = self._first_random_counter + self.memory.decisions * DRAWS_PER_DECISION
        if self.holdout and uniform(random_counter + HOLDOUT_COIN) < self.holdout:
            return _at_random(user, eligible, random_counter)
        return self.strategy.plan_arm(user, eligible, random_counter)

    def plan_pair(self, available: Ints | None, eligible: Mask) -> Plan:
        random_counter = self._first_random_counter + self.memory.decisions * DRAWS_PER_DECISION
        plan = self.strategy.plan_pair(available, eligible, random_counter)
        if self.holdout and uniform(random_counter + HOLDOUT_COIN) < self.holdout:
            # The strategy still chooses the user, so that both groups hold the same users.
            return _at_random(plan[0], eligible, random_counter)
        return plan

    def take(self, plan: Plan) -> None:
        """Makes a plan a decision."""
        user, arm, _, state_changes = plan
        memory = self.memory
        memory.decisions += 1
        if state_changes is not None:
            memory.lp_solves += state_changes.lp_solves
            memory.lp_failures += state_changes.lp_failures
            if (explored := state_changes.explored_arm) is not None:
                memory.explorations[explored] = memory.explorations.get(explored, 0) + 1
            for owner, slots in state_changes.slots.items():
                memory.slots[owner] = slots
                if slots == EMPTY_SLOTS:
                    del memory.slots[owner]
        if self.clicks_only:
            self.counts.add(user, arm, 1, 0, 0)
        else:
            self.counts.add(user, arm, 0, 0, 1)
        self.strategy.counted(user, arm)

    def count(self, user: int, arm: int, pulls: int, successes: int, pending: int) -> None:
        """Adds to a pair's counts."""
        if not self.counts.add(user, arm, pulls, successes, pending):
            raise InputError(
                "no_open_decision",
                f"user {self.users.names[user]!r} has no open decision for arm "
                f"{self.arms.names[arm]!r}; report each decision once",
            )
        self.strategy.counted(user, arm)

    def assign(self, users: Ints, arms: Ints, values: Ints) -> None:
        """Overwrites pairs with rows of (pulls, successes, pending)."""
        self.counts.assign(users, arms, values)
        if len(users) > len(self.users):
            self._renew()
            users, arms = users[:1], arms[:1]
        for user, arm in zip(users.tolist(), arms.tolist(), strict=True):
            self.strategy.counted(user, arm)


def _refuse_text(**filters: Iterable[str] | None) -> None:
    # A string would be read letter by letter, and the arm that it names served after all.
    for name, value in filters.items():
        if isinstance(value, str):
            raise InputError("invalid_filter", f"`{name}` is a list of names; write [{value!r}]")


def _at_random(user: int, eligible: Mask, random_counter: int) -> Plan:
    arms = np.flatnonzero(eligible)
    return user, int(arms[pick(random_counter + HOLDOUT_ARM, len(arms))]), "holdout", None
