"""What a model knows, for people to read. No decision depends on this."""

import copy
from typing import NamedTuple

import numpy as np

from gbcore.attributes import Attributes
from gbcore.compiled import Floats, Ints
from gbcore.counts import Counts
from gbcore.graph.neighbours import Graph
from gbcore.pooled.arm_table import log_odds_of
from gbcore.pooled.change.events import INCIDENT
from gbcore.pooled.context.predicting import add_effects
from gbcore.pooled.context.vocabulary import USER
from gbcore.pooled.model import Model
from gbcore.pooled.outcome_model import OutcomeModel
from gbcore.pooled.outcomes import rates_of
from gbcore.pooled.users.borrowing import EFFECT, EFFECT_VARIANCE, RATE, SIZE, pool
from gbcore.pooled.users.pair_counts import scales_of
from gbcore.pooled.window import PULLS, VALUES

SAMPLE = 200
USUALLY = 0.9  # an attribute that is absent more often has a well-known effect of being absent


class RateChange(NamedTuple):
    """The last time that an arm's rate was seen to move by itself."""

    time: int  # on the learner's clock
    before: float
    after: float


class Incident(NamedTuple):
    """A spell in which the rates of all arms were far from usual."""

    first: int  # the number of its first decision
    end: int | None  # and of the first after it, once it is over
    usual: float
    rate: float


def expected(model: OutcomeModel, user: int, context: Attributes | None) -> Floats:
    """Each arm's rate in the first slot, or what a success is worth.

    Attributes that are left out, though nearly all visitors had them, are averaged over. The
    middle of the log-odds would be too low for an arm that some love and the others ignore.
    """
    given = np.array(model.vocabulary.values(user, context))
    means: Floats = expected_for(model, user, _filled_in(model, user, given)).mean(axis=0)
    return means


def expected_for(model: OutcomeModel, user: int, visitors: Floats) -> Floats:
    """By visitor and arm. During an outage or a flood, it is what is usual."""
    belief, now = pool(model.fields, user), model.overall[0]
    is_normal = model.of_values or abs(now["level"]) < INCIDENT
    plain = np.log(belief[RATE] / (1 - belief[RATE])) + now["level"] * is_normal
    log_odds = np.tile(plain, (len(visitors), 1))
    for row, values in zip(log_odds, visitors, strict=True):
        if model.predictor:
            belief[EFFECT] = 0
            add_effects(model.predictor, values, belief)
            row += belief[EFFECT]
    return np.exp(log_odds) * now["unit"] if model.of_values else rates_of(log_odds)


def known_pulls(model: OutcomeModel, user: int) -> Floats:
    """How many pulls each of a user's estimates is worth."""
    belief = model.belief(user, None)
    variances = belief[EFFECT_VARIANCE] + model.arms["variance"][: belief.shape[1]]
    pulls: Floats = 1 / (1 / belief[SIZE] + variances * belief[RATE] * (1 - belief[RATE]))
    return pulls


def worth_by_arm(model: Model) -> Floats:
    """What a success is worth for the arm's latest visitors, and the relative error of that."""
    used, part = model.table.in_use, model.values
    if not part:
        return np.column_stack([np.zeros(used), np.ones(used)])
    arms, now = part.arms[:used], part.overall[0]
    log_odds = log_odds_of(arms) + arms["usual_effect"] + now["level"]
    variances = 1 / (arms["wins"].clip(0) + arms["prior_wins"]) + arms["variance"]
    return np.column_stack([np.exp(log_odds) * now["unit"], np.sqrt(variances)])


def current_counts(model: OutcomeModel) -> Floats:
    """Every pair's wins and losses, as far as they still hold today."""
    pairs = model.pairs
    counts: Floats = pairs.old * scales_of(model.arms)[: pairs.old.shape[1]]
    return np.maximum(counts + pairs.recent[pairs.places], 0)


def rate_changes(model: Model | None) -> dict[int, RateChange]:
    """By arm."""
    if not model:
        return {}
    arms = model.rates.arms[: model.rates.table.in_use]
    return {
        arm: RateChange(int(arms["noticed"][arm]), *arms[["rate_before", "rate_after"]][arm].item())
        for arm in np.flatnonzero(arms["changed_at"]).tolist()
    }


def excerpt(model: Model, counts: Counts, graph: Graph, users: Ints) -> Model:
    """A copy of the rates without attributes, on `counts` and `graph`, which hold these users."""
    other, rates, pairs = copy.copy(model), copy.copy(model.rates), copy.copy(model.rates.pairs)
    pairs.old, pairs.recent = pairs.old[users], pairs.recent[pairs.places[users]]
    pairs.places = np.arange(len(users), dtype=np.int32)
    rates.pairs, rates.predictor, rates.table = pairs, None, copy.copy(rates.table)
    rates.arms, rates.overall = rates.arms.copy(), rates.overall.copy()
    other.rates, other.values, other.counts = rates, None, counts
    other.reshape(graph)
    return other


def megabytes(model: Model) -> float:
    """Beyond the table of the rates' pairs."""
    size = -model.rates.pairs.old.nbytes
    for part in model.parts():
        linear, pairs = part.regression.linear, part.pairs
        tables = (*part.regression.effects, linear.covariances, linear.old_precisions)
        size += sum(each.nbytes for each in (*tables, pairs.old, pairs.recent))
        size += 2 * part.window.rows().nbytes
    return size / 2**20


def _filled_in(model: OutcomeModel, user: int, given: Floats) -> Floats:
    rows = model.window.rows()
    if not (model.predictor and np.isnan(given).any()):
        return given[None]
    weights = rows[:, PULLS].clip(min=0)
    if (own := weights * (rows[:, VALUES + USER] == user)).sum() >= SAMPLE:
        weights = own
    if not weights.sum():
        return given[None]
    picks = np.random.default_rng(0).random(SAMPLE) + np.arange(SAMPLE)
    sample = rows[np.searchsorted(weights.cumsum(), picks / SAMPLE * weights.sum()), VALUES:]
    width = min(len(given), sample.shape[1])
    is_usual = (~np.isnan(sample[:, :width])).mean(axis=0) >= USUALLY
    places = np.flatnonzero(np.isnan(given[:width]) & is_usual)
    filled = np.tile(given, (SAMPLE if len(places) else 1, 1))
    filled[:, places] = sample[: len(filled), places]
    return filled
