"""Saying what was learnt: which attributes matter, and which arm leads for which values."""

import numpy as np

from gbcore.attributes import AttributeEffect, ContextSummary, Finding, ValueLeader
from gbcore.compiled import Floats, Ints
from gbcore.pooled.context import predicting
from gbcore.pooled.context.model import ContextModel
from gbcore.pooled.context.terms import PAIR, feature_by_level
from gbcore.pooled.context.vocabulary import (
    FIRST_VALUE,
    MOST_VALUES,
    USER,
    Attribute,
    levels_of,
)
from gbcore.pooled.context.window import PULLS, VALUES

MOST_ROWS, MOST_WORK = 2_000, 1_000_000  # the second is rows times arms
VALUES_LISTED, LEAST_ROWS, RANGES = 12, 5, 5
UNTOLD_SHARE = 0.2


def summarise(model: ContextModel) -> ContextSummary:
    regression, attributes = model.regression, model.vocabulary.attributes
    rows = model.window.rows()
    rows = rows[~np.isnan(rows[:, VALUES + USER])]
    rows = rows[-min(MOST_ROWS, max(MOST_WORK // max(model.arms.in_use, 1), 50)) :]
    values = np.ascontiguousarray(rows[:, VALUES : VALUES + len(attributes)])
    levels = levels_of(model.vocabulary.lookup(), values)
    rates = np.zeros((len(rows), model.arms.in_use))
    for at, row in enumerate(values):
        rates[at] = predicting.predict(model.predictor, row, model.current.model.levels)[0]
    rates, weights = 1 / (1 + np.exp(-rates.clip(-50, 50))), np.maximum(rows[:, PULLS], 1)

    shown = list(zip(regression.shapes, regression.effects_shown(), strict=True))
    listed, pairs = [], []
    for place, attribute in enumerate(attributes):
        if not attribute or place == USER:
            continue
        tiers = np.zeros(len(regression.tiers) + 1, np.bool_)
        for term, of_term in shown:
            tiers |= of_term & (place in term.places())
        effect: Finding = "best_arm" if tiers[1:].any() else "rate" if tiers[0] else "none_found"
        leaders = []
        if effect != "none_found" and rates.size:
            leaders = _leaders(
                attribute, values[:, place], levels[place].astype(int), rates, weights
            )
        untold = attribute.untold / max(attribute.present, 1)
        listed.append(
            AttributeEffect(
                name=attribute.name,
                kind="number" if attribute.is_number else "text",
                effect=effect,
                too_many_values=attribute.distinct > MOST_VALUES and untold > UNTOLD_SHARE,
                values=leaders,
            )
        )
    for term, of_term in shown:
        if term.kind == PAIR and of_term[1:].any():
            pairs.append([each.name for at in term.places() if (each := attributes[at])])
    by_arms = np.any([of_term[1:-1] for _, of_term in shown], axis=0).tolist()
    return ContextSummary(
        rewards=model.window.end,
        attributes=sorted(listed, key=lambda each: (each.effect == "none_found", each.effect)),
        pairs=[[name or "user" for name in pair] for pair in pairs],
        arm_attributes={
            name: matters for (name, _), matters in zip(regression.tiers[1:], by_arms, strict=True)
        },
        crowded=model.vocabulary.is_crowded(),
    )


def _leaders(
    attribute: Attribute, values: Floats, levels: Ints, rates: Floats, weights: Floats
) -> list[ValueLeader]:
    """Over the latest visitors with each value, or in each range of a number."""
    if attribute.is_number:
        levels = feature_by_level(RANGES + 1, is_number=True)[levels]
    found = []
    for level in np.unique(levels[levels > 0]).tolist():
        theirs, label = levels == level, None
        ends: tuple[float | None, float | None] = None, None
        if attribute.is_number:
            ends = float(values[theirs].min()), float(values[theirs].max())
        elif level < FIRST_VALUE or (label := attribute.labels[level - FIRST_VALUE]) is None:
            continue
        if weights[theirs].sum() >= LEAST_ROWS:
            means = np.average(rates[theirs], axis=0, weights=weights[theirs])
            share = float(weights[theirs].sum() / weights.sum())
            found.append(ValueLeader(label, *ends, share, int(means.argmax()), float(means.max())))
    if not attribute.is_number:
        found.sort(key=lambda each: -each.share)
    return found[:VALUES_LISTED]
