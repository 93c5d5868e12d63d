"""The strategy against a control arm, as an approximate confidence sequence.

Decisions are dealt into buckets, and all those of a sticky visitor into the same one. Buckets are
then independent however often visitors return, so their spread gives the variance. The boundary
is that of `value_lift`.
"""

from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats
from gbcore.insight.lift import CONFIDENCE, Interval
from gbcore.insight.value_lift import LEAST_VALUES, around

BUCKETS = 128


class ControlComparison(NamedTuple):
    strategy: float
    control: float
    difference: Interval | None  # None while there are too few successes to tell a variance


def compare_with_control(decisions: Floats, outcomes: Floats) -> ControlComparison | None:
    """Both go by [control share][strategy, control][bucket]. None until both groups have some."""
    both = decisions.sum(axis=2).all(axis=1)
    if not both.any():
        return None
    decisions, outcomes = decisions[both], outcomes[both]
    sizes = decisions.sum(axis=2)
    # Groups are compared within each share, or a change would mistake a good week for a good arm.
    weights = (sizes.prod(axis=1) / sizes.sum(axis=1))[:, None]
    weights = weights / weights.sum() / sizes
    strategy, control = (weights * outcomes.sum(axis=2)).sum(axis=0).tolist()
    residuals = outcomes - (outcomes.sum(axis=2) / sizes)[..., None] * decisions
    variances = ((weights[..., None] * residuals).sum(axis=0) ** 2).sum(axis=1)
    spreads = (weights**2 * sizes).sum(axis=0)
    # A small group that has not met a large value yet is no surer for it.
    of_one = (variances / spreads) @ sizes.sum(axis=0) / sizes.sum()
    variance = float(np.maximum(variances, of_one * spreads).sum())
    overall = outcomes.sum() / sizes.sum()
    equal_values = overall and overall**2 / (of_one + overall**2) / spreads.sum()
    if equal_values < LEAST_VALUES:
        return ControlComparison(strategy, control, None)
    # Where nearly everything succeeds, the spread seen so far may be none at all.
    variance = max(variance, (overall * spreads.sum()) ** 2 * LEAST_VALUES)
    interval = around(strategy - control, variance, equal_values, 1 - CONFIDENCE)
    return ControlComparison(strategy, control, interval)
