"""The strategy imed-pooled. docs/explanations/imed-pooled.md has the equations."""

from collections.abc import Iterator

import numpy as np

from gbcore.attributes import Attributes
from gbcore.compiled import Floats, Ints, Mask, compiled
from gbcore.counts import PENDING, PULLS, Counts, tried
from gbcore.graph.neighbours import Graph
from gbcore.pooled import reading, rule
from gbcore.pooled.model import Model
from gbcore.pooled.parameters import Parameters
from gbcore.pooled.storage.saving import Storage
from gbcore.pooled.users.influence import borrowed_shares
from gbcore.randomness import USER_TIE, pick_least
from gbcore.saved_state import Part
from gbcore.strategy import Influence, Plan, Strategy, new_plan
from gbcore.tournament import empty_tournament, set_leaf, winner

NO_BELIEF = np.zeros((0, 0))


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

    parameters = Parameters()

    def __init__(self, counts: Counts, graph: Graph) -> None:
        self.model = Model(counts, graph, self.parameters)
        self.storage = Storage(self.model)
        super().__init__(counts, graph)

    def reshape(self, graph: Graph) -> None:
        super().reshape(graph)
        self.model.reshape(graph)
        self._unread_report = np.empty((4, len(self.every_arm)))
        self._visits: Floats | None = None  # a tournament, kept once a user has been chosen

    def lengthen_graph(self, users: list[str]) -> None:
        super().lengthen_graph(users)
        self.model.reshape(self.graph)

    def plan_arm(
        self, user: int, eligible: Mask, random_counter: int, context: Attributes | None = None
    ) -> Plan:
        arm, leads = self._choose(user, context, eligible, random_counter, self._unread_report)
        return new_plan((user, arm, "exploit" if leads else "explore", 0, 0, None, None))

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

    def _choose(
        self,
        user: int,
        context: Attributes | None,
        eligible: Mask,
        random_counter: int,
        report: Floats,
    ) -> tuple[int, bool]:
        rates, values, counts = self.model.rates, self.model.values, self.counts
        worth, value_arms = NO_BELIEF, rates.arms
        if self.model.by_value and values and values.overall["unit"].item():
            worth, value_arms = values.belief(user, context), values.arms
        fields = counts.table, counts.arm_totals, rates.arms, value_arms, *rates.fields[-2:]
        belief = rates.belief(user, context)
        return rule.choose(belief, worth, fields, eligible, user, random_counter, report)

    def counted(self, user: int, arm: int) -> None:
        if self._visits is not None:
            _enter_visits(self._visits, self.counts.user_totals, user, user + 1)

    def indexes(self, user: int, context: Attributes | None = None) -> Floats:
        report = np.empty((4, len(self.every_arm)))
        if self.every_arm.size:
            self._choose(user, context, self.every_arm, rule.NO_RETRIES, report)
        indexes: Floats = report[rule.INDEXES]
        return indexes

    def estimates(self, user: int, context: Attributes | None = None) -> Floats:
        return reading.expected(self.model.rates, user, context)

    def influence(self, user: int) -> Influence:
        return borrowed_shares(self.model.rates.sources, user)

    def move_arms(self, origins: Ints) -> None:
        self.model.move_arms(origins)

    def changed_parts(self) -> Iterator[Part]:
        return self.storage.changed_parts()

    def restore_parts(self, parts: list[Part]) -> None:
        self.storage.restore_parts(parts)


@compiled
def _enter_visits(tree: Floats, user_totals: Ints, start: int, stop: int) -> None:
    for user in range(start, stop):
        set_leaf(tree, user, float(user_totals[user, PULLS] + user_totals[user, PENDING]), 1.0)
