"""A random walk with rare jumps, followed exactly on a grid of log-odds."""

import math
from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats, compiled_inline, compiled_long

GRID = 0.45 * np.sinh(np.linspace(-4.1, 4.1, 55))  # fine near 0, and out to 13
WIDTHS = np.gradient(GRID)
LANDING = WIDTHS / (0.7**2 + GRID**2)  # a jump ends anywhere, by Cauchy's distribution
LANDING /= LANDING.sum()


class Walks(NamedTuple):
    """By walk, given all of its periods."""

    evidence: Floats  # the logarithm of the marginal likelihood
    means: Floats  # [walk][period]
    variances: Floats  # in which a far end counts as a near one, or unlikely jumps would fill it
    jumps: Floats  # the chance of a jump into that period


def follow(log_likelihoods: Floats, steps: Floats, hazards: Floats) -> Walks:
    """`log_likelihoods` go `[walk][period][grid]`.

    Into each period but the first, a walk takes a step of that variance, or jumps by that chance.
    """
    tops = log_likelihoods.max(axis=2, keepdims=True)
    shape = np.broadcast_shapes(tops.shape[:2], steps.shape)
    likelihoods = np.exp(np.maximum(log_likelihoods - tops, -200)) + np.zeros((*shape, 1))
    found, evidence = np.zeros((3, *shape)), tops.sum(axis=(1, 2)) + np.zeros(shape[0])
    steps, hazards = steps + found[0], np.minimum(hazards, 0.5) + found[0]
    _forward_backward(likelihoods, steps, hazards, evidence, found)
    return Walks(evidence, *found)


@compiled_inline
def _diffuse(masses: Floats, variance: float, work: Floats) -> None:
    """One implicit step of the heat equation, by Thomas's algorithm."""
    if variance <= 0:
        return
    last, below = len(GRID) - 1, 0.0
    for at in range(last + 1):
        above = variance / (2 * (GRID[at + 1] - GRID[at])) if at < last else 0.0
        pivot = 1 / (WIDTHS[at] + above + below * (1 - work[at - 1] * (at > 0)))
        masses[at] = (masses[at] + below * masses[at - 1]) * pivot
        work[at] = above * pivot
        below = above
    for at in range(last - 1, -1, -1):
        masses[at] += work[at] * masses[at + 1]
    for at in range(last + 1):
        masses[at] *= WIDTHS[at]


@compiled_long
def _forward_backward(
    likelihoods: Floats, steps: Floats, hazards: Floats, evidence: Floats, found: Floats
) -> None:
    walks, periods, size = likelihoods.shape
    forward, totals = np.empty((periods, size)), np.empty(periods)
    carried, work = np.empty(size), np.zeros(size)
    for walk in range(walks):
        for period in range(periods):
            hazard, total = hazards[walk, period] if period else 1.0, 1e-300
            _diffuse(carried, steps[walk, period] if period else 0.0, work)
            for at in range(size):
                stayed = (1 - hazard) * carried[at] if period else 0.0
                carried[at] = (stayed + hazard * LANDING[at]) * likelihoods[walk, period, at]
                total += carried[at]
            for at in range(size):
                forward[period, at] = carried[at] = carried[at] / total
            totals[period] = total
            evidence[walk] += math.log(total)
        carried[:] = 1.0
        for period in range(periods - 1, -1, -1):
            hazard, mass, mean, square, landed = hazards[walk, period], 1e-300, 0.0, 0.0, 0.0
            for at in range(size):
                work[at] = forward[period, at] * carried[at]
                mass, mean = mass + work[at], mean + work[at] * GRID[at]
                carried[at] *= likelihoods[walk, period, at] / totals[period]
                landed += hazard * LANDING[at] * carried[at]
                carried[at] *= WIDTHS[at]
            for at in range(size):
                square += work[at] * min((GRID[at] - mean / mass) ** 2, 0.5)
            found[0, walk, period], found[1, walk, period] = mean / mass, square / mass
            found[2, walk, period] = landed if period else 0.0
            _diffuse(carried, steps[walk, period], work)
            for at in range(size):
                carried[at] = min((1 - hazard) * carried[at] / WIDTHS[at] + landed, 1e250)
