"""Intervals for a rate that hold whenever they are looked at, and however the pulls were chosen.

Robbins's (1970) mixture: a rate is ruled out once the rewards are `1 / risk` times as likely under
Jeffreys's prior as under that rate. By Ville's inequality the true rate ever is with chance `risk`.
"""

import math

import numpy as np
from scipy.special import betaln, entr

from gbcore.compiled import Floats, Ints
from gbcore.counts import PULLS, SUCCESSES

NEWTON_STEPS = 6
RISK = 0.05


def intervals(counts: Ints, risk: float = RISK) -> tuple[Floats, Floats]:
    """Lower and upper ends, for any slice of a table that keeps its last axis.

    >>> np.round(intervals(np.array([[0, 0, 0], [100, 30, 0]])), 2).T.tolist()
    [[0.0, 1.0], [0.17, 0.46]]
    """
    tried = counts[..., PULLS] > 0
    pulls, wins = counts[..., PULLS][tried], counts[..., SUCCESSES][tried]
    won, lost = wins / pulls, (pulls - wins) / pulls
    entropy = entr(won) + entr(lost)
    # How much better the observed rate fits than the prior does; about half the log of the pulls.
    hindsight = math.log(math.pi) - betaln(wins + 0.5, pulls - wins + 0.5) - pulls * entropy
    hindsight = np.clip(hindsight, 0, np.log(4.0 * pulls) / 2)  # rounding ruins it for huge counts
    radius = (hindsight - math.log(risk)) / pulls
    low, high = np.zeros(tried.shape), np.ones(tried.shape)
    low[tried] = np.minimum(1 - _highest(lost, entropy, radius), won)
    high[tried] = np.maximum(_highest(won, entropy, radius), won)
    return low, high


def _highest(means: Floats, entropy: Floats, radius: Floats) -> Floats:
    """The largest `q` with `kl(mean, q) <= radius`.

    Newton's method on `-log(1 - q)`, in which the divergence is convex. It starts above the
    answer and stays there, so stopping early only widens an interval.
    """
    highest = np.ones(len(means))
    room = means < 1
    means, entropy, radius = means[room], entropy[room], radius[room]
    rest = 1 - means
    step = np.minimum(radius + np.sqrt(radius * (radius + 2 * means)), np.sqrt(2 * radius * rest))
    with np.errstate(divide="ignore"):
        depth = np.minimum((entropy + radius) / rest, -np.log1p(-np.minimum(means + step, 1)))
    for _ in range(NEWTON_STEPS):
        rate = -np.expm1(-depth)
        excess = rest * depth - means * np.log(rate) - entropy - radius
        depth -= np.maximum(excess, 0) * rate / (rate - means)
    highest[room] = -np.expm1(-depth)
    return highest
