"""All that imed-pooled has learnt: how likely a success is, and what one is worth."""

from collections.abc import Mapping, Sequence

import numpy as np

from gbcore.attributes import Attributes, ContextCounts
from gbcore.compiled import Floats, Ints
from gbcore.counts import PULLS, SUCCESSES, Counts
from gbcore.graph.neighbours import Graph
from gbcore.pooled import window
from gbcore.pooled.arm_table import ArmTable
from gbcore.pooled.context.vocabulary import USER
from gbcore.pooled.outcome_model import OutcomeModel
from gbcore.pooled.parameters import Parameters
from gbcore.pooled.refitting import refit
from gbcore.pooled.slots import group_of
from gbcore.pooled.window import HISTORY, MOST_ROWS, VALUES
from gbcore.saved_state import Pairs

HISTORY_FITS = 8  # on the first and the last rows of a history, for the scales to settle


class Model:
    def __init__(self, counts: Counts, graph: Graph, parameters: Parameters) -> None:
        self.counts, self.graph, self.parameters = counts, graph, parameters
        self.table = ArmTable(len(counts.arm_totals))
        self.now = 0  # on the learner's clock
        self.by_value = False  # the goal
        self.start_from(wins_and_losses(counts.table))

    def start_from(self, old: Floats) -> None:
        self.rates = self.new_part("rate", old)
        self.values: OutcomeModel | None = None  # from the first value on
        self.refit(afresh=True)

    def new_part(self, name: str, old: Floats | None = None) -> OutcomeModel:
        old = np.zeros(self.rates.pairs.old.shape) if old is None else old
        return OutcomeModel(name, old, self.table, self.graph, self.parameters)

    def parts(self) -> list[OutcomeModel]:
        return [self.rates, self.values] if self.values else [self.rates]

    def reshape(self, graph: Graph) -> None:
        self.graph = graph
        for part in self.parts():
            part.graph = graph
            part.pairs.make_room(len(self.counts.table))
            part.gather()

    # Learning.

    def learn(
        self,
        part: OutcomeModel,
        decision: int,
        pair: tuple[int, int],
        slot: int,
        outcome: tuple[float, float],
        context: Attributes | None,
    ) -> None:
        """`outcome` is pulls and successes, or successes and their value. A late click brings a
        success and no pull, and a later order a value and no success."""
        user, arm = pair
        head = [decision, self.table.serials.item(arm), slot and group_of(slot), *outcome]
        part.learn(head, user, arm, context)
        if part.window.end - part.window.start >= MOST_ROWS - 1:
            self._refit(part)

    def value_part(self) -> OutcomeModel:
        if self.values is None:
            self.values = self.new_part("value")
            self._refit(self.values)
        return self.values

    def is_due(self) -> bool:
        rates, values = self.rates, self.values
        return rates.window.end >= rates.due or bool(values and values.window.end >= values.due)

    def review(self, now: int) -> None:
        """Comes between lots of rewards, of which the successes often come first."""
        rates, values, self.now = self.rates, self.values, now
        if rates.window.end >= rates.due:
            self._refit(rates)
        if values and values.window.end >= values.due:
            self._refit(values)

    def refit(self, *, afresh: bool = False) -> None:
        for part in self.parts():
            self._refit(part, afresh)

    def _refit(self, part: OutcomeModel, afresh: bool = False) -> None:
        pulls = self.counts.user_totals[: len(self.graph.offsets) - 1, PULLS]
        refit(part, pulls, self.now, afresh=afresh)

    def add_history(
        self, users: Ints, arms: Ints, pulls: Ints, successes: Ints, rows: Sequence[ContextCounts]
    ) -> None:
        """Counts of unknown age. `rows` give the contexts of some."""
        counts = np.column_stack([successes, pulls - successes]).astype(np.float64)
        self.rates.add_old(users, arms, counts)
        if rows:
            whose, which, tried, won = np.array([row[:4] for row in rows], np.int64).T
            self.rates.add_old(
                whose, which, -np.column_stack([won, tried - won]).astype(np.float64)
            )
        self.add_rows(self.rates, rows)

    def add_rows(self, part: OutcomeModel, rows: Sequence[ContextCounts]) -> None:
        # Rows leave the window lot by lot, so each lot must be a fair sample.
        order = np.random.default_rng(len(rows)).permutation(len(rows)).tolist()
        vocabulary, done = part.vocabulary, 0
        while True:
            lot = [rows[at] for at in order[done : done + MOST_ROWS - len(part.window)]]
            known = [vocabulary.values(row.user, row.context, part.window.end) for row in lot]
            for (_, arm, pulls, wins, _), theirs in zip(lot, known, strict=True):
                part.window.add_row(
                    [HISTORY, self.table.serials[arm], 0, pulls, wins, 0, 0, *theirs]
                )
                if not part.of_values:  # so that the first fit starts near them
                    part.arms["wins"][arm] += wins
                    part.arms["losses"][arm] += pulls - wins
            is_first, done = not done, done + len(lot)
            for _ in range(HISTORY_FITS if rows and (is_first or done == len(rows)) else 1):
                self._refit(part, afresh=is_first)
            if done == len(rows):
                break
        for row in (rows[at] for at in order[-len(part.window) :]):
            vocabulary.name(vocabulary.values(row.user, row.context), row.context)

    # Arms and users that come and go.

    def move_arms(self, origins: Ints) -> None:
        """It waits for `describe_arms` to fit, since a replica must not."""
        columns = self.table.move(origins)
        for part in self.parts():
            part.move_arms(origins, columns)
            part.due = 0

    def describe_arms(self, attributes: Mapping[int, Attributes | None]) -> None:
        if self.table.describe(attributes) or not self.rates.due:
            self.refit()

    def retired_state(self, users: Ints, arms: Ints) -> Floats:
        """How far today's counts are from the plain ones, which holds whatever is added to them."""
        today = self.rates.pairs.today(users, arms, self.rates.arms)
        return today - wins_and_losses(self.counts.table[users, arms])

    def bring_back(self, pairs: Pairs) -> None:
        counts = wins_and_losses(self.counts.table[pairs.users, pairs.arms])
        if pairs.state.shape[1]:
            counts = np.maximum(counts + np.nan_to_num(pairs.state[:, :2]), 0)
        self.rates.add_old(pairs.users, pairs.arms, counts)

    def forget_users(self, users: Ints) -> None:
        """Erases their rewards, and every label, since one could have come from them alone.

        The users after them move up, so this copy is only good for being saved.
        """
        self.table.is_saved = False  # all stored parts are about to be deleted
        for part in self.parts():
            rows = part.window.rows()
            theirs = np.isin(rows[:, VALUES + USER], users)
            rows[theirs, window.SERIAL : VALUES], rows[theirs, VALUES:] = 0, np.nan
            rows[theirs, window.SERIAL] = -1
            part.forget_old(users, 0)
            self._refit(part)
            part.window.rows()[:, VALUES + USER] -= np.searchsorted(
                users, part.window.rows()[:, VALUES + USER]
            )
            part.pairs.places = np.append(np.delete(part.pairs.places, users), 0 * users).astype(
                np.int32
            )
            part.regression.clear(USER, part.vocabulary.forget_users(users))
            part.window.rewrite()
            part.prepare()


def wins_and_losses(counts: Ints) -> Floats:
    """For any slice of a table that keeps its last axis. Untouched rows take no memory."""
    result = np.zeros((*counts.shape[:-1], 2))
    known = counts[..., PULLS] > 0
    pulls, wins = counts[..., PULLS][known], counts[..., SUCCESSES][known]
    result[known] = np.column_stack([wins, pulls - wins])
    return result
