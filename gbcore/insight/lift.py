"""The strategy's reward rate against the random holdout's, as a confidence sequence.

Each decision has two chances of success, `s` if the strategy chooses and `r` if the arm is drawn,
and both may drift. A coin with the holdout share `h` picks one. What is estimated is the average
of `s - r` over all decisions so far, each weighted by `h * (1 - h)`: at one share, equally.

Score a strategy's decision `h * (reward - centre)` and a held-out one `-(1 - h) * (reward -
centre)`. A score `x` then has the mean `m = h * (1 - h) * (s - r)`, and for any stake below 1 the
product of `(1 + stake * x) * exp(-stake * m)` is a supermartingale. So is a mixture over stakes
and centres, and Ville's inequality bounds the sum of `m` at all times. This is estimation by
betting (Waudby-Smith and Ramdas) with fixed stakes, for which totals are enough.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats

CONFIDENCE = 0.95
DIFFERENCE_RISK, BASELINE_RISK = 0.02, 0.005  # on each side; together 1 - CONFIDENCE
STAKES = 0.8 * 0.5 ** np.arange(18)  # each suits four times as many successes as the one before
STAKE_SHARES = 1 / (np.arange(len(STAKES)) + 3) ** 2
CENTRE_SHARES = {0.0: 0.6, 0.5: 0.3, 1.0: 0.1}  # the nearer to the rate, the less noise
NEWTON_STEPS = 8


class Tally(NamedTuple):
    """The decisions of one group at one holdout share, which is above 0 and below 1."""

    share: float
    held_out: bool
    decisions: int
    successes: int


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float


class Comparison(NamedTuple):
    strategy: float
    holdout: float
    absolute: Interval
    relative: Interval | None  # None while the holdout has no success; `high` may be infinite


def compare(tallies: Sequence[Tally]) -> Comparison | None:
    """None until both groups have a decision.

    >>> lift = compare([Tally(0.1, False, 9000, 2700), Tally(0.1, True, 1000, 200)])
    >>> [round(value, 2) for value in lift.absolute]
    [0.1, 0.04, 0.15]
    """
    if len({tally.held_out for tally in tallies if tally.decisions}) < 2:
        return None
    shares, held_out, decisions, successes = np.array(tallies, np.float64).T
    chosen, drawn = shares * (1 - held_out), (1 - shares) * held_out
    strategy, holdout = (
        float(successes @ weights / (decisions @ weights)) for weights in (chosen, drawn)
    )
    exposure = float(decisions @ (shares * (1 - shares)))

    def bounds(weights: Floats, offset: int, risk: float) -> tuple[float, float]:
        low, high = (
            sign * _least(sign * weights, sign * offset, decisions, successes, exposure, risk)
            for sign in (1, -1)
        )
        return low, high

    difference = strategy - holdout
    low, high = bounds(chosen - drawn, 0, DIFFERENCE_RISK)
    absolute = Interval(difference, max(min(low, difference), -1), min(max(high, difference), 1))
    if not holdout:
        return Comparison(strategy, holdout, absolute, None)
    low, high = bounds(drawn, 1, BASELINE_RISK)
    baseline = Interval(holdout, max(min(low, holdout), 0), min(max(high, holdout), 1))
    return Comparison(strategy, holdout, absolute, ratio(absolute, baseline))


def _least(
    weights: Floats, offset: int, decisions: Floats, successes: Floats, exposure: float, risk: float
) -> float:
    """A lower bound on `rate`, if scores should sum to `exposure * (rate - offset * centre)`."""
    stakes = STAKES[:, None]
    wealth = np.array([
        np.log1p(stakes * weights * (1 - centre)) @ successes
        + np.log1p(stakes * weights * -centre) @ (decisions - successes)
        + STAKES * exposure * offset * centre
        + np.log(share * STAKE_SHARES / STAKE_SHARES.sum())
        for centre, share in CENTRE_SHARES.items()
    ]) + math.log(risk)  # fmt: skip
    # The best single bet gives a bound, which Newton's method raises to that of the mixture.
    total = float((wealth / STAKES).max())
    for _ in range(NEWTON_STEPS):
        parts = np.exp(wealth - STAKES * total)
        total += math.log(parts.sum()) * float(parts.sum() / (parts * STAKES).sum())
    return total / exposure


def ratio(difference: Interval, baseline: Interval) -> Interval:
    def furthest(end: float, outwards: bool) -> float:
        if not outwards:
            return end / baseline.high
        return end / baseline.low if baseline.low else math.copysign(math.inf, end)

    return Interval(
        difference.estimate / baseline.estimate,
        max(furthest(difference.low, difference.low < 0), -1),
        furthest(difference.high, difference.high > 0),
    )
