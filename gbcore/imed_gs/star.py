"""IMED-GS* and IMED-GS*2 (Saber, Ménard and Maillard, 2020, Algorithms 2 and 4)."""

import numpy as np

from gbcore.compiled import Floats, Ints, Mask, Positions
from gbcore.counts import PULLS, observed_means, tried
from gbcore.graph.neighbours import EXACT_USERS
from gbcore.imed_gs.index import informative_neighbours, lead
from gbcore.imed_gs.programme import Programme
from gbcore.imed_gs.strategy import ImedGs
from gbcore.randomness import PAIR_TIE, USER_TIE, pick_least
from gbcore.strategy import EMPTY_SLOTS, Plan, Reason, StateChanges


class ImedGsStar(ImedGs):
    """The indexes say when to explore, and the linear programme says on whom."""

    def plan_pair(self, available: Ints | None, eligible: Mask, random_counter: int) -> Plan:
        user, arm, index, leads = self.smallest_available(available, eligible, random_counter)
        if leads:
            return user, arm, "exploit", None
        state_changes = StateChanges(explored_arm=arm)
        if self._forcing_is_due(arm):
            return (
                self._least_tried(user, arm, available, random_counter),
                arm,
                "forced",
                state_changes,
            )
        tracked = self._tracked(
            user, arm, index, eligible, available, random_counter, state_changes, weigh=False
        )
        if tracked is None:
            return user, arm, "explore", state_changes
        return tracked, arm, "tracked", state_changes

    def plan_exploring(self, user: int, arm: int, eligible: Mask, random_counter: int) -> Plan:
        state_changes = self._fill_a_slot(user, eligible, random_counter)
        forced, tracked = state_changes.slots.get(user) or self.memory.slots.get(user, EMPTY_SLOTS)
        reason: Reason = "explore"
        # An arm that is not eligible now stays in its slot.
        if forced is not None and eligible[forced]:
            arm, reason, state_changes.slots[user] = forced, "forced", (None, tracked)
        elif tracked is not None and eligible[tracked]:
            arm, reason, state_changes.slots[user] = tracked, "tracked", (forced, None)
        return user, arm, reason, state_changes

    def _fill_a_slot(self, visitor: int, eligible: Mask, random_counter: int) -> StateChanges:
        users = self._neighbourhood(visitor)
        user, arm, index, leads = self.smallest_among(
            users, self._betas(users), eligible, random_counter + PAIR_TIE
        )
        if leads:
            return StateChanges()
        state_changes = StateChanges(explored_arm=arm)
        slots = self.memory.slots
        if self._forcing_is_due(arm):
            user = self._least_tried(user, arm, None, random_counter)
            state_changes.slots[user] = (arm, slots.get(user, EMPTY_SLOTS)[1])
        else:
            tracked = self._tracked(
                user, arm, index, eligible, None, random_counter, state_changes, weigh=True
            )
            user = user if tracked is None else tracked
            state_changes.slots[user] = (slots.get(user, EMPTY_SLOTS)[0], arm)
        return state_changes

    def _forcing_is_due(self, arm: int) -> bool:
        # The paper's two counters start at 1 and meet whenever the first is a power of two.
        return (self.memory.explorations.get(arm, 0) + 1).bit_count() == 1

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
        counts = self.counts.table[users]
        means = observed_means(counts)
        pulls = Programme.of_arm(
            self.graph,
            users,
            means[:, arm].copy(),
            counts[:, arm, PULLS] > 0,
            means[:, eligible].max(axis=1),
            self._betas(users) if weigh else np.ones(len(users)),
        ).solve()
        state_changes.lp_solves += 1
        if pulls is None:
            state_changes.lp_failures += 1
            return None
        rows = np.searchsorted(users, candidates)
        ahead = tried(counts[rows, arm]) - pulls[rows] * index
        return int(candidates[pick_least(ahead.round(6), random_counter + USER_TIE)])

    def _candidates(self, user: int, arm: int, eligible: Mask) -> Ints:
        """The user and its informative users, ascending."""
        table = self.counts.table
        best, _ = lead(table, user, eligible)
        neighbours, distances = self.graph.around(user)
        informative = informative_neighbours(table, neighbours, distances, arm, best)
        return _in_order(user, neighbours[informative])

    def _neighbourhood(self, user: int) -> Ints:
        if len(self.graph.users) <= EXACT_USERS:
            return self.everyone()
        return _in_order(user, self.graph.around(user)[0])

    def _betas(self, users: Ints) -> Floats:
        # The paper divides these by log t. That scales every index up, and the programme's pulls
        # down, by the same factor, and so changes no decision.
        betas: Floats = np.log(np.maximum(tried(self.counts.user_totals[users]), 2))
        return betas


def _in_order(user: int, others: Positions) -> Ints:
    return np.array(sorted([user, *others.tolist()]), np.int64)
