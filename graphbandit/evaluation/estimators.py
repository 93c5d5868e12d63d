"""What a policy would have earned on a log, by inverse propensity scoring and its refinements."""

import math
from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats, Ints, Mask

Z = 1.96


class Estimate(NamedTuple):
    estimate: float
    low: float
    high: float


class Estimates(NamedTuple):
    ips: Estimate
    snips: Estimate  # self-normalised
    doubly_robust: Estimate
    effective_sample_size: float


def estimates(matches: Mask, rewards: Ints, propensities: Floats, predicted: Floats) -> Estimates:
    """By row: whether the policy picks the logged arm, and a model's rate for the policy's arm."""
    weights = matches / propensities
    effective = float(weights.sum() ** 2 / np.sum(weights**2))
    normalised = float(weights @ rewards / weights.sum())
    scores = (
        weights * rewards,
        normalised + weights * (rewards - normalised) / weights.mean(),
        predicted + weights * (rewards - predicted),
    )
    ips, snips, doubly_robust = (_with_interval(each, effective) for each in scores)
    return Estimates(ips, snips, doubly_robust, effective)


def _with_interval(scores: Floats, effective: float) -> Estimate:
    """The normal interval is too narrow where few heavy rows succeeded, so Wilson's is added."""
    mean, error = float(scores.mean()), float(scores.std()) / math.sqrt(len(scores))
    rate, spread = min(max(mean, 0), 1), Z**2 / effective
    centre = (rate + spread / 2) / (1 + spread)
    radius = math.sqrt(spread * rate * (1 - rate) + spread**2 / 4) / (1 + spread)
    low, high = min(mean - Z * error, centre - radius), max(mean + Z * error, centre + radius)
    return Estimate(mean, min(max(low, 0), mean), max(min(high, 1), mean))
