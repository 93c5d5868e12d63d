"""Finding that one user, or the visitors with one value of an attribute, now like other arms."""

import numpy as np

from gbcore.compiled import Floats, Ints
from gbcore.pooled.outcome_model import OutcomeModel
from gbcore.pooled.outcomes import rates_of
from gbcore.pooled.rewards import Rewards
from gbcore.pooled.users.pair_counts import scales_of

SPLITS = np.array([1, 2, 4, 8, 16, 24]) / 32  # the latest shares of the window that are tested
MOST_TERMS = 8


def forget_changed_segments(model: OutcomeModel, rewards: Rewards, outcomes: Floats) -> Floats:
    """Discounts their old evidence, and returns a weight for each row."""
    given, rates = model.parameters, rates_of(rewards.log_odds())
    expected, weights = outcomes.sum(axis=0) * rates, np.ones(len(rates))
    last = len(rewards.periods.sizes) - 1
    ages = np.searchsorted(SPLITS * last, np.arange(last, -1, -1), "right")[rewards.periods.of_rows]
    sums = np.array([outcomes[0] - expected, expected * (1 - rates)])

    def changed(segments: Ints, old: Floats) -> Ints:
        """Rows of a segment beyond the last of `old` are not tested."""
        surprises, splits = _surprises(segments, rewards.arms, ages, sums * weights, old)
        found = np.append(surprises[:-1] > given.segment_surprise, False)
        if found.any():
            weights[found[segments] & (ages > splits[segments])] *= given.least_weight
        return np.flatnonzero(found)

    if len(users := rewards.busiest) > 1:
        counts = model.pairs.old[users].clip(0) * scales_of(model.arms)[: model.table.in_use]
        old = np.zeros((len(users), len(model.arms)))
        old[:, : model.table.in_use] = counts.prod(axis=2) / (counts.sum(axis=2) + 1e-300)
        model.pairs.mark(*model.forget_old(users[changed(rewards.ranks, old)], given.least_weight))
    if fit := rewards.fit:
        effects, strengths = model.regression.effects, model.regression.scales[:, 1:].sum(axis=1)
        for term in sorted(fit.terms_in_use(), key=lambda term: -strengths[term])[:MOST_TERMS]:
            own = fit.features(term)
            features = own.start + changed(fit.features_by_row(term), effects.old_precisions[own])
            effects.old_precisions[features] *= given.least_weight
            effects.old_scores[features] *= given.least_weight
    return weights


def _surprises(
    segments: Ints, arms: Ints, ages: Ints, sums: Floats, old: Floats
) -> tuple[Floats, Ints]:
    """For each segment: the largest deviance between its latest rewards and its earlier ones, and
    at which split. `sums` are the rows' errors and information, and `old` is by segment and arm."""
    old, width = np.vstack([old, np.zeros(old.shape[1])]), len(SPLITS) + 1
    seen = np.flatnonzero(np.bincount(cells := segments * old.shape[1] + arms))
    places = np.zeros(old.size, np.int64)
    places[seen] = np.arange(len(seen)) * width
    errors, recent = (
        np.bincount(places[cells] + ages, each, len(seen) * width).reshape(-1, width).cumsum(axis=1)
        for each in sums
    )
    whole = recent[:, -1:].clip(0) + old.ravel()[seen, None] + 1e-9
    gaps = np.abs(errors - recent * errors[:, -1:] / whole)  # what all rows show is no change
    expected = np.maximum(recent * (1 - recent / whole), 1e-9)
    deviances = 2 * ((expected + gaps) * np.log1p(gaps / expected) - gaps)
    tested = np.minimum(recent, whole - recent) >= 3  # with less, chance is often as surprising
    surprises = np.zeros((len(old), width))
    np.add.at(surprises, seen // old.shape[1], (deviances - 2) * tested)
    return surprises.max(axis=1), surprises.argmax(axis=1)
