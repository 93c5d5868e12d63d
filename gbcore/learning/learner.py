"""A strategy with all that it has learnt, addressed by position.

It has only the arms that are in use. The service stores what `changed_parts` and `changed_pairs`
hand over, and gives that back to `restore_parts` and `restore_pairs`. Both must be called before
`set_arms` and `forget_users`, which change what a position means.
"""

from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Literal

import numpy as np

from gbcore import values
from gbcore.attributes import Attributes, ContextCounts
from gbcore.compiled import Floats, Ints, Mask
from gbcore.counts import PENDING, PULLS, SUCCESSES, Counts, tried
from gbcore.errors import InputError
from gbcore.graph.neighbours import Graph
from gbcore.learning.late_clicks import LateClicks
from gbcore.learning.strategies import STRATEGIES, cannot_use
from gbcore.names import ANONYMOUS, NameIndex
from gbcore.pooled import reading
from gbcore.pooled.model import Model
from gbcore.pooled.storage.saving import Storage
from gbcore.pooled.strategy import ImedPooled
from gbcore.randomness import (
    CONTROL_COIN,
    DRAWS_PER_DECISION,
    HOLDOUT_ARM,
    HOLDOUT_COIN,
    first_random_counter,
    pick,
    uniform,
)
from gbcore.saved_state import Pairs, Part
from gbcore.strategy import Plan

FeedbackMode = Literal["explicit", "clicks"]
PAIRS_A_HANDOVER = 10_000


class Learner:
    def __init__(self, arms: Sequence[str], graph: Graph, strategy: str, seed: int) -> None:
        self.arms = NameIndex("arm", arms)
        self.retired: Container[str] = ()  # these may be named in a filter, and are never chosen
        self.users = NameIndex("user", graph.users)
        self.counts = Counts(len(self.users), len(arms))
        self.late_clicks = LateClicks()
        self.values = values.ValueTotals()
        self.decisions = self.lp_solves = self.lp_failures = 0
        self.holdout = 0.0
        self.now = 0  # the owner keeps this up, in any unit
        self._graph = graph
        self._first_random_counter = first_random_counter(seed)
        self._changed_pairs: set[tuple[int, int]] = set()
        self._changed_in_bulk: list[tuple[Ints, Ints]] = []
        self._changed_users: set[int] = set()
        self.use(strategy)

    @property
    def graph(self) -> Graph:
        # Lengthening it copies every name, so that waits until somebody asks.
        if added := self.users.names[len(self._graph.users) :]:
            self._graph = self._graph.with_users(added)
        return self._graph

    @property
    def clicks_only(self) -> bool:
        return self.counts.clicks_only

    @clicks_only.setter
    def clicks_only(self, value: bool) -> None:
        if value != self.counts.clicks_only:
            self.counts.clicks_only = value
            self.strategy.reshape(self.graph)

    @property
    def goal(self) -> values.Goal:
        return "value" if self.model and self.model.by_value else "rate"

    @goal.setter
    def goal(self, goal: values.Goal) -> None:
        if self.model:
            self.model.by_value = goal == "value"

    # Changing what there is to choose from.

    def use(self, strategy: str) -> None:
        """Starts a strategy from the counts. The parts that were handed over so far are void."""
        if strategy not in STRATEGIES:
            raise InputError(
                "unknown_strategy",
                f"there is no strategy {strategy!r}; use one of {', '.join(STRATEGIES)}",
            )
        self.strategy_name = strategy
        self.strategy = STRATEGIES[strategy](self.counts, self.graph)
        # Only imed-pooled learns more than the counts.
        pooled = self.strategy if isinstance(self.strategy, ImedPooled) else None
        self.model: Model | None = pooled.model if pooled else None
        self._storage: Storage | None = pooled.storage if pooled else None
        self._start_values()
        self._changed_users.update(np.flatnonzero(self.counts.retired_tries).tolist())
        self.values.changed.update(self.values.rows)
        self.late_clicks.changed = bool(self.late_clicks.delays.marks)

    def _start_values(self) -> None:
        if self.model and (rows := self.values.history(self.arms)):
            self.model.add_rows(self.model.value_part(), rows)

    def set_arms(self, names: Sequence[str]) -> None:
        """Makes these the arms, in this order. The others' counts are dropped."""
        if list(names) == self.arms.names:
            return
        origins = np.array([self.arms.get(name, -1) for name in names], np.int64)
        self.arms = NameIndex("arm", names)
        self.counts.move_arms(origins)
        self.strategy.move_arms(origins)
        self.strategy.reshape(self.graph)

    def describe_arms(self, attributes: Mapping[str, Attributes | None]) -> None:
        """Comes last in any change of the arms, even with nothing to say. Replicas skip it."""
        if any(attributes.values()):
            self.require_context("attributes")
        if self.model:
            self.model.describe_arms({self.arms[arm]: each for arm, each in attributes.items()})

    def require_context(self, field: str = "context") -> None:
        if not self.model:
            raise cannot_use(self.strategy_name, field)

    def retire(self, arms: Sequence[int]) -> Pairs:
        """Comes before `set_arms`. Returns what to keep of these arms, for `bring_back`."""
        self._credit_retired(arms, 1)
        users, columns = np.nonzero(self.counts.table[:, arms].any(axis=2))
        leaving = np.array(arms, np.int64)[columns]
        state = (
            self.model.retired_state(users, leaving) if self.model else np.empty((len(users), 0))
        )
        return Pairs(users, leaving, self.counts.reported(users, leaving), state)

    def bring_back(self, pairs: Pairs) -> None:
        """Comes after `set_arms`. The counts may have grown since `retire`."""
        self.counts.assign(pairs.users, pairs.arms, pairs.counts)
        if self.model:
            self.model.bring_back(pairs)
        self._changed_in_bulk.append((pairs.users, pairs.arms))
        self._credit_retired(np.unique(pairs.arms).tolist(), -1)

    def _credit_retired(self, arms: Sequence[int], sign: int) -> None:
        """Keeps the users' visits whole when these arms leave, or with -1 when they are back."""
        counts = self.counts
        tries = tried(counts.table[:, arms]).sum(axis=1)
        for user in np.flatnonzero(tries).tolist():
            counts.set_retired_tries(user, max(counts.retired_tries[user] + sign * tries[user], 0))
            self._changed_users.add(user)
        self.strategy.reshape(self.graph)

    def add_users(self, added: Sequence[str]) -> None:
        self.users.extend(added)
        if self.counts.make_room(len(self.users)) or not self.arms:
            self.strategy.reshape(self.graph)
            return
        self.strategy.lengthen_graph(self.users.names)
        for name in added:
            self.strategy.counted(self.users[name], 0)

    def forget_users(self, users: Ints) -> None:
        """Takes out what these users taught. The deployment's earlier parts are void."""
        rows, arms = np.nonzero(self.counts.table[users].any(axis=2))
        arms = np.ascontiguousarray(arms)
        self.counts.assign(users[rows], arms, np.zeros((len(rows), 4), np.int64))
        if self.model:
            self.model.forget_users(users)
        self.strategy.reshape(self.graph)
        self.late_clicks.changed = bool(self.late_clicks.delays.marks)

    def set_graph(self, graph: Graph) -> None:
        self._graph = graph
        self.strategy.reshape(graph)

    def refit(self) -> None:
        """For when what the strategy fitted to other data, or another graph, no longer holds."""
        if self.model:
            self.model.refit(afresh=True)

    # Deciding.

    def eligible(self, arms: Iterable[str] | None, exclude: Iterable[str] | None) -> Mask:
        """The arms among `arms` that are not in `exclude`."""
        every_arm = self.strategy.every_arm
        if arms is None and exclude is None and self.arms:
            return every_arm
        _refuse_text(arms=arms, exclude=exclude)
        mask = np.full(len(every_arm), arms is None)
        if arms is not None:
            mask[[self.arms[arm] for arm in arms if arm not in self.retired]] = True
        if exclude is not None:
            mask[[self.arms[arm] for arm in exclude if arm in self.arms]] = False
        if not (count := np.count_nonzero(mask)):
            raise InputError(
                "no_eligible_arm",
                "no arm is left to choose from; widen `arms`, narrow `exclude`, or add an arm",
            )
        return every_arm if count == len(mask) else mask

    def available(self, users: Iterable[str] | None) -> Ints | None:
        """The positions of `users`, or None for everyone."""
        anonymous = self.users.get(ANONYMOUS)
        if users is None and len(self.users) > (anonymous is not None):
            # Anonymous visitors cannot be contacted.
            return None if anonymous is None else np.delete(np.arange(len(self.users)), anonymous)
        _refuse_text(users=users)
        positions = {self.users[user] for user in (() if users is None else users)}
        if not positions:
            raise InputError(
                "no_available_user", "no user is left to choose from; widen `users`, or add a user"
            )
        if len(positions) == len(self.users):
            return None
        return np.array(sorted(positions), np.int64)

    def estimates(self, user: int, context: Attributes | None = None) -> Floats:
        if context:
            self.require_context()
        return self.strategy.estimates(user, context)

    def evidence(self, user: int, arm: int) -> list[tuple[int, int]]:
        """An arm's pulls and successes over all users, and for this one."""
        both = self.counts.arm_totals[arm].tolist(), self.counts.table[user, arm].tolist()
        return [(each[PULLS] + each[PENDING] * self.clicks_only, each[SUCCESSES]) for each in both]

    def worth(self, user: int, context: Attributes | None = None) -> Floats:
        """Of a success of each arm. It is 0 while no value is known."""
        part = self.model and self.model.values
        return reading.expected(part, user, context) if part else np.zeros(len(self.arms))

    def model_megabytes(self) -> float:
        return reading.megabytes(self.model) if self.model else 0

    def plan_arm(self, user: int, eligible: Mask, context: Attributes | None = None) -> Plan:
        if context:
            self.require_context()
        random_counter = self._first_random_counter + self.decisions * DRAWS_PER_DECISION
        plan = self.strategy.plan_arm(user, eligible, random_counter, context)
        return self._or_at_random(plan, eligible, random_counter) if self.holdout else plan

    def plan_pair(self, available: Ints | None, eligible: Mask) -> Plan:
        random_counter = self._first_random_counter + self.decisions * DRAWS_PER_DECISION
        plan = self.strategy.plan_pair(available, eligible, random_counter)
        return self._or_at_random(plan, eligible, random_counter) if self.holdout else plan

    def _or_at_random(self, plan: Plan, eligible: Mask, random_counter: int) -> Plan:
        """The strategy still chooses the user, so that both groups hold the same users."""
        if uniform(random_counter + HOLDOUT_COIN) >= self.holdout:
            return plan
        arms = np.flatnonzero(eligible)
        arm = int(arms[pick(random_counter + HOLDOUT_ARM, len(arms))])
        return Plan(plan.user, arm, "holdout", own_arm=plan.arm)

    def control_coin(self) -> float:
        """Of the next decision, from 0 up to 1."""
        return uniform(
            self._first_random_counter + self.decisions * DRAWS_PER_DECISION + CONTROL_COIN
        )

    def take(self, plan: Plan) -> None:
        """Makes a plan a decision."""
        user, arm, _, lp_solves, lp_failures, state_changes, _ = plan
        strategy = self.strategy
        if self.model:
            self.model.review(self.now)
        if state_changes is not None:
            self.lp_solves += lp_solves
            self.lp_failures += lp_failures
            strategy.take(plan)
        if self.counts.clicks_only:
            self._await_click(user, arm)
        self.decisions += 1
        if not self.counts.add(user, arm, 0, 0, 1):
            self._widen_and_add(user, arm, 0, 0, 1)
        self._changed_pairs.add((user, arm))
        strategy.counted(user, arm)

    def _await_click(self, user: int, arm: int) -> None:
        if not (delays := self.late_clicks.delays).marks:
            totals = self.counts.arm_totals.sum(axis=0).tolist()
            delays.usual_rate = totals[SUCCESSES] / max(totals[PULLS], 1)
        self.late_clicks.add_decision(self.decisions, self.now)
        self.counts.add_waiting(user, arm, 1)

    # Learning.

    def count(
        self,
        user: int,
        arm: int,
        pulls: int,
        successes: int,
        pending: int,
        waiting: int = 0,
        slot: int = 0,
        context: Attributes | None = None,
        decision: int | None = None,
    ) -> None:
        """Adds to a pair's counts, as they are reported: see `Pairs`. The first slot is 0.

        `decision` is the number of the decision, if there was one.
        """
        pulls -= waiting
        if not self.counts.add(user, arm, pulls, successes, pending + waiting):
            self._widen_and_add(user, arm, pulls, successes, pending + waiting)
        if waiting:
            self.counts.add_waiting(user, arm, waiting)
        self._changed_pairs.add((user, arm))
        if (pulls or successes) and (model := self.model):
            number = self.decisions if decision is None else decision
            model.learn(model.rates, number, (user, arm), slot, (pulls, successes), context)
        self.strategy.counted(user, arm)

    def add_value(
        self,
        user: int,
        arm: int,
        successes: int,
        value: float,
        context: Attributes | None = None,
        decision: int | None = None,
    ) -> None:
        """What a success was worth, or with no `successes`, what an earlier one added later."""
        value *= value >= values.LEAST_VALUE
        self.values.add(user, self.arms.names[arm], successes, value)
        if model := self.model:
            number = self.decisions if decision is None else decision
            model.learn(model.value_part(), number, (user, arm), 0, (successes, value), context)

    def add_value_history(self, rows: Sequence[ContextCounts]) -> None:
        rows = [row._replace(total=row.total * (row.total >= values.LEAST_VALUE)) for row in rows]
        for user, arm, successes, value, _ in rows:
            self.values.add(user, self.arms.names[arm], int(successes), value)
        if rows and self.model:
            self.model.add_rows(self.model.value_part(), rows)

    def _widen_and_add(self, user: int, arm: int, *change: int) -> None:
        """After the counts have refused a change, which may only have lacked room."""
        if self.counts.widen_for(int(self.counts.table[user, arm].max()) + max(change)):
            self.strategy.reshape(self.graph)
        if not self.counts.add(user, arm, *change):
            raise InputError(
                "no_open_decision",
                f"user {self.users.names[user]!r} has no open decision for arm "
                f"{self.arms.names[arm]!r}; reward each decision once, and use `observe` for an "
                "arm that the bandit did not choose",
            )

    def end_feedback(self, observed: bool) -> None:
        """After a lot of rewards. `observed` says that some were not for decisions."""
        if self.model and self.model.is_due() and (observed or not self.counts.any_pending()):
            self.model.review(self.now)

    def add_history(
        self, users: Ints, arms: Ints, added: Ints, contexts: Sequence[ContextCounts] = ()
    ) -> None:
        """Adds counts of unknown age, in rows as those of `Pairs`. No pair comes twice.

        `contexts` break some of them down further.
        """
        for start in range(0, len(users), PAIRS_A_HANDOVER):  # which bounds the copies
            lot = slice(start, start + PAIRS_A_HANDOVER)
            before = self.counts.reported(users[lot], arms[lot])
            self.counts.assign(users[lot], arms[lot], before + added[lot])
        pulls, successes = added[:, PULLS] - added[:, 3], added[:, SUCCESSES]
        if self.model:
            self.model.add_history(users, arms, pulls, successes, contexts)
        self.strategy.reshape(self.graph)
        self._changed_in_bulk.append((users, arms))

    # Handing over, and taking back.

    def changed_parts(self) -> list[Part]:
        """What changed since the last call."""
        parts = [*self.strategy.changed_parts(), *self.values.changed_parts(self.arms)]
        if self.late_clicks.changed:
            parts.append(Part("deployment", 0, "late_clicks", self.late_clicks.saved()))
        while self._changed_users:
            user = self._changed_users.pop()
            parts.append(Part("user", user, "retired_tries", int(self.counts.retired_tries[user])))
        return parts

    def changed_pairs(self) -> Iterator[Pairs]:
        """What changed since the last call, in lots of a bounded size."""
        lots, self._changed_in_bulk = self._changed_in_bulk, []
        if single := self._changed_pairs | (
            self._storage.changed_pairs() if self._storage else set()
        ):
            users, arms = np.array(list(single), np.int64).T
            lots.append((users, arms))
            self._changed_pairs = set()
        for all_users, all_arms in lots:
            for start in range(0, len(all_users), PAIRS_A_HANDOVER):
                lot = slice(start, start + PAIRS_A_HANDOVER)
                yield self.pairs(all_users[lot], all_arms[lot])

    def pairs(self, users: Ints, arms: Ints) -> Pairs:
        state = (
            self._storage.pair_state(users, arms) if self._storage else np.empty((len(users), 0))
        )
        return Pairs(users, arms, self.counts.reported(users, arms), state)

    def restore_parts(self, parts: list[Part]) -> None:
        """Comes after the arms and the users are set, and before `restore_pairs`."""
        for part in parts:
            if part.name == "late_clicks":
                self.late_clicks = LateClicks.restored(part.value)
            elif part.name == "retired_tries":
                self.counts.set_retired_tries(part.owner, part.value)
                if self.arms:
                    self.strategy.counted(part.owner, 0)
            elif part.name == values.NAME:
                self.values.rows[part.owner] = part.value
        self.strategy.restore_parts(parts)
        if not self.model:
            list(self.strategy.changed_parts())  # what was restored is stored already
        self._changed_users, self.values.changed, self.late_clicks.changed = set(), set(), False

    def restore_pairs(self, pairs: Pairs) -> None:
        table = self.counts.table
        self.counts.assign(pairs.users, pairs.arms, pairs.counts)
        if self._storage:
            self._storage.restore_pairs(pairs)
        if len(pairs.users) > len(self.users) or self.counts.table is not table:
            self.strategy.reshape(self.graph)
            return
        for user, arm in zip(pairs.users.tolist(), pairs.arms.tolist(), strict=True):
            self.strategy.counted(user, arm)

    def end_restoring(self) -> None:
        """Comes after the last of the pairs."""
        if self._storage and self._storage.start():
            self._start_values()


def _refuse_text(**filters: Iterable[str] | None) -> None:
    # A string would be read letter by letter, and the arm that it names served after all.
    for name, value in filters.items():
        if isinstance(value, str):
            raise InputError("invalid_filter", f"`{name}` is a list of names; write [{value!r}]")
