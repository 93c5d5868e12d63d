"""The effects of one request's attributes, and correcting them by a reward until the next fit."""

from typing import NamedTuple

import numpy as np

from gbcore.compiled import Fields, Floats, Ints, Mask, compiled
from gbcore.pooled.context.linear import standardised
from gbcore.pooled.context.regression import Regression
from gbcore.pooled.context.vocabulary import Lookup, levels_of
from gbcore.pooled.outcomes import expit
from gbcore.pooled.users.borrowing import EFFECT, EFFECT_VARIANCE


class Predictor(NamedTuple):
    """Flat, since every array in it adds to the cost of a call."""

    is_number: Mask  # these four are a `Lookup`
    key_offsets: Ints
    keys: Floats
    levels: Ints
    terms: Ints  # [term in use]: its two places, and its first feature
    features: Ints  # the layout's, for the terms in use
    means: Floats
    variances: Floats
    inputs: Floats  # these three are the linear effect's
    weights: Floats
    covariances: Floats


def predictor_of(lookup: Lookup, regression: Regression) -> Fields | None:
    """None while no attribute has any effect."""
    if not regression.has_effects():
        return None
    in_use, linear = regression.in_use(), regression.linear
    layout = regression.layout(lookup)
    terms = np.column_stack([layout.places, layout.offsets[:-1]])[in_use]
    inputs = linear.inputs[: len(linear.inputs) * linear.in_use()]
    tables = (*regression.effects[:2], inputs, linear.means, linear.covariances)
    return (*lookup, terms, layout.features[in_use], *tables)


@compiled
def _features(predictor: Predictor, values: Floats) -> tuple[Ints, Floats]:
    """Each term's feature, and the linear effect's inputs."""
    lookup = Lookup(predictor.is_number, predictor.key_offsets, predictor.keys, predictor.levels)
    row = values.reshape(1, len(values))
    levels, terms, table = levels_of(lookup, row), predictor.terms, predictor.features
    features = np.empty(len(terms), np.int64)
    for term in range(len(terms)):
        first, second = levels[terms[term, 0], 0], levels[terms[term, 1], 0]
        features[term] = terms[term, 2] + table[term, 0, first] + table[term, 1, second]
    return features, standardised(predictor.inputs, row)[0]


@compiled
def _linear(
    weights: Floats, covariances: Floats, arm: int, numbers: Floats, gains: Floats
) -> tuple[float, float]:
    """Its mean and variance. `gains` gets the covariance times the numbers."""
    mean = variance = 0.0
    for one in range(len(numbers)):
        gains[one] = 0
    for one in range(len(numbers)):
        for other in range(len(numbers)):
            gains[other] += covariances[arm, one, other] * numbers[one]
    for one in range(len(numbers)):
        mean += weights[arm, one] * numbers[one]
        variance += gains[one] * numbers[one]
    return mean, max(variance, 0.0)


@compiled
def add_effects(fields: Fields, values: Floats, belief: Floats) -> None:
    predictor = Predictor(*fields)
    features, numbers = _features(predictor, values)
    means, variances, gains = predictor.means, predictor.variances, np.empty(len(numbers))
    for feature in features:
        for arm in range(belief.shape[1]):
            belief[EFFECT, arm] += means[feature, arm]
            belief[EFFECT_VARIANCE, arm] += variances[feature, arm]
    for arm in range(belief.shape[1] * (len(numbers) > 1)):
        mean, variance = _linear(predictor.weights, predictor.covariances, arm, numbers, gains)
        belief[EFFECT, arm] += mean
        belief[EFFECT_VARIANCE, arm] += variance


@compiled
def correct(
    fields: Fields,
    values: Floats,
    arm: int,
    wins: float,
    losses: float,
    log_odds: float,
    variance: float,
) -> tuple[float, float]:
    """One step of a Kalman filter. Returns the effect as it was, and as it is now.

    `log_odds` and `variance` are those of everything but the effect.
    """
    predictor = Predictor(*fields)
    features, numbers = _features(predictor, values)
    means, variances, gains = predictor.means, predictor.variances, np.empty(len(numbers))
    effect, own = _linear(predictor.weights, predictor.covariances, arm, numbers, gains)
    for feature in features:
        effect += means[feature, arm]
        own += variances[feature, arm]
    error, precision = _step(wins, losses, log_odds + effect, variance + own)
    for feature in features:
        gain = variances[feature, arm]
        means[feature, arm] += gain * error
        variances[feature, arm] -= gain * gain * precision
    for one in range(len(numbers)):
        predictor.weights[arm, one] += gains[one] * error
        for other in range(len(numbers)):
            predictor.covariances[arm, one, other] -= gains[one] * gains[other] * precision
    return effect, effect + own * error


@compiled
def _step(wins: float, losses: float, log_odds: float, variance: float) -> tuple[float, float]:
    """The error that is left at the likeliest log-odds, and the information that came."""
    pulls, rate = wins + losses, expit(log_odds)
    if losses < 0 or pulls <= 0:  # a miss is taken back, which makes nothing surer
        return (wins - pulls * rate) / (
            1 + max(wins, -losses * rate) * (1 - rate) * variance * rate
        ), 0.0
    low, high, error, curvature = -losses, wins, 0.0, 0.0
    for _ in range(12):
        rate = expit(log_odds + variance * error)
        curvature, gap = pulls * rate * (1 - rate), wins - pulls * rate - error
        low, high = (error, high) if gap > 0 else (low, error)
        error += gap / (1 + curvature * variance)
        if abs(gap) < 1e-3:
            break
        if not low <= error <= high:
            error = (low + high) / 2
    return error, curvature / (1 + curvature * variance)
