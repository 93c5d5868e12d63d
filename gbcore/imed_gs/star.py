"""IMED-GS* and IMED-GS*2 (Saber, Ménard and Maillard, 2020, Algorithms 2 and 4)."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats, Ints, Mask, Positions, compiled_long
from gbcore.counts import PULLS, Counts, mean, tried
from gbcore.graph.neighbours import EXACT_USERS, Graph
from gbcore.imed_gs.index import informative_neighbours, lead
from gbcore.imed_gs.programme import Programme
from gbcore.imed_gs.strategy import ImedGs
from gbcore.randomness import PAIR_TIE, USER_TIE, pick_least
from gbcore.saved_state import Part
from gbcore.strategy import Plan, Reason


class Queued(NamedTuple):
    """The arms that a user is to explore at its next visits."""

    forced: int | None = None
    tracked: int | None = None


NOTHING_QUEUED = Queued()
MOST_SOLUTIONS_KEPT = 256


@dataclass
class StateChanges:
    explored_arm: int | None = None
    queued: dict[int, Queued] = field(default_factory=dict)  # by user
    lp_solves: int = 0
    lp_failures: int = 0

    def plan(self, user: int, arm: int, reason: Reason) -> Plan:
        return Plan(user, arm, reason, self.lp_solves, self.lp_failures, self)


class ImedGsStar(ImedGs):
    """The indexes say when to explore, and the linear programme says on whom."""

    def __init__(self, counts: Counts, graph: Graph) -> None:
        super().__init__(counts, graph)
        self.explorations: dict[int, int] = {}  # by arm
        self.queued: dict[int, Queued] = {}  # by user
        self._changed_arms: set[int] = set()
        self._changed_users: set[int] = set()

    def reshape(self, graph: Graph) -> None:
        super().reshape(graph)
        self._solved: dict[int, tuple[bytes, Floats | None]] = {}  # by arm: inputs and solution

    def take(self, plan: Plan) -> None:
        state_changes: StateChanges = plan.state_changes
        if (arm := state_changes.explored_arm) is not None:
            self.explorations[arm] = self.explorations.get(arm, 0) + 1
            self._changed_arms.add(arm)
        for user, queued in state_changes.queued.items():
            self._queue(user, queued)

    def _queue(self, user: int, queued: Queued) -> None:
        if queued != self.queued.pop(user, NOTHING_QUEUED):
            self._changed_users.add(user)
        if queued != NOTHING_QUEUED:
            self.queued[user] = queued

    def move_arms(self, origins: Ints) -> None:
        now_at = {origin: arm for arm, origin in enumerate(origins.tolist())}
        self.explorations = {now_at[a]: n for a, n in self.explorations.items() if a in now_at}
        self._changed_arms.update(np.flatnonzero(origins < 0).tolist())  # some are coming back
        for user, queued in list(self.queued.items()):
            self._queue(user, Queued(*map(now_at.get, queued)))

    def changed_parts(self) -> Iterator[Part]:
        while self._changed_arms:
            arm = self._changed_arms.pop()
            yield Part("arm", arm, "explorations", self.explorations.get(arm, 0))
        while self._changed_users:
            user = self._changed_users.pop()
            yield Part("user", user, "queued", list(self.queued.get(user, NOTHING_QUEUED)))

    def restore_parts(self, parts: list[Part]) -> None:
        for part in parts:
            if part.name == "explorations":
                self.explorations[part.owner] = part.value
            elif part.name == "queued":
                self._queue(part.owner, Queued(*part.value))

    def plan_pair(self, available: Ints | None, eligible: Mask, random_counter: int) -> Plan:
        user, arm, index, leads = self.smallest_available(available, eligible, random_counter)
        if leads:
            return Plan(user, arm, "exploit")
        state_changes = StateChanges(explored_arm=arm)
        if self._forcing_is_due(arm):
            forced = self._least_tried(user, arm, available, random_counter)
            return state_changes.plan(forced, arm, "forced")
        tracked = self._tracked(
            user, arm, index, eligible, available, random_counter, state_changes, weigh=False
        )
        if tracked is None:
            return state_changes.plan(user, arm, "explore")
        return state_changes.plan(tracked, arm, "tracked")

    def plan_exploring(self, user: int, arm: int, eligible: Mask, random_counter: int) -> Plan:
        state_changes = self._queue_an_exploration(user, eligible, random_counter)
        forced, tracked = state_changes.queued.get(user) or self.queued.get(user, NOTHING_QUEUED)
        reason: Reason = "explore"
        # An arm that is not eligible now stays queued.
        if forced is not None and eligible[forced]:
            arm, reason, state_changes.queued[user] = forced, "forced", Queued(None, tracked)
        elif tracked is not None and eligible[tracked]:
            arm, reason, state_changes.queued[user] = tracked, "tracked", Queued(forced, None)
        return state_changes.plan(user, arm, reason)

    def _queue_an_exploration(
        self, visitor: int, eligible: Mask, random_counter: int
    ) -> StateChanges:
        users = self._neighbourhood(visitor)
        user, arm, index, leads = self.smallest_among(
            users, self._betas(users), eligible, random_counter + PAIR_TIE
        )
        if leads:
            return StateChanges()
        state_changes = StateChanges(explored_arm=arm)
        if self._forcing_is_due(arm):
            user = self._least_tried(user, arm, None, random_counter)
            state_changes.queued[user] = Queued(arm, self.queued.get(user, NOTHING_QUEUED).tracked)
        else:
            tracked = self._tracked(
                user, arm, index, eligible, None, random_counter, state_changes, weigh=True
            )
            user = user if tracked is None else tracked
            state_changes.queued[user] = Queued(self.queued.get(user, NOTHING_QUEUED).forced, arm)
        return state_changes

    def _forcing_is_due(self, arm: int) -> bool:
        # The paper's two counters start at 1 and meet whenever the first is a power of two.
        return (self.explorations.get(arm, 0) + 1).bit_count() == 1

    def _least_tried(self, near: int, arm: int, available: Ints | None, random_counter: int) -> int:
        users = self._neighbourhood(near)
        if available is not None:
            users = np.intersect1d(users, available)
        tries = tried(self.counts.table[users, arm]).astype(np.float64)
        return int(users[pick_least(tries, random_counter + USER_TIE)])

    def _tracked(
        self,
        user: int,
        arm: int,
        index: float,
        eligible: Mask,
        available: Ints | None,
        random_counter: int,
        state_changes: StateChanges,
        *,
        weigh: bool,
    ) -> int | None:
        """Who is furthest behind the programme's pulls; None if the solver fails."""
        candidates = self._candidates(user, arm, eligible)
        if available is not None:
            candidates = np.intersect1d(candidates, available)
        if len(candidates) == 1:
            return user
        users = self._neighbourhood(user)
        pulls = self.optimal_pulls(users, arm, eligible, weigh)
        state_changes.lp_solves += 1
        if pulls is None:
            state_changes.lp_failures += 1
            return None
        rows = np.searchsorted(users, candidates)
        ahead = tried(self.counts.table[candidates, arm]) - pulls[rows] * index
        return int(candidates[pick_least(ahead.round(6), random_counter + USER_TIE)])

    def optimal_pulls(self, users: Ints, arm: int, eligible: Mask, weigh: bool) -> Floats | None:
        """Until rewards come, a batch of decisions meets each arm's programme again and again."""
        means, pulled, bests = _observed(self.counts.table, users, arm, eligible)
        betas = self._betas(users) if weigh else np.ones(len(users))
        inputs = (users, means, pulled, bests, betas)
        key = b"".join([each.tobytes() for each in inputs])
        if arm not in self._solved or self._solved[arm][0] != key:
            if len(self._solved) >= MOST_SOLUTIONS_KEPT:
                self._solved.clear()
            self._solved[arm] = key, Programme.of_arm(self.graph, *inputs).solve()
        return self._solved[arm][1]

    def _candidates(self, user: int, arm: int, eligible: Mask) -> Ints:
        """The user and its informative users, ascending."""
        table = self.counts.table
        best, _ = lead(table, user, eligible)
        neighbours, distances = self.graph.around(user)
        informative = informative_neighbours(table, neighbours, distances, arm, best)
        return _in_order(user, neighbours[informative])

    def _neighbourhood(self, user: int) -> Ints:
        if len(self.graph.users) <= EXACT_USERS:
            return np.arange(len(self.graph.users))
        return _in_order(user, self.graph.around(user)[0])

    def _betas(self, users: Ints) -> Floats:
        # The paper divides these by log t. That scales every index up, and the programme's pulls
        # down, by the same factor, and so changes no decision.
        betas: Floats = np.log(np.maximum(tried(self.counts.user_totals[users]), 2))
        return betas


def _in_order(user: int, others: Positions) -> Ints:
    users = np.empty(len(others) + 1, np.int64)
    users[0], users[1:] = user, others
    users.sort()
    return users


@compiled_long
def _observed(table: Ints, users: Ints, arm: int, eligible: Mask) -> tuple[Floats, Mask, Floats]:
    """For each user: the arm's mean, whether the arm was pulled, and the best eligible mean."""
    means, bests = np.empty(len(users)), np.zeros(len(users))
    pulled = np.empty(len(users), np.bool_)
    for place, user in enumerate(users):
        means[place], pulled[place] = mean(table, user, arm), table[user, arm, PULLS] > 0
        for other in range(len(eligible)):
            if eligible[other]:
                bests[place] = max(bests[place], mean(table, user, other))
    return means, pulled, bests
