"""What is believed of one kind of outcome: of successes, or of what a success is worth.

It changes in two ways. A reward is one small step, which a replica or a restart takes again from
the window. A refit changes everything, and all of it is then saved.
"""

import math
from typing import Any

import numpy as np

from gbcore.attributes import Attributes
from gbcore.compiled import Fields, Floats, Ints, compiled, record_type
from gbcore.graph.neighbours import Graph
from gbcore.pooled.arm_table import ArmTable, new_arms
from gbcore.pooled.change.tracking import SPEEDS
from gbcore.pooled.context import predicting
from gbcore.pooled.context.regression import Regression
from gbcore.pooled.context.vocabulary import Vocabulary
from gbcore.pooled.outcomes import converted, expit
from gbcore.pooled.parameters import Parameters
from gbcore.pooled.slots import Slots
from gbcore.pooled.users.borrowing import RATE, SIZE, Sources, pool
from gbcore.pooled.users.pair_counts import PairCounts, scales_of
from gbcore.pooled.users.spreads import GUESSES
from gbcore.pooled.values import FIRST_ODDS, as_counts
from gbcore.pooled.window import PULLS, SLOT, VALUES, VARIANCE, WINS, Window
from gbcore.pooled.window import RATE as ROW_RATE

OVERALL = record_type(
    "rate",  # that is being won, at the usual level
    "level start_level",  # now, and where the window begins
    *GUESSES,
    "unit dispersion",  # of values: the value for which the odds are 1, or 0 while none is known
    # In rewards: when it was last fitted, and when it is next, by plan and at the earliest.
    "fitted planned earliest due spreads_due",
    "alarms",  # that may still bring a fit forward
)


class OutcomeModel:
    def __init__(
        self, name: str, old: Floats, table: ArmTable, graph: Graph, parameters: Parameters
    ) -> None:
        self.name, self.table, self.graph, self.parameters = name, table, graph, parameters
        self.of_values = name == "value"
        self.window, self.vocabulary = Window(f"{name} rewards"), Vocabulary()
        self.start_from(old)

    def start_from(self, old: Floats) -> None:
        """Knows only these counts. It must be refitted before it is used."""
        columns = len(self.table.serials)
        self.pairs, self.arms, self.overall = (
            PairCounts(old),
            new_arms(columns),
            np.zeros(1, OVERALL),
        )
        for name, totals in zip(("wins", "losses"), old.sum(axis=0).T, strict=True):
            self.arms[name][: len(totals)] = self.arms[f"old_{name}"][: len(totals)] = totals
        self.overall["rate"] = FIRST_ODDS if self.of_values else 0.5
        for name, guess in GUESSES.items():
            self.overall[name] = guess
        self.overall["dispersion"] = self.parameters.dispersion * self.of_values
        self.regression, self.slots = Regression(columns), Slots(self.parameters.slot_decay)
        self.speed_evidence = np.zeros(len(SPEEDS))
        self.arm_evidence = np.zeros(0)  # by tier of the regression
        self.incidents: list[list[Any]] = []
        self.is_saved = False

    def prepare(self) -> None:
        """After any change but a reward's."""
        self.predictor = predicting.predictor_of(self.vocabulary.lookup(), self.regression)
        self.due = self.overall["due"].item()
        self.gather()

    def gather(self) -> None:
        """Collects what the kernels read. Called whenever one of those arrays is replaced."""
        pairs, graph = self.pairs, self.graph
        self.sources = Sources(
            *(pairs.old, pairs.recent, pairs.places),
            *(graph.offsets, graph.neighbours, graph.distances),
            *(self.arms, self.overall, self.parameters.record()),
        )
        self.fields: Fields = tuple(self.sources)

    def belief(self, user: int, context: Attributes | None) -> Floats:
        belief = pool(self.fields, user)
        if self.predictor:
            values = np.array(self.vocabulary.values(user, context))
            predicting.add_effects(self.predictor, values, belief)
        return belief

    def learn(self, head: list[float], user: int, arm: int, context: Attributes | None) -> None:
        """`head` is a row of the window, up to its wins."""
        values = self.vocabulary.values(user, context, self.window.end)
        if context:
            self.vocabulary.name(values, context)
        row = self.window.add_row([*head, 0, 0, *values])
        self.step(row, user, arm, self.window.end)

    def step(self, row: Floats, user: int, arm: int, rewards: int) -> None:
        pairs = self.pairs
        if not pairs.places[user] and pairs.give_place(user):
            self.gather()
        wins, losses, log_odds = _outcome(self.fields, row, user, arm, self.slots.effects)
        before = after = 0.0
        if self.predictor:
            before, after = predicting.correct(
                self.predictor, row[VALUES:], arm, wins, losses, log_odds, row.item(VARIANCE)
            )
        outcome = wins, losses, log_odds + before, log_odds + after
        self.due = _count(self.fields, user, arm, outcome, row.item(ROW_RATE), rewards)

    def add_old(self, users: Ints, arms: Ints, counts: Floats) -> None:
        """Wins and losses that are in no row of the window."""
        self.pairs.add_old(users, arms, counts, self.arms)
        for name, each in zip(("wins", "losses"), counts.T, strict=True):
            for totals in (self.arms[name], self.arms[f"old_{name}"]):
                totals += np.bincount(arms, each, len(totals))

    def forget_old(self, users: Ints, kept: float) -> tuple[Ints, Ints]:
        """Returns the pairs that changed."""
        rows, arms = np.nonzero(self.pairs.old[users].any(axis=2))
        counts = self.pairs.old[users[rows], arms] * scales_of(self.arms)[arms]
        self.add_old(users[rows], arms, counts * (kept - 1))
        return users[rows], arms

    def move_arms(self, origins: Ints, columns: Ints) -> None:
        """`columns` are the origins of the retired arms too."""
        arms = new_arms(len(columns))
        arms[columns >= 0] = self.arms[columns[columns >= 0]]
        self.arms = arms
        self.pairs.move_arms(origins)
        self.regression.move_arms(columns)
        self.prepare()


@compiled
def _outcome(
    fields: Fields, row: Floats, user: int, arm: int, slots: Floats
) -> tuple[float, float, float]:
    """Its wins and losses, and the log-odds that were expected without any attribute."""
    if not row[ROW_RATE]:  # or this is a replica, whose pairs may not be here yet
        belief = pool(fields, user)
        row[ROW_RATE] = rate = belief[RATE, arm]
        row[VARIANCE] = 1 / (belief[SIZE, arm] * rate * (1 - rate))
    sources = Sources(*fields)
    arms, now, wins, losses = sources.arms, sources.overall[0], row[WINS], row[PULLS] - row[WINS]
    # A miss shows that a flood of successes may be over.
    level = now.level if wins else min(now.level, 1.0)
    log_odds = math.log(row[ROW_RATE] / (1 - row[ROW_RATE])) + level + slots[int(row[SLOT])]
    if max(arms[arm].high_surprise, arms[arm].low_surprise) > 1.5 * sources.parameters[0].alarm:
        return 0.0, 0.0, log_odds  # only a fit can tell whether it is the arm that has changed
    if now.dispersion:
        total = row[WINS] / now.unit if now.unit else 0.0
        odds = max(math.exp(log_odds), min(total, arms[arm].cap) / 4)
        wins, losses = as_counts(row[PULLS], total, arms[arm].cap, odds, now.dispersion)
    return wins, losses, log_odds


@compiled
def _count(
    fields: Fields,
    user: int,
    arm: int,
    outcome: tuple[float, float, float, float],
    pooled: float,
    rewards: int,
) -> float:
    """Adds a reward to the counts, and to the signs of change. Returns when a fit is due.

    The outcome's wins and losses come with its log-odds, as they were expected and as they are now.
    """
    wins, losses, expected, corrected = outcome
    sources = Sources(*fields)
    known, now, place = sources.arms[arm], sources.overall[0], sources.places[user]
    won, lost = converted(wins, losses, expit(corrected), pooled)
    sources.recent[place, arm, 0] += won
    sources.recent[place, arm, 1] += lost
    known.wins += won
    known.losses += lost
    rate, pulls = expit(expected), wins + losses
    if known.variance:  # a reward also tells where an arm has moved to
        information = max(pulls, 0.0) * rate * (1 - rate)
        own = 1 / (max(known.wins, 0.0) + known.prior_wins)
        known.variance /= (1 + information * (known.variance + own)) * (1 + information * own)
    known.high_surprise = max(known.high_surprise + _log_ratio(wins, pulls, rate, 1.0), 0.0)
    known.low_surprise = max(known.low_surprise + _log_ratio(wins, pulls, rate, -1.0), 0.0)
    ratio = math.exp(min(_log_ratio(wins, pulls, rate, known.rise_size), 30.0))
    known.rise_odds = min(known.rise_odds * ratio, 1.0)
    if max(known.high_surprise, known.low_surprise) > sources.parameters[0].alarm:
        now.due = min(now.due, max(now.earliest, rewards))
    return float(now.due)


@compiled
def _log_ratio(wins: float, pulls: float, rate: float, shift: float) -> float:
    """Of the likelihoods, with this shift of the log-odds and without it."""
    return wins * shift - pulls * math.log1p(rate * math.expm1(shift))
