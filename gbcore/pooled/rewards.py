"""The window's rewards while a model is being fitted, with what it predicts for each."""

import numpy as np

from gbcore.compiled import Floats
from gbcore.pooled import values
from gbcore.pooled.arm_table import log_odds_of
from gbcore.pooled.change.periods import Cells, Periods
from gbcore.pooled.change.tracking import Sample
from gbcore.pooled.context.fitting import Fit
from gbcore.pooled.context.vocabulary import USER
from gbcore.pooled.outcome_model import OutcomeModel
from gbcore.pooled.outcomes import WIDEST, rates_of
from gbcore.pooled.users.borrowing import pooled_rates
from gbcore.pooled.users.spreads import CELLS, affordable_users
from gbcore.pooled.window import DECISION, PULLS, SERIAL, SLOT, VALUES, WINS


class Rewards:
    """By row, the log-odds are `pooled + effects + slots + past`."""

    def __init__(self, model: OutcomeModel) -> None:
        model.window.make_room(0, VALUES + len(model.vocabulary.attributes))
        self.model, rows = model, model.window.rows()
        columns = model.table.columns(rows[:, SERIAL])
        self.arms, self.has_pair = columns.clip(0), (columns >= 0) & (columns < model.table.in_use)
        self.users = np.nan_to_num(rows[:, VALUES + USER]).astype(np.int64)
        self.pulls, self.totals = (rows[:, column] * (columns >= 0) for column in (PULLS, WINS))
        if model.of_values:
            self.totals /= model.overall["unit"]
            model.arms["cap"] = model.parameters.value_cap * values.borne_out(
                self.pulls, self.totals, self.arms, len(model.arms)
            )
        self.periods = Periods.of(np.ascontiguousarray(rows[:, DECISION]))
        self.slot_groups = rows[:, SLOT].astype(np.int64)
        self.slots, self.pooled = model.slots.effects[self.slot_groups], self._pooled()
        self.effects = self.past = np.zeros(len(rows))
        self.fit = self._lay_out(rows)
        if self.fit:
            self.effects = self.fit.effects
            self.pooled += self.fit.constants[self.arms]

    def log_odds(self) -> Floats:
        log_odds: Floats = self.pooled + self.effects + self.slots + self.past
        return log_odds

    def outcomes(self) -> Floats:
        """Wins and losses."""
        if not self.model.of_values:
            return np.array([self.totals, self.pulls - self.totals])
        caps, dispersion = self.model.arms["cap"][self.arms], self.model.overall["dispersion"]
        odds = np.exp(self.log_odds().clip(-WIDEST, WIDEST))
        return np.array(values.as_counts(self.pulls, self.totals, caps, odds, dispersion.item()))

    def sample(self) -> Sample:
        wins, losses = self.outcomes()
        return Sample(self.periods, self.arms, wins, losses, self.log_odds())

    def dispersion(self) -> float:
        capped = np.minimum(self.totals, self.model.arms["cap"][self.arms])
        ratios = capped * np.exp(-self.log_odds().clip(-WIDEST, WIDEST))
        order, guess = (
            np.argsort(self.periods.ranks, kind="stable"),
            self.model.parameters.dispersion,
        )
        return values.dispersion_of(self.pulls[order], ratios[order], guess)

    def mean_by_arm(self, log_odds: Floats) -> Floats:
        """The log-odds of each arm's mean rate."""
        shape, pulls = self.model.arms.shape, np.abs(self.pulls)
        return np.log(Cells.of(self.arms, shape, 0 * pulls, pulls, rates_of(log_odds)).odds)

    def fit_slots(self, outcomes: Floats, leaving: int) -> None:
        if self.slot_groups.any():
            slots, in_the_first = self.model.slots, self.log_odds() - self.slots
            self.pooled += slots.fit(self.slot_groups, self.arms, outcomes, in_the_first, leaving)
            self.slots = slots.effects[self.slot_groups]

    def fit_effects(self, outcomes: Floats, leaving: int) -> None:
        if not (fit := self.fit):
            return
        model, base = self.model, self.pooled + self.slots + self.past
        is_shown = np.bincount(self.arms, np.abs(self.pulls), len(model.arms)) > 0
        intercepts = np.where(is_shown, self.mean_by_arm(self.pooled), log_odds_of(model.arms))
        sweeps = (
            3 if model.window.end < model.parameters.window / 3 else 2
        )  # later ones start close
        fit.improve(outcomes, base, intercepts, model.arms, sweeps, model.parameters)
        self.effects = fit.effects
        self.pooled += fit.shifts[self.arms]
        with_effects = self.mean_by_arm(self.pooled + self.effects)
        model.arms["usual_effect"] = with_effects - self.mean_by_arm(self.pooled)
        if leaving:
            fit.summarise(leaving)
            model.vocabulary.count(fit.levels[:, :leaving], self._sizes[:leaving])

    def _pooled(self) -> Floats:
        """The busiest users have their own log-odds, and the others those of all users."""
        model, rewards = self.model, np.bincount(self.users)
        seen = np.flatnonzero(rewards)
        most = affordable_users(model.sources, seen, 20 * CELLS)
        self.busiest = seen[np.argsort(-rewards[seen], kind="stable")[:most]]
        rates = np.tile(rates_of(log_odds_of(model.arms)), (len(self.busiest) + 1, 1))
        pooled_rates(model.fields, self.busiest, rates)
        ranks = np.full(len(rewards), len(self.busiest))
        ranks[self.busiest] = np.arange(len(self.busiest))
        self.ranks = ranks[self.users]
        log_odds: Floats = np.log(rates / (1 - rates))[self.ranks, self.arms]
        return log_odds

    def _lay_out(self, rows: Floats) -> Fit | None:
        """Brings the vocabulary and the regression's terms up to date, if there are attributes."""
        model, vocabulary, regression = self.model, self.model.vocabulary, self.model.regression
        (tiers, groups), attributes = model.table.groups(), vocabulary.attributes
        if len(attributes) == len(tiers) == 1 and not regression.shapes:
            return None
        known, room = rows[:, VALUES : VALUES + len(attributes)], regression.room()
        self._sizes = np.ceil(np.maximum(rows[:, PULLS], 1e-9))
        for place, attribute in enumerate(attributes):
            since = max(attribute.since - model.window.start, 0) if attribute else None
            known[:since, place] = np.nan
            if attribute:
                levels = len(attribute.digests)
                regression.clear(place, attribute.survey(known[:, place], self._sizes, room))
                room -= len(attribute.digests) - levels
        vocabulary.drop_useless(regression.places_that_matter())
        varied = [at for at, each in enumerate(attributes) if each and each.varies(len(known))]
        regression.lay_out(attributes, varied, tiers, model.parameters)
        return Fit(regression, vocabulary.lookup(), np.ascontiguousarray(known), self.arms, groups)
