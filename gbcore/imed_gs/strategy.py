"""IMED-GS and IMED-GS2 (Saber, Ménard and Maillard, 2020, Algorithms 1 and 3), and plain IMED."""

import numpy as np

from gbcore.attributes import Attributes
from gbcore.compiled import Floats, Ints, Mask
from gbcore.graph.neighbours import EXACT_USERS, NEAREST, Graph
from gbcore.imed_gs.index import (
    CLICKS_ONLY,
    UNPULLED_FIRST,
    fill_indexes,
    lead,
    smallest_arm,
    smallest_pair,
)
from gbcore.imed_gs.index_cache import IndexCache
from gbcore.imed_gs.influence import index_shares
from gbcore.randomness import FIRST_TIE, SAMPLE
from gbcore.strategy import Influence, Plan, Strategy, new_plan

MOST_STALE = 16  # changed pairs that one decision may have to catch up on


class ImedGs(Strategy):
    """Plays the smallest index."""

    own_rules = 0

    def reshape(self, graph: Graph) -> None:
        super().reshape(graph)
        self.rules = self.own_rules | CLICKS_ONLY * self.counts.clicks_only
        self._cache: IndexCache | None = None
        self._stale: set[tuple[int, int]] = set()
        self._refreshes_unread = 0

    def plan_arm(
        self, user: int, eligible: Mask, random_counter: int, context: Attributes | None = None
    ) -> Plan:
        graph = self.graph
        arm, leads = smallest_arm(
            self.counts.table, graph.offsets, graph.neighbours, graph.distances,
            self.rules, eligible, user, random_counter + FIRST_TIE,
        )  # fmt: skip
        if leads:
            return new_plan((user, arm, "exploit", 0, 0, None, None))
        return self.plan_exploring(user, arm, eligible, random_counter)

    def plan_exploring(self, user: int, arm: int, eligible: Mask, random_counter: int) -> Plan:
        """For a given user whose arm of smallest index does not lead."""
        return Plan(user, arm, "explore")

    def plan_pair(self, available: Ints | None, eligible: Mask, random_counter: int) -> Plan:
        user, arm, _, leads = self.smallest_available(available, eligible, random_counter)
        return Plan(user, arm, "exploit" if leads else "explore")

    def indexes(self, user: int, context: Attributes | None = None) -> Floats:
        graph = self.graph
        best, _ = lead(self.counts.table, user, self.every_arm)
        indexes = np.empty(len(self.every_arm))
        fill_indexes(
            self.counts.table, graph.offsets, graph.neighbours, graph.distances,
            self.rules, self.every_arm, user, best, np.inf, indexes,
        )  # fmt: skip
        return indexes

    def influence(self, user: int) -> Influence:
        shares = index_shares(self.counts, self.graph, user)
        return Influence("rule_out", shares, np.minimum(shares.sum(axis=0), 1))

    def counted(self, user: int, arm: int) -> None:
        if self._cache is None:
            return
        self._stale.add((user, arm))
        if len(self._stale) > MOST_STALE:
            self._refreshes_unread += len(self._stale)
            if self._refreshes_unread <= len(self.graph.users):
                self._fresh_cache()
            else:  # keeping it up for nobody has now cost more than starting afresh would
                self._cache = None
                self._stale.clear()

    def smallest_available(
        self, available: Ints | None, eligible: Mask, random_counter: int
    ) -> tuple[int, int, float, bool]:
        """(user, arm, index, leads) of the smallest index."""
        if available is None and eligible is self.every_arm:
            self._refreshes_unread = 0
            return self._fresh_cache().smallest(random_counter + FIRST_TIE)
        # The cache knows nothing of this request's filter, so a sample bounds the work.
        count = len(self.graph.users if available is None else available)
        if count <= EXACT_USERS:
            rows = np.arange(count)
        else:
            rows = np.sort(
                np.random.default_rng(random_counter + SAMPLE).choice(count, NEAREST, False)
            )
        users = rows if available is None else available[rows]
        return self.smallest_among(users, np.ones(len(users)), eligible, random_counter + FIRST_TIE)

    def smallest_among(
        self, users: Ints, divisors: Floats, eligible: Mask, random_counter: int
    ) -> tuple[int, int, float, bool]:
        graph = self.graph
        return smallest_pair(
            self.counts.table, graph.offsets, graph.neighbours, graph.distances,
            self.rules, eligible, users, divisors, random_counter,
        )  # fmt: skip

    def _fresh_cache(self) -> IndexCache:
        if self._cache is None:
            self._cache = IndexCache(self.counts.table, self.graph, self.rules, self.every_arm)
        while self._stale:
            self._cache.refresh(self.graph, *self._stale.pop())
        return self._cache


class Imed(ImedGs):
    """IMED (Honda and Takemura, 2015) for each user alone."""

    own_rules = UNPULLED_FIRST

    def reshape(self, graph: Graph) -> None:
        super().reshape(Graph.unrelated(graph.users))

    def influence(self, user: int) -> Influence:
        return super().influence(user)._replace(role="ignored")
