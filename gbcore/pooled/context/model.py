"""What imed-pooled has learnt from attributes: a regression, and the latest rewards."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from gbcore.attributes import Attributes
from gbcore.compiled import Floats, Ints
from gbcore.pooled.borrowing import Sources
from gbcore.pooled.context import predicting, saving
from gbcore.pooled.context.arm_table import ArmTable
from gbcore.pooled.context.graph_signal import GRAPH_TRUST, add_graph_signal
from gbcore.pooled.context.refitting import KEPT_ROWS, refit
from gbcore.pooled.context.regression import Regression
from gbcore.pooled.context.vocabulary import USER, Vocabulary
from gbcore.pooled.context.window import ARM, MOST_ROWS, PULLS, VALUES, WINS, Window
from gbcore.pooled.current_counts import CurrentCounts
from gbcore.saved_state import Part
from gbcore.strategy import ContextCounts

# It is fitted again whenever the rewards have grown by this share, within these numbers.
GROWTH, LEAST_GAP, MOST_GAP = 0.1, 4, 4_000
HISTORY_FITS = 8  # on the first and the last rows of a history, for the scales to settle


class ContextModel:
    """Fitting changes it only in `refit`, after which all of it is saved.

    Between fits each reward is one small step, which a replica or a restart takes again.
    """

    def __init__(self, current: CurrentCounts) -> None:
        self.current = current
        self.window, self.vocabulary = Window(), Vocabulary()
        self.arms, self.regression = ArmTable(len(current.totals)), Regression(len(current.totals))
        self.arms.start_from(current, np.arange(len(current.totals)))
        self.graph_trust = np.array(GRAPH_TRUST)
        self.due = 0
        self._prepare()

    def _prepare(self) -> None:
        """After any change but a reward's."""
        regression = self.regression
        lookup, levels = self.vocabulary.lookup(), self.arms.levels
        self.predictor = tuple(
            predicting.predictor_of(lookup, regression, levels, self.graph_trust)
        )
        terms = zip(regression.shapes, regression.in_use(), strict=True)
        # While nothing but the user matters, the pooled counts are the better judge.
        self.decides = len(regression.tiers) > 1 or any(
            in_use and (term.place != USER or term.other) for term, in_use in terms
        )
        self._changed = True

    def predict(self, sources: Sources, user: int, context: Attributes | None) -> Floats:
        return self.predict_values(sources, user, np.array(self.vocabulary.values(user, context)))

    def predict_values(self, sources: Sources, user: int, values: Floats) -> Floats:
        prediction = predicting.predict(self.predictor, values, self.current.model.levels)
        if len(sources.offsets) > 2:
            add_graph_signal(prediction, sources, self.current.rate, user, self.graph_trust[0])
        return prediction

    def learn(
        self,
        sources: Sources,
        pair: tuple[int, int],
        context: Attributes | None,
        outcome: tuple[float, int],
    ) -> float:
        """Takes in (pulls, wins) of a user and an arm. Returns the rate that was predicted."""
        (user, arm), model, signal = pair, self.current.model, 0.0
        if self.decides and len(sources.offsets) > 2:
            signal = self.predict(sources, user, context).item(predicting.GRAPH_SIGNAL, arm)
        values = self.vocabulary.values(user, context, self.window.end)
        self.vocabulary.name(values, context)
        changes = model.levels.item(arm), model.log_kept.item(arm)
        row = self.window.add_row(
            [self.arms.serials.item(arm), *outcome, *changes, signal, *values]
        )
        return predicting.correct(self.predictor, row, arm)

    def is_full(self) -> bool:
        return self.window.end - self.window.start >= MOST_ROWS - 1

    def refit_if_due(self) -> None:
        if self.window.end >= self.due:
            self.refit()

    def refit(self, in_order: bool = True) -> None:
        if self.arms.in_use:
            refit(self.regression, self.window, self.vocabulary, self.arms, self.current, in_order)
        else:
            self.window.drop_before(max(self.window.end - KEPT_ROWS, self.window.start))
        most = max(MOST_GAP, self.regression.effects.means.size // 32)  # to be saved each time
        self.due = self.window.end + min(max(int(GROWTH * self.window.end), LEAST_GAP), most)
        self._prepare()

    def add_history(self, arms: Ints, counts: Floats, rows: Sequence[ContextCounts]) -> None:
        """`counts` are pulls and wins by pair, and include `rows`."""
        np.add.at(self.arms.plain, arms, counts)
        for row in rows:
            self.arms.plain[row.arm] -= row.pulls, row.successes
        self.arms.plain.clip(min=0, out=self.arms.plain)
        # Rows are summarised lot by lot, so each lot must be a fair sample.
        order = np.random.default_rng(len(rows)).permutation(len(rows)).tolist()
        model, done = self.current.model, 0
        while True:
            lot = [rows[at] for at in order[done : done + MOST_ROWS - len(self.window)]]
            values = [self.vocabulary.values(row.user, row.context, self.window.end) for row in lot]
            for (_, arm, pulls, wins, _), theirs in zip(lot, values, strict=True):
                changes = model.levels[arm], model.log_kept[arm]
                self.window.add_row([self.arms.serials[arm], pulls, wins, *changes, 0, *theirs])
            is_first, done = not done, done + len(lot)
            for _ in range(HISTORY_FITS if rows and (is_first or done == len(rows)) else 1):
                self.refit(in_order=False)
            if done == len(rows):
                break
        for row in (rows[at] for at in order[-KEPT_ROWS:]):
            self.vocabulary.name(self.vocabulary.values(row.user, row.context), row.context)

    def move_arms(self, origins: Ints) -> None:
        """It waits for `describe_arms` to fit, since a replica must not."""
        self.regression.move_arms(self.arms.move(origins))
        self.arms.start_from(self.current, np.flatnonzero(origins < 0))
        self.due = 0
        self._prepare()

    def describe_arms(self, attributes: Mapping[int, Attributes | None]) -> None:
        self.arms.describe(attributes)
        self.refit()

    def forget_users(self, users: Ints) -> None:
        """Erases their rows, and every label, since one could have come from them alone."""
        rows = self.window.rows()
        theirs = np.isin(rows[:, VALUES + USER], users)
        rows[theirs, VALUES:] = np.nan
        rows[theirs, PULLS] = rows[theirs, WINS] = 0
        rows[:, VALUES + USER] -= np.searchsorted(users, rows[:, VALUES + USER])
        self.regression.clear(USER, self.vocabulary.forget_users(users))
        self.window.rewrite()
        self.refit()

    def megabytes(self) -> float:
        tables = sum(table.nbytes for table in self.regression.effects)
        return (tables + 2 * self.window.rows().nbytes) / 2**20

    def changed_parts(self) -> Iterator[Part]:
        if self._changed or self.vocabulary.changed:
            self.vocabulary.changed = False
            yield Part("deployment", 0, saving.ATTRIBUTES, saving.saved_vocabulary(self.vocabulary))
        if self._changed:
            self._changed, window = False, self.window
            value = saving.saved_fit(self.arms, self.regression) | {
                "window": [window.generation, window.start, window.end],
                "due": self.due,
                "graph_trust": self.graph_trust.tolist(),
            }
            yield Part("deployment", 0, saving.MODEL, value)
        yield from self.window.changed_parts()

    def restore_parts(self, parts: list[Part]) -> None:
        values, learnt = {part.name: part.value for part in parts}, self.window.end
        if saving.ATTRIBUTES in values:
            self.vocabulary = saving.restored_vocabulary(values[saving.ATTRIBUTES])
        if value := values.get(saving.MODEL):
            generation, start, learnt = value["window"]
            if generation != self.window.generation:
                self.window = Window(generation)
            self.window.drop_before(start)
            self.arms, self.regression = saving.restored_fit(value, self.vocabulary)
            self.due, self.graph_trust = value["due"], np.array(value["graph_trust"], np.float64)
            self._prepare()
        self.window.restore_parts(parts)
        rows = self.window.rows()[learnt - self.window.start :]
        for row, arm in zip(rows, self.arms.columns(rows[:, ARM]).tolist(), strict=True):
            if arm < 0:
                raise ValueError("the learner's stored state is damaged")
            predicting.correct(self.predictor, row, arm)
