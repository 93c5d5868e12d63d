"""Saying what was learnt: which attributes matter, and which arm leads for which values."""

import numpy as np
from scipy.special import expit

from gbcore.attributes import AttributeEffect, ContextSummary, Finding, ValueLeader
from gbcore.compiled import Floats, Ints
from gbcore.pooled.context import predicting
from gbcore.pooled.context.model import ContextModel
from gbcore.pooled.context.regression import SHOWN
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
LIKELY = 1.0  # the logarithm of a Bayes factor
LEAST_GAIN = 0.1
ROWS_A_GAIN = 200


def summarise(model: ContextModel, worth: Floats | float) -> ContextSummary:
    """`worth` is that of a success of each arm, which says who leads."""
    regression, attributes = model.regression, model.vocabulary.attributes
    rows = model.window.rows()
    rows = rows[~np.isnan(rows[:, VALUES + USER])]
    rows = rows[-min(MOST_ROWS, max(MOST_WORK // max(model.arms.in_use, 1), 50)) :]
    values = np.ascontiguousarray(rows[:, VALUES : VALUES + len(attributes)])
    levels = levels_of(model.vocabulary.lookup(), values)
    rates, weights = _rates(model, values), np.maximum(rows[:, PULLS], 1)

    shown = list(zip(regression.shapes, regression.effects_shown(), strict=True))
    listed, pairs, evidence = [], [], regression.evidence()
    for place, attribute in enumerate(attributes):
        if not attribute or place == USER:
            continue
        tiers = evidence[[place in term.places() for term in regression.shapes]].max(0, initial=0)
        effect: Finding = "rate" if tiers[0] > SHOWN else "none_found"
        if tiers[1:].max() > SHOWN:
            effect = "best_arm"
        # A strong effect can stay short of proof, since the arms that lose are soon left alone.
        elif tiers[1:].max() > LIKELY and _pays(model, place, values, rates, weights):
            effect = "likely_best_arm"
        leaders = []
        if effect != "none_found" and rates.size:
            leaders = _leaders(
                attribute, values[:, place], levels[place].astype(int), rates, weights, worth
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
        attributes=sorted(listed, key=lambda each: (each.effect == "none_found", each.effect)),
        pairs=[[name or "user" for name in pair] for pair in pairs],
        arm_attributes={
            name: matters for (name, _), matters in zip(regression.tiers[1:], by_arms, strict=True)
        },
        crowded=model.vocabulary.is_crowded(),
    )


def _rates(model: ContextModel, values: Floats) -> Floats:
    """By row and arm."""
    log_odds = np.zeros((len(values), model.arms.in_use))
    for at, row in enumerate(values):
        log_odds[at] = predicting.predict(model.predictor, row, model.current.model.levels)[0]
    rates: Floats = expit(log_odds)
    return rates


def _pays(model: ContextModel, place: int, values: Floats, rates: Floats, weights: Floats) -> bool:
    """Whether, by its own estimates, it earns clearly more than it would without this attribute."""
    without, rates, weights = (each[-ROWS_A_GAIN:].copy() for each in (values, rates, weights))
    if not rates.size:
        return False
    without[:, place] = np.nan
    earned = rates[np.arange(len(rates)), _rates(model, without).argmax(axis=1)]
    return bool(weights @ rates.max(axis=1) > (1 + LEAST_GAIN) * (weights @ earned))


def _leaders(
    attribute: Attribute,
    values: Floats,
    levels: Ints,
    rates: Floats,
    weights: Floats,
    worth: Floats | float,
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
            arm = int((means * worth).argmax())
            found.append(ValueLeader(label, *ends, share, arm, float(means[arm])))
    if not attribute.is_number:
        found.sort(key=lambda each: -each.share)
    return found[:VALUES_LISTED]
