"""The strategy's mean value against the random holdout's, as an approximate confidence sequence.

Values have no upper bound, so no interval for their mean can be exact. This one is Robbins's normal
mixture with an estimated variance, which Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas call an
asymptotic confidence sequence. One enormous value widens it by more than it moves the estimate.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gbcore.insight.lift import BASELINE_RISK, DIFFERENCE_RISK, Comparison, Interval, ratio

# In equal values. Fewer than the first are too few to tell a variance; the second is where the
# mixture is centred, so that the interval is narrowest at about ten times as many.
LEAST_VALUES, MIXTURE_VALUES = 10, 20


class ValueTally(NamedTuple):
    """The decisions of one group at one holdout share, which is above 0 and below 1."""

    share: float
    held_out: bool
    decisions: int
    value: float
    squares: float


def around(estimate: float, variance: float, equal_values: float, risk: float) -> Interval:
    share = equal_values / MIXTURE_VALUES
    radius = math.sqrt(max(variance, 0) * (1 + 1 / share) * math.log((1 + share) / risk**2))
    return Interval(estimate, estimate - radius, estimate + radius)


def compare_values(tallies: Sequence[ValueTally]) -> Comparison | None:
    """None until the smaller group has had the decisions for enough values."""
    if len({tally.held_out for tally in tallies if tally.decisions}) < 2:
        return None
    shares, held_out, decisions, values, squares = np.array(tallies, np.float64).T
    if not squares.sum() > 0:
        return None
    weights = np.array([shares * (1 - held_out), (1 - shares) * held_out])
    weights /= (weights @ decisions)[:, None]
    means, spreads = weights @ values, weights**2 @ decisions
    overall, overall_square = values.sum() / decisions.sum(), squares.sum() / decisions.sum()
    # A small group that has not met a large value yet is no surer for it.
    variances = spreads * np.maximum(weights @ squares - means**2, overall_square - overall**2)
    equal_values = overall**2 / overall_square / spreads.sum()
    if equal_values < LEAST_VALUES:
        return None

    strategy, holdout = means.tolist()
    absolute = around(strategy - holdout, variances.sum(), equal_values, 2 * DIFFERENCE_RISK)
    baseline = around(holdout, variances[1], equal_values, 2 * BASELINE_RISK)
    baseline = baseline._replace(low=max(baseline.low, 0))
    return Comparison(strategy, holdout, absolute, ratio(absolute, baseline) if holdout else None)
