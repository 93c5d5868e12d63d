"""Learning how often each slot of a page is seen, compared with the first.

An arm's counts depend on what was believed of the slots in which it stood. `loadings` remembers how
much, so that the counts can be corrected when that belief is (Friedland's two-stage filter).
"""

from bisect import bisect_right

import numpy as np

from gbcore.compiled import Floats, Ints
from gbcore.pooled.arrays import Arrays

FIRST_SLOTS = [0, 1, 2, 3, 4, 5, 6, 8, 12, 18, 30, 60]  # of each group that is learnt as one
GROUPS = len(FIRST_SLOTS)
DEPTHS = np.log1p(FIRST_SLOTS)
# The first guess is too low on purpose. Arms in low slots then look good and climb, and only an
# arm that has stood in several slots shows how they differ.
GUESSED_DECAY = 2.0
COVARIANCE = np.outer(DEPTHS, DEPTHS) + 0.3 * np.minimum.outer(DEPTHS, DEPTHS)
RENEWAL = 1e-6  # of that covariance, for each success: pages are redesigned
SHARED_VARIANCE = 0.1  # of a whole block's log-rate, which says nothing about slots
STEPS = 6


def group_of(slot: int) -> int:
    return bisect_right(FIRST_SLOTS, slot) - 1


def miss_weights(seen: Floats, rates: Floats) -> Floats:
    """The chance that an arm which got no click was seen at all."""
    seen = np.minimum(seen, 0.5 + 0.5 / rates)  # a slot may be seen more often than the first
    weights: Floats = seen * (1 - rates) / (1 - seen * rates + 1e-300)
    return weights


class Slots(Arrays):
    by_arm = ("loadings",)

    def __init__(self, arms: int) -> None:
        self.log_seen = -GUESSED_DECAY * DEPTHS
        self.covariance = COVARIANCE.copy()
        self.loadings = np.zeros((arms, GROUPS))
        self.updates = np.array(0.0)

    def update(
        self, seen: Ints, expected: Floats, wins: Floats, known: Floats, variances: Floats
    ) -> tuple[Floats, Floats]:
        """Returns corrections of every arm's log-rate, before and after this block was counted.

        For the arms `seen`, `expected[arm][group]` is the successes if each slot were the first,
        `known` the successes counted before, and `variances` that of the log-rate.
        """
        # [arm][group][unknown]; the first slot's unknown stands for a movement of all rates.
        design = self.loadings[seen, None, :] + np.eye(GROUPS)
        design[..., 0] = 1
        covariance = self.covariance + RENEWAL * wins.sum() * COVARIANCE
        covariance[0, 0] = SHARED_VARIANCE
        prior = np.linalg.inv(covariance)
        expected = expected * np.exp(self.log_seen)
        errors, own = np.zeros(GROUPS), np.zeros(len(seen))
        for _ in range(STEPS):  # Newton's method on a Poisson likelihood
            means = expected * np.exp(design @ errors + own[:, None])
            own_curvature = means.sum(axis=1) + 1 / variances
            own_score = (wins - means).sum(axis=1) - own / variances
            crossed = np.einsum("ag,agu->au", means, design)
            precision = prior + np.einsum("ag,agu,agv->uv", means, design, design)
            precision -= crossed.T @ (crossed / own_curvature[:, None])
            score = np.einsum("ag,agu->u", wins - means, design) - prior @ errors
            step = np.linalg.solve(precision, score - crossed.T @ (own_score / own_curvature))
            own_step = (own_score - crossed @ step) / own_curvature
            shortened = 1 / max(np.abs(step).max(), np.abs(own_step).max(), 1)
            errors, own = errors + shortened * step, own + shortened * own_step
        covariance = np.linalg.inv(precision)
        self.covariance = (covariance + covariance.T) / 2
        self.covariance[0] = self.covariance[:, 0] = errors[0] = 0
        self.log_seen, self.updates = self.log_seen + errors, self.updates + 1
        before = self.loadings @ errors
        total = known + expected.sum(axis=1)
        self.loadings[seen] = (known[:, None] * self.loadings[seen] - expected) / total[:, None]
        return before, self.loadings @ errors
