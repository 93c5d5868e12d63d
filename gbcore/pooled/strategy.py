"""IMED on today's counts, pooled over the graph. See docs/explanations/imed-pooled.md."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Self

import numpy as np

from gbcore.attributes import Attributes, ContextSummary
from gbcore.compiled import Floats, Ints, Mask, compiled
from gbcore.counts import PENDING, PULLS, SUCCESSES, Counts, tried
from gbcore.graph.neighbours import Graph
from gbcore.pooled import value_index
from gbcore.pooled.borrowing import WINS, Sources, predictions
from gbcore.pooled.changes.review import review
from gbcore.pooled.context import index as context_index
from gbcore.pooled.context.averaging import average_rates
from gbcore.pooled.context.model import ContextModel
from gbcore.pooled.context.saving import MODEL
from gbcore.pooled.context.summary import summarise
from gbcore.pooled.current_counts import CurrentCounts, wins_and_losses
from gbcore.pooled.index import ESTIMATES, INDEXES, KNOWN_PULLS, Doubts, choose
from gbcore.pooled.influence import borrowed_shares
from gbcore.pooled.journal import CERTAIN
from gbcore.pooled.slots import group_of
from gbcore.pooled.spreads import refitted, spreads_at
from gbcore.randomness import FIRST_TIE, USER_TIE, pick_least
from gbcore.saved_state import Pairs, Part
from gbcore.strategy import ContextCounts, Influence, Plan, RateChange, Strategy, new_plan
from gbcore.tournament import empty_tournament, set_leaf, winner

REFIT_GROWTH, LEAST_REFIT_GAP, MOST_REFIT_GAP = 1.5, 8, 20_000
# A block has this many rewards, and enough to expect BLOCK_INFORMATION.
BLOCK_AN_UNSURE = 3  # pulls for each decision whose click may or may not have had its time
LEAST_BLOCK, MOST_BLOCK, BLOCK_AN_ARM, BLOCK_INFORMATION = 200, 20_000, 3, 8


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

    follows_change = uses_context = uses_values = True
    sources: Sources

    def __init__(self, counts: Counts, graph: Graph) -> None:
        self.current = CurrentCounts(counts)
        self.by_context: ContextModel | None = None  # from the first attribute on
        self.fit: dict[str, float] = {}
        self._fit_changed = False
        super().__init__(counts, graph)
        self._refit_if_due()

    def reshape(self, graph: Graph) -> None:
        super().reshape(graph)
        self.current.make_room(len(self.counts.table))
        self._unread_report = np.empty((3, len(self.every_arm)))
        self._visits: Floats | None = None  # a tournament, kept once a user has been chosen
        self._gather()

    def lengthen_graph(self, users: list[str]) -> None:
        super().lengthen_graph(users)
        self.sources = self.sources._replace(offsets=self.graph.offsets)
        self._fields = tuple(self.sources), tuple(self._doubts)

    def _gather(self) -> None:
        """Collects what the kernels read. Called whenever one of those arrays is replaced."""
        counts, current, graph, model = self.counts, self.current, self.graph, self.current.model
        # The model has no rate of its own until its first block ends.
        rate = model.rate() if model.all_pulls else self.fit.get("rate", 0.5)
        self.sources = Sources(
            pairs=current.pairs,
            totals=current.totals,
            scales=model.scales,
            offsets=graph.offsets,
            neighbours=graph.neighbours,
            distances=graph.distances,
            spreads=spreads_at(self.fit, rate),
        )
        self._doubts = Doubts(
            table=counts.table,
            user_totals=counts.user_totals,
            arm_totals=counts.arm_totals,
            variances=model.change.variances,
            probe_until=model.probe_until,
        )
        self._fields = tuple(self.sources), tuple(self._doubts)

    def plan_arm(
        self, user: int, eligible: Mask, random_counter: int, context: Attributes | None = None
    ) -> Plan:
        random_counter += FIRST_TIE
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
        sources, doubts = self._fields
        if self.by_context and self.by_context.decides:
            prediction = self.by_context.predict(self.sources, user, context)
            found = context_index.choose(prediction, doubts, eligible, random_counter, report)
        else:
            found = choose(
                sources, doubts, self.current.rate, eligible, user, random_counter, report
            )
        if self.values and self.values.is_known():
            return value_index.choose(
                self.values.worth_for(user), self._doubts, eligible, random_counter, report
            )
        return found

    # Reading.

    def indexes(self, user: int, context: Attributes | None = None) -> Floats:
        return self._report(user, context)[INDEXES]

    def estimates(self, user: int, context: Attributes | None = None) -> Floats:
        return self._report(user, context)[ESTIMATES]

    def reported_estimates(self, user: int, context: Attributes | None) -> Floats:
        if self.by_context and self.by_context.decides and self.every_arm.size:
            rates = average_rates(self.by_context, self.sources, user, context)
            if rates is not None:
                return rates
        return self.estimates(user, context)

    def known_pulls(self, user: int) -> Floats:
        return self._report(user, None)[KNOWN_PULLS]

    def _report(self, user: int, context: Attributes | None) -> list[Floats]:
        report = np.empty((3, len(self.every_arm)))
        if self.every_arm.size:
            self._choose(user, context, self.every_arm, 0, report)
        return list(report)

    def influence(self, user: int) -> Influence:
        return borrowed_shares(self.sources, self.current.rate, user)

    def current_counts(self) -> Ints:
        counts = np.maximum(self.current.pairs * self.current.model.scales, 0)
        table = self.counts.table.astype(np.int64)
        table[..., PULLS] = np.rint(counts.sum(axis=2))
        table[..., SUCCESSES] = np.rint(counts[..., WINS])
        return table

    def knows_slots(self) -> bool:
        return bool(self.current.model.slots.updates)

    def decides_by_context(self) -> bool:
        return bool(self.by_context and self.by_context.decides)

    def context_summary(self) -> ContextSummary:
        if not self.by_context:
            return super().context_summary()
        return summarise(self.by_context, self.values.worth().means if self.values else 1.0)

    def megabytes(self) -> float:
        return self.by_context.megabytes() if self.by_context else 0

    def rate_changes(self) -> dict[int, RateChange]:
        changes = enumerate(self.current.model.reported_changes.last.tolist())
        return {
            arm: RateChange(int(time), before, after)
            for arm, (time, before, after) in changes
            if before != after
        }

    def excerpt(self, counts: Counts, graph: Graph, users: Ints) -> Self:
        other = copy.copy(self)
        other.current = current = copy.copy(self.current)
        current.pairs, current.totals = current.pairs[users], current.totals.copy()
        current.model = copy.deepcopy(current.model)
        other.counts, other.by_context, other.values = counts, None, None
        other.reshape(graph)
        return other

    # Learning.

    def counted(self, user: int, arm: int) -> None:
        if self._visits is not None:
            _enter_visits(self._visits, self.counts.user_totals, user, user + 1)

    def learn(
        self, user: int, arm: int, slot: int, pulls: int, successes: int, context: Attributes | None
    ) -> bool:
        current, group, predicted, is_full = self.current, slot and group_of(slot), 0, False
        if not current.journal.number:
            current.begin_journal()
            self._gather()
        if context or self.by_context:
            model = self.by_context or self._context_model()
            outcome = successes + current.losses(arm, group, pulls - successes), successes
            rate = model.learn(self.sources, (user, arm), context, outcome)
            predicted, is_full = model.decides * max(int(rate * CERTAIN), 1), model.is_full()
        current.add((user, arm, group, pulls, successes, predicted))
        return is_full or len(current.journal.rewards) >= 2 * MOST_BLOCK

    def _context_model(self) -> ContextModel:
        if self.by_context is None:
            self.by_context = ContextModel(self.current)
            self.by_context.refit()
        return self.by_context

    def review(self, now: int, unsure: Callable[[], int]) -> None:
        journal = self.current.journal
        if len(journal.rewards) >= LEAST_BLOCK and self._block_is_full():
            in_doubt = unsure()
            if len(journal.rewards) >= MOST_BLOCK or journal.pulls >= BLOCK_AN_UNSURE * in_doubt:
                self._end_block(now, in_doubt)
        self._refit_if_due()
        if self.by_context:
            self.by_context.refit_if_due()

    def _block_is_full(self) -> bool:
        journal, rate = self.current.journal, self.current.rate
        size = len(journal.rewards)
        if size >= MOST_BLOCK:
            return True
        information = max(size * rate * (1 - rate), min(journal.wins, size - journal.wins) / 3)
        # Successes are often reported before failures, so a block spans the open decisions.
        return (
            information >= BLOCK_INFORMATION
            and size >= BLOCK_AN_ARM * len(self.every_arm)
            and size >= self.counts.arm_totals[:, PENDING].sum() - self.counts.arm_waiting.sum()
        )

    def _end_block(self, now: int, unsure: int) -> None:
        def predict(totals: Floats, users: Ints, arms: Ints) -> tuple[Floats, Floats]:
            sources = self.sources._replace(totals=totals)
            return predictions(sources, self.current.model.rate(), users, arms)

        settled, kept = self.counts.arm_totals[:, PULLS], self.current.model.log_kept.sum()
        self.changed_pairs.update(review(self.current, predict, settled, now, unsure))
        self._gather()
        if self.by_context and self.current.model.log_kept.sum() < kept:
            self.by_context.refit()

    def _refit_if_due(self) -> None:
        if self.current.all_pulls >= self.fit.get("due", 1):
            pulls = self.current.all_pulls
            gap = min(max(pulls * (REFIT_GROWTH - 1), LEAST_REFIT_GAP), MOST_REFIT_GAP)
            by_user = self.counts.user_totals[: len(self.graph.users), PULLS]
            fit = refitted(self.sources, self.current.rate, by_user, self.fit)
            self.fit, self._fit_changed = fit | {"due": pulls + gap}, True
            self._gather()

    def refit(self) -> None:
        self.fit, self._fit_changed = {}, True
        self._gather()
        self._refit_if_due()

    def add_history(
        self, users: Ints, arms: Ints, pulls: Ints, successes: Ints, rows: Sequence[ContextCounts]
    ) -> None:
        model = self._context_model() if rows else self.by_context
        added = np.column_stack([successes, pulls - successes]).astype(np.float64)
        self.current.add_counts(users, arms, added, recent=True)
        self._gather()
        self._refit_if_due()
        if model:
            model.add_history(arms, np.column_stack([pulls, successes]).astype(np.float64), rows)

    def describe_arms(self, attributes: Mapping[int, Attributes | None]) -> None:
        if self.by_context or any(attributes.values()):
            self._context_model().describe_arms(attributes)

    def forget_users(self, users: Ints) -> None:
        self.current.forget_users(users)
        self._fit_changed = True
        if self.by_context:
            self.by_context.forget_users(users)

    def move_arms(self, origins: Ints) -> None:
        self.current.move_arms(origins)
        if self.by_context:
            self.by_context.move_arms(origins)

    # Handing over, and taking back.

    def changed_parts(self) -> Iterator[Part]:
        if self._fit_changed:
            self._fit_changed = False
            yield Part("deployment", 0, "fit", self.fit)
        yield from self.current.changed_parts()
        if self.by_context:
            yield from self.by_context.changed_parts()

    def pair_state(self, users: Ints, arms: Ints) -> Floats:
        state = self.current.pairs[users, arms]
        state[(state == wins_and_losses(self.counts.table[users, arms])).all(axis=1)] = np.nan
        return state

    def retired_state(self, users: Ints, arms: Ints) -> Floats:
        """How far the current counts are from the plain ones."""
        current = self.current.pairs[users, arms] * self.current.model.scales[arms]
        state: Floats = current - wins_and_losses(self.counts.table[users, arms])
        return state

    def bring_back(self, pairs: Pairs) -> None:
        current = wins_and_losses(self.counts.table[pairs.users, pairs.arms])
        if pairs.state.shape[1]:
            current = np.maximum(current + np.nan_to_num(pairs.state), 0)
        self.current.add_counts(pairs.users, pairs.arms, current, recent=False)
        self._gather()
        if self.by_context:
            self.by_context.arms.start_from(self.current, np.unique(pairs.arms))

    def restore_parts(self, parts: list[Part]) -> None:
        self.fit = next((part.value for part in parts if part.name == "fit"), self.fit)
        self.current.restore_parts(parts)
        self._gather()
        if not self.by_context and any(part.name == MODEL for part in parts):
            self.by_context = ContextModel(self.current)
        if self.by_context:
            self.by_context.restore_parts(parts)

    def restore_pairs(self, pairs: Pairs) -> None:
        self.current.restore_pairs(pairs, self.counts)
        self._gather()


@compiled
def _enter_visits(tree: Floats, user_totals: Ints, start: int, stop: int) -> None:
    for user in range(start, stop):
        set_leaf(tree, user, float(user_totals[user, PULLS] + user_totals[user, PENDING]), 1.0)
