"""Using the regression for one request, and correcting it by one reward until the next fit."""

import math
from typing import NamedTuple

import numpy as np

from gbcore.compiled import Fields, Floats, Ints, Mask, compiled
from gbcore.pooled.context import window
from gbcore.pooled.context.regression import Regression
from gbcore.pooled.context.vocabulary import USER, Lookup, levels_of
from gbcore.pooled.context.window import LEVEL, PULLS, VALUES, WINS

# Rows of a prediction. VARIANCE is the intercept's, and CONTEXT_VARIANCE that of all other terms.
LOG_ODDS, VARIANCE, CONTEXT_VARIANCE = range(3)
USER_EFFECT, USER_VARIANCE, USER_INHERITED, GRAPH_SIGNAL = range(3, 7)


class Predictor(NamedTuple):
    """Flat, since every array in it adds to the cost of a call."""

    is_number: Mask  # these four are a `Lookup`
    key_offsets: Ints
    keys: Floats
    levels: Ints
    terms: Ints  # [term in use]: its two places, and its first feature
    features: Ints  # these two are the layout's, for the terms in use
    values: Floats
    means: Floats
    variances: Floats
    inherited: Floats
    fitted_levels: Floats  # [arm]: its level of change at the last fit
    graph_trust: Floats  # the mean and variance of the weight on the graph's signal


def predictor_of(
    lookup: Lookup, regression: Regression, fitted_levels: Floats, graph_trust: Floats
) -> Predictor:
    layout, in_use = regression.layout(lookup), regression.in_use()
    tables = (*regression.effects[:3], fitted_levels, graph_trust)
    terms = np.column_stack([layout.places, layout.offsets[:-1]])[in_use]
    return Predictor(*lookup, terms, layout.features[in_use], layout.values[in_use], *tables)


@compiled
def features_of(predictor: Predictor, values: Floats) -> tuple[Ints, Floats]:
    lookup = Lookup(predictor.is_number, predictor.key_offsets, predictor.keys, predictor.levels)
    levels = levels_of(lookup, values.reshape(1, len(values)))
    terms, table = predictor.terms, predictor.features
    features, weights = np.empty(len(terms), np.int64), np.empty(len(terms))
    for term in range(len(terms)):
        first, second = levels[terms[term, 0], 0], levels[terms[term, 1], 0]
        features[term] = terms[term, 2] + table[term, 0, first] + table[term, 1, second]
        weights[term] = predictor.values[term, first]
    return features, weights


@compiled
def predict(fields: Fields, values: Floats, levels: Floats) -> Floats:
    """For the arms in use, whose levels of change are given."""
    predictor = Predictor(*fields)
    features, weights = features_of(predictor, values)
    means, variances, result = predictor.means, predictor.variances, np.zeros((7, len(levels)))
    for term in range(1, len(features)):
        feature, weight = features[term], weights[term]
        for arm in range(len(levels)):
            result[LOG_ODDS, arm] += means[feature, arm] * weight
            result[CONTEXT_VARIANCE, arm] += variances[feature, arm] * weight * weight
        if predictor.terms[term, 1] == USER:
            for arm in range(len(levels)):
                result[USER_EFFECT, arm] = means[feature, arm]
                result[USER_VARIANCE, arm] = variances[feature, arm]
                result[USER_INHERITED, arm] = predictor.inherited[feature, arm]
    for arm in range(len(levels)):
        result[LOG_ODDS, arm] += means[0, arm] + levels[arm] - predictor.fitted_levels[arm]
        result[VARIANCE, arm] = variances[0, arm]
    return result


@compiled
def correct(fields: Fields, row: Floats, arm: int) -> float:
    """One step of a Kalman filter without covariances. Returns the rate that was expected."""
    predictor = Predictor(*fields)
    features, weights = features_of(predictor, row[VALUES:])
    means, variances, trust = predictor.means, predictor.variances, predictor.graph_trust
    signal = row[window.GRAPH_SIGNAL]
    log_odds = row[LEVEL] - predictor.fitted_levels[arm] + trust[0] * signal
    variance = 0.0
    for term in range(len(features)):
        log_odds += means[features[term], arm] * weights[term]
        variance += variances[features[term], arm] * weights[term] ** 2
    pulls, wins = row[PULLS], row[WINS]
    if pulls < 0:  # a miss is cancelled, so its step is taken back
        rate = 1 / (1 + math.exp(-log_odds))
        error = -pulls * rate / (1 + rate * (1 - rate) * variance)
        for term in range(len(features)):
            means[features[term], arm] += variances[features[term], arm] * weights[term] * error
        return rate
    # The error that is left at the likeliest log-odds, which lies between 0 and the error now.
    low, high = min(wins - pulls, 0.0), max(wins, 0.0)
    error = curvature = 0.0
    for _ in range(12):
        rate = 1 / (1 + math.exp(-log_odds - variance * error))
        curvature, gap = pulls * rate * (1 - rate), wins - pulls * rate - error
        low, high = (error, high) if gap > 0 else (low, error)
        error += gap / (1 + curvature * variance)
        if abs(gap) < 1e-3:
            break
        if not low <= error <= high:
            error = (low + high) / 2
    precision = curvature / (1 + curvature * variance)
    for term in range(len(features)):
        feature = features[term]
        gain = variances[feature, arm] * weights[term]
        means[feature, arm] += gain * error
        variances[feature, arm] -= gain * gain * precision
    trust[1] = 1 / (1 / trust[1] + precision * signal**2)
    trust[0] = min(max(trust[0] + trust[1] * signal * error, 0.0), 1.0)
    # What the regression was unsure of must not pass for a change of the arm.
    rate = 1 / (1 + math.exp(-log_odds / math.sqrt(1 + math.pi / 8 * variance)))
    return float(rate + (min(wins, 1.0) - rate) * variance**2 / (1 + variance**2))
