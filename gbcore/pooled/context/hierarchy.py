"""Splitting a feature's effects on the arms into what groups of arms share and what is their own.

One group is all arms, and each attribute of arms makes more. Every such *tier*, and the arms' own
parts, are normal with a variance, the *scale*, which is learnt for each term from a grid.
"""

import math
from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats, Ints, compiled, compiled_long

GRID = np.array([0, 0.002, 0.006, 0.018, 0.054, 0.16, 0.5, 1.5, 4.4, 13, 40])
CHANCES = np.array([0, 1, 1, 1, 1, 1, 0.6, 0.3, 0.15, 0.07, 0.03]) / 6.15  # if there is an effect
SHOWN = 5.0  # a Bayes factor's logarithm, from which an effect is reported and its attribute kept


class Solution(NamedTuple):
    means: Floats  # [feature][arm]
    variances: Floats  # with little of what all arms share, which does not change their order
    inherited: Floats  # the part of the mean that comes from the arm's attributes


def solve(precisions: Floats, scores: Floats, groups: Ints, scales: Floats) -> Solution:
    """The evidence on each effect is normal, with the mean `scores / precisions`.

    `groups[tier][arm]` is below the number of arms, or -1. `scales` ends with the arms' own.
    """
    found = np.empty((3, *precisions.shape))
    _solve(precisions, scores, groups, scales, found, np.empty((0, len(GRID), 2)))
    return Solution(*found)


def log_likelihoods(precisions: Floats, scores: Floats, groups: Ints, scales: Floats) -> Floats:
    """Of each scale of the grid, for each tier and the arms' own parts, given the other scales."""
    sums = np.zeros((len(scales), len(GRID), 2))
    sums[..., 1] = 1
    _solve(precisions, scores, groups, scales, np.empty((3, *precisions.shape)), sums)
    found: Floats = (sums[..., 0] - np.log(sums[..., 1])) / 2
    return found


def first_guess(no_effect: Floats) -> Floats:
    """The chance of each scale, where that of none is given."""
    return np.column_stack([no_effect, np.outer(1 - no_effect, CHANCES[1:])])


def evidence(log_likelihoods: Floats) -> Floats:
    """The logarithm of the Bayes factor for some effect."""
    tops = log_likelihoods[..., 1:].max(axis=-1, keepdims=True)
    found: Floats = np.log(np.exp(log_likelihoods[..., 1:] - tops) @ CHANCES[1:]) + tops[..., 0]
    return found


def posterior(log_likelihoods: Floats, chances: Floats) -> Floats:
    """Over the grid, which is the last axis."""
    scores = log_likelihoods + np.log(chances + 1e-300)
    weights: Floats = np.exp(scores - scores.max(-1, keepdims=True))
    weights /= weights.sum(-1, keepdims=True)
    return weights


def scales_of(weights: Floats) -> Floats:
    scales = (weights @ np.sqrt(GRID)) ** 2
    return np.where(scales < GRID[1] / 2, 0, scales)


@compiled
def _weigh(sums: Floats, tier: int, precision: float, score: float) -> None:
    for at in range(1, len(GRID)):
        widened = 1 + precision * GRID[at]
        sums[tier, at, 0] += score * score * GRID[at] / widened
        sums[tier, at, 1] *= widened
        if sums[tier, at, 1] > 1e200:  # one logarithm for many effects
            sums[tier, at, 0] -= math.log(sums[tier, at, 1])
            sums[tier, at, 1] = 1


@compiled_long
def _solve(
    precisions: Floats, scores: Floats, groups: Ints, scales: Floats, found: Floats, sums: Floats
) -> None:
    (features, arms), tiers, own_scale = precisions.shape, len(groups), scales[-1]
    effects, totals = np.zeros((tiers, arms)), np.zeros((tiers, arms))
    pulled, kept, prior = np.zeros(arms), np.zeros(arms), np.zeros(arms)
    rounds, weighs = 3 if tiers > 1 else 1, len(sums) > 0
    for feature in range(features):
        for arm in range(arms):
            kept[arm], prior[arm] = 1 / (1 + precisions[feature, arm] * own_scale), 0
            for tier in range(tiers):
                effects[tier, arm] = 0
        for turn in range(rounds):
            for tier in range(tiers):
                weighs_now = weighs and turn == rounds - 1
                if scales[tier] == 0 and not weighs_now:
                    continue
                for group in range(arms):
                    totals[tier, group] = pulled[group] = 0
                for arm in range(arms):
                    group, precision = groups[tier, arm], precisions[feature, arm]
                    if group >= 0:
                        prior[arm] -= effects[tier, group]
                        totals[tier, group] += kept[arm] * precision
                        pulled[group] += kept[arm] * (scores[feature, arm] - precision * prior[arm])
                for group in range(arms):
                    total = totals[tier, group]
                    if weighs_now and total > 0:
                        _weigh(sums, tier, total, pulled[group])
                    effects[tier, group] = pulled[group] * scales[tier] / (1 + total * scales[tier])
                for arm in range(arms):
                    if groups[tier, arm] >= 0:
                        prior[arm] += effects[tier, groups[tier, arm]]
        for arm in range(arms):
            precision, doubt, doubt_without = precisions[feature, arm], 0.0, 0.0
            for tier in range(tiers):
                if scales[tier] > 0 and groups[tier, arm] >= 0:
                    known = totals[tier, groups[tier, arm]] + 1 / scales[tier]
                    doubt += 1 / known if tier else min(1 / known, own_scale)
                    doubt_without += 1 / max(known - kept[arm] * precision, 1 / scales[tier])
            surprise = scores[feature, arm] - precision * prior[arm]
            found[0, feature, arm] = prior[arm] + own_scale * kept[arm] * surprise
            found[1, feature, arm] = kept[arm] * (own_scale + kept[arm] * doubt)
            found[2, feature, arm] = prior[arm] - effects[0, 0]
            if weighs and precision > 0:  # against what the other arms predict for it
                damped = 1 / (1 + precision * doubt_without)
                surprise *= (1 + precision * doubt_without * kept[arm]) * damped
                _weigh(sums, tiers, precision * damped, surprise)
