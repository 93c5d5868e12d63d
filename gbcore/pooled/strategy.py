"""IMED (Honda and Takemura, 2015) on counts pooled over the graph. See docs/imed-pooled.md."""

import numpy as np

from gbcore.compiled import Floats, Ints, Mask, compiled
from gbcore.counts import PENDING, PULLS, Counts, tried
from gbcore.graph.neighbours import Graph
from gbcore.pooled.borrowing import choose
from gbcore.pooled.spreads import refitted
from gbcore.randomness import FIRST_TIE, USER_TIE, pick_least
from gbcore.strategy import Memory, Plan, Strategy
from gbcore.tournament import empty_tournament, set_leaf, winner

REFIT_GROWTH, REFIT_GAP = 1.5, 8
# The first reward brings a fit. Until then there is nothing to borrow, and any spreads will do.
UNFITTED = {"floor": 1.0, "slope": 1.0, "strangers": 1.0, "shift": 1.0}


class ImedPooled(Strategy):
    """A user borrows its neighbours' pulls, as far as they have been found to predict it.

    >>> from gbcore import Bandit, Graph
    >>> graph = Graph.from_edges(["ann", "bob"], [("ann", "bob", 0.1)])
    >>> bandit = Bandit(["red", "blue"], graph, strategy="imed-pooled", seed=1)
    >>> for _ in range(50):
    ...     choice = bandit.recommend("ann")
    ...     bandit.reward(choice, choice.arm == "blue")
    >>> bandit.recommend("bob")
    Choice(user='bob', arm='blue', reason='exploit')
    """

    def __init__(self, counts: Counts, graph: Graph, memory: Memory, active: Mask) -> None:
        super().__init__(counts, graph, memory, active)
        self._unread_report = np.empty((3, len(active)))
        self._visits: Floats | None = None  # a tournament, kept once a user has been chosen

    def plan_arm(self, user: int, eligible: Mask, random_counter: int) -> Plan:
        arm, leads = self._choose(user, eligible, random_counter + FIRST_TIE, self._unread_report)
        return user, arm, "exploit" if leads else "explore", None

    def plan_pair(self, available: Ints | None, eligible: Mask, random_counter: int) -> Plan:
        totals = self.counts.user_totals
        if available is not None:
            visits = tried(totals[available]).astype(np.float64)
            user = int(available[pick_least(visits, random_counter + USER_TIE)])
        else:
            if self._visits is None:
                self._visits = empty_tournament(len(totals))
                _enter_visits(self._visits, totals, 0, len(self.graph.users))
            user, _ = winner(self._visits, random_counter + USER_TIE)
        return self.plan_arm(user, eligible, random_counter)

    def indexes(self, user: int) -> Floats:
        return self._report(user)[0]

    def estimates(self, user: int) -> Floats:
        return self._report(user)[1]

    def pooled_pulls(self, user: int) -> Floats:
        """How many pulls each estimate is worth: own, open, borrowed and the prior's."""
        return self._report(user)[2]

    def counted(self, user: int, arm: int) -> None:
        counts = self.counts
        if self._visits is not None:
            _enter_visits(self._visits, counts.user_totals, user, user + 1)
        if counts.settled >= self.memory.fit.get("due", 1):
            due = max(counts.settled * REFIT_GROWTH, counts.settled + REFIT_GAP)
            self.memory.fit = refitted(counts, self.graph, self.memory.fit) | {"due": due}

    def _report(self, user: int) -> list[Floats]:
        report = np.empty((3, len(self.active)))
        if self.active.size:
            self._choose(user, self.active, 0, report)
        return list(report)

    def _choose(
        self, user: int, eligible: Mask, random_counter: int, report: Floats
    ) -> tuple[int, bool]:
        counts, graph, fit = self.counts, self.graph, self.memory.fit or UNFITTED
        return choose(
            counts.table, counts.user_totals, counts.arm_totals,
            graph.offsets, graph.neighbours, graph.distances,
            fit["floor"], fit["slope"], fit["strangers"], fit["shift"],
            eligible, user, random_counter, report,
        )  # fmt: skip


@compiled
def _enter_visits(tree: Floats, user_totals: Ints, start: int, stop: int) -> None:
    for user in range(start, stop):
        set_leaf(tree, user, float(user_totals[user, PULLS] + user_totals[user, PENDING]), 1.0)
