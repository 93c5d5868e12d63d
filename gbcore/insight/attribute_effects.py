"""Saying what was learnt: which attributes matter, and which arm leads for which values."""

import numpy as np

from gbcore.attributes import AttributeEffect, ContextSummary, Finding, ValueLeader
from gbcore.compiled import Floats, Ints
from gbcore.learning.learner import Learner
from gbcore.pooled import reading
from gbcore.pooled.context.hierarchy import SHOWN
from gbcore.pooled.context.terms import feature_by_level
from gbcore.pooled.context.vocabulary import FIRST_VALUE, MOST_VALUES, USER, Attribute, levels_of
from gbcore.pooled.outcome_model import OutcomeModel
from gbcore.pooled.window import PULLS, VALUES

MOST_ROWS, MOST_WORK = 2_000, 1_000_000  # the second is rows times arms
VALUES_LISTED, LEAST_ROWS, RANGES = 12, 5, 5
UNTOLD_SHARE = 0.2
LIKELY = 0.0  # the logarithm of a Bayes factor: the rewards must favour an effect
LEAST_GAIN = 0.1
ROWS_A_GAIN = 200


def summarise(learner: Learner) -> ContextSummary:
    """Where the goal is value, an attribute also matters if it changes what a success is worth."""
    if not (model := learner.model):
        return ContextSummary([], [], {}, crowded=False)
    parts = model.parts() if model.by_value else [model.rates]
    vocabulary, rows = model.rates.vocabulary, model.rates.window.rows()
    rows = rows[~np.isnan(rows[:, VALUES + USER])]
    rows = rows[-min(MOST_ROWS, max(MOST_WORK // max(model.table.in_use, 1), 50)) :]
    if len(vocabulary.attributes) == 1:
        rows = rows[:0]
    values = np.ascontiguousarray(rows[:, VALUES : VALUES + len(vocabulary.attributes)])
    levels, weights = levels_of(vocabulary.lookup(), values), np.maximum(rows[:, PULLS], 1)
    (rates, earnings), evidence = _expected(parts, values), _evidence(parts)
    listed = []
    for place, attribute in enumerate(vocabulary.attributes):
        if not attribute or place == USER:
            continue
        key = attribute.name, attribute.is_number
        tiers = np.max([[0, 0]] + [each for keys, each in evidence.items() if key in keys], axis=0)
        effect: Finding = "rate" if tiers[0] > SHOWN else "none_found"
        if tiers[1] > SHOWN:
            effect = "best_arm"
        # A strong effect can stay short of proof, since the arms that lose are soon left alone.
        elif tiers[1] > LIKELY and _pays(parts, place, values, earnings, weights):
            effect = "likely_best_arm"
        leaders = []
        if effect != "none_found" and rates.size:
            theirs = values[:, place], levels[place].astype(int)
            leaders = _leaders(attribute, *theirs, rates, earnings, weights)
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
    return ContextSummary(
        attributes=sorted(listed, key=lambda each: (each.effect == "none_found", each.effect)),
        pairs=[
            [name or "user" for name, _ in keys]
            for keys, tiers in evidence.items()
            if len(keys) == 2 and tiers[1] > SHOWN
        ],
        arm_attributes=_arm_attributes(parts),
        crowded=vocabulary.is_crowded(),
    )


def _evidence(parts: list[OutcomeModel]) -> dict[tuple[tuple[str, bool], ...], Floats]:
    """By attribute or pair: for an effect on all arms alike, and for one that tells them apart."""
    found: dict[tuple[tuple[str, bool], ...], Floats] = {}
    for part in parts:
        for places, tiers in part.regression.evidence().items():
            known = (part.vocabulary.attributes[place] for place in places)
            keys = tuple((each.name, each.is_number) for each in known if each)
            found[keys] = np.maximum(found.get(keys, 0), [tiers[0], tiers[1:].max()])
    return found


def _arm_attributes(parts: list[OutcomeModel]) -> dict[str, bool]:
    tiers, _ = parts[0].table.groups()
    evidence = [part.arm_evidence for part in parts]
    evidence += [each[:-1] for part in parts for each in part.regression.evidence().values()]
    best = np.max([np.zeros(len(tiers)), *(it for it in evidence if len(it) == len(tiers))], axis=0)
    return {name: bool(each > SHOWN) for (name, _), each in zip(tiers[1:], best[1:], strict=True)}


def _expected(parts: list[OutcomeModel], values: Floats) -> tuple[Floats, Floats]:
    """Rates and earnings, by row and arm. `values` go by the places of the first part."""
    found, users = [], values[:, USER].astype(np.int64)
    keys = [each and (each.name, each.is_number) for each in parts[0].vocabulary.attributes]
    for part in parts:
        theirs = np.full((len(values), len(part.vocabulary.attributes)), np.nan)
        for place, each in enumerate(part.vocabulary.attributes):
            if each and (key := (each.name, each.is_number)) in keys:
                theirs[:, place] = values[:, keys.index(key)]
        found.append(np.zeros((len(values), part.table.in_use)))
        for user in np.unique(users).tolist():
            found[-1][users == user] = reading.expected_for(part, user, theirs[users == user])
    return found[0], np.prod([each for each in found if each.any()] or found, axis=0)


def _pays(
    parts: list[OutcomeModel], place: int, values: Floats, earnings: Floats, weights: Floats
) -> bool:
    """Whether, by its own estimates, it earns clearly more than it would without this attribute."""
    without, earnings, weights = (
        each[-ROWS_A_GAIN:].copy() for each in (values, earnings, weights)
    )
    if not earnings.size:
        return False
    without[:, place] = np.nan
    earned = earnings[np.arange(len(earnings)), _expected(parts, without)[1].argmax(axis=1)]
    return bool(weights @ earnings.max(axis=1) > (1 + LEAST_GAIN) * (weights @ earned))


def _leaders(
    attribute: Attribute,
    values: Floats,
    levels: Ints,
    rates: Floats,
    earnings: Floats,
    weights: Floats,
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
            arm = int((weights[theirs] @ earnings[theirs]).argmax())
            found.append(ValueLeader(label, *ends, share, arm, float(means[arm])))
    if not attribute.is_number:
        found.sort(key=lambda each: -each.share)
    return found[:VALUES_LISTED]
