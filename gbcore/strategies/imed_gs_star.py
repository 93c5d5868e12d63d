"""IMED-GS* and IMED-GS*2 (Saber, Ménard and Maillard, 2020, Algorithms 2 and 4)."""

import numpy as np

from gbcore.chance import PAIR_TIE, USER_TIE, pick_least
from gbcore.compiled import Floats, Ints, Mask, Positions
from gbcore.counts import PULLS, observed_means, tried
from gbcore.graph import EXACT_USERS
from gbcore.index import informative_neighbours, lead
from gbcore.programme import Programme
from gbcore.strategies.base import EMPTY_SLOTS, Bookkeeping, Plan, Reason
from gbcore.strategies.imed_gs import ImedGs


class ImedGsStar(ImedGs):
    """The indexes say when to explore, and the linear programme says on whom."""

    def plan_pair(self, available: Ints | None, eligible: Mask, luck: int) -> Plan:
        user, arm, index, leads = self.smallest_available(available, eligible, luck)
        if leads:
            return user, arm, "exploit", None
        books = Bookkeeping(explored_arm=arm)
        if self._forcing_is_due(arm):
            return self._least_tried(user, arm, available, luck), arm, "forced", books
        tracked = self._tracked(user, arm, index, eligible, available, luck, books, weigh=False)
        if tracked is None:
            return user, arm, "explore", books
        return tracked, arm, "tracked", books

    def plan_exploring(self, user: int, arm: int, eligible: Mask, luck: int) -> Plan:
        books = self._fill_a_slot(user, eligible, luck)
        forced, tracked = books.slots.get(user) or self.memory.slots.get(user, EMPTY_SLOTS)
        reason: Reason = "explore"
        # An arm that is not eligible now stays in its slot.
        if forced is not None and eligible[forced]:
            arm, reason, books.slots[user] = forced, "forced", (None, tracked)
        elif tracked is not None and eligible[tracked]:
            arm, reason, books.slots[user] = tracked, "tracked", (forced, None)
        return user, arm, reason, books

    def _fill_a_slot(self, visitor: int, eligible: Mask, luck: int) -> Bookkeeping:
        users = self._neighbourhood(visitor)
        user, arm, index, leads = self.smallest_among(
            users, self._betas(users), eligible, luck + PAIR_TIE
        )
        if leads:
            return Bookkeeping()
        books = Bookkeeping(explored_arm=arm)
        slots = self.memory.slots
        if self._forcing_is_due(arm):
            user = self._least_tried(user, arm, None, luck)
            books.slots[user] = (arm, slots.get(user, EMPTY_SLOTS)[1])
        else:
            tracked = self._tracked(user, arm, index, eligible, None, luck, books, weigh=True)
            user = user if tracked is None else tracked
            books.slots[user] = (slots.get(user, EMPTY_SLOTS)[0], arm)
        return books

    def _forcing_is_due(self, arm: int) -> bool:
        # The paper's two counters start at 1 and meet whenever the first is a power of two.
        return (self.memory.explorations.get(arm, 0) + 1).bit_count() == 1

    def _least_tried(self, near: int, arm: int, available: Ints | None, luck: int) -> int:
        users = self._neighbourhood(near)
        if available is not None:
            users = np.intersect1d(users, available)
        tries = tried(self.counts.table[users, arm]).astype(np.float64)
        return int(users[pick_least(tries, luck + USER_TIE)])

    def _tracked(
        self,
        user: int,
        arm: int,
        index: float,
        eligible: Mask,
        available: Ints | None,
        luck: int,
        books: Bookkeeping,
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
        books.lp_solves += 1
        if pulls is None:
            books.lp_failures += 1
            return None
        rows = np.searchsorted(users, candidates)
        ahead = tried(counts[rows, arm]) - pulls[rows] * index
        return int(candidates[pick_least(ahead.round(6), luck + USER_TIE)])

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
