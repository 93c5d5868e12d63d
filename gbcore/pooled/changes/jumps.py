"""Sudden change: the odds that a jump has happened lately, and how large it would have been.

Four kinds of jump concern one arm. In the other two, all rates move together, or all are drawn
anew. For each kind, the jumps at all past times are merged into one normal belief.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gbcore.compiled import Floats
from gbcore.pooled.arrays import Arrays
from gbcore.pooled.changes.laplace import Belief

BREAKS, FALLS, RISES, SOARS, TOGETHER, ANEW = range(6)
KINDS = 6
ALONE, ALL_ARMS = slice(TOGETHER), slice(TOGETHER, KINDS)
DOWNWARDS, UPWARDS = slice(RISES), slice(RISES, TOGETHER)
SIZES = np.array([-3.5, -1.0, 0.6, 1.8, 0, 0])  # in log-odds; upwards, from the rate being won
VARIANCES = np.array([1.5, 0.2, 0.1, 0.5, 0, 0.25])
SHARED_VARIANCES = np.array([1.5, 0.1])
HAZARDS = np.array([0.002, 0.005, 0.008, 0.002, 0.03, 0.03])  # while the information grows e-fold
LEAST_SIZE = 0.4  # or a jump that did not happen would shrink to nothing, and never be refuted
IMPOSSIBLE = -50.0


class Chances(NamedTuple):
    alone: Floats  # [arm][kind]
    all_arms: Floats  # [kind]


class Jumps(Arrays):
    by_arm = ("means", "variances", "log_odds")

    def __init__(self, arms: int) -> None:
        self.means = np.zeros((arms, KINDS))
        self.variances = np.zeros((arms, KINDS))  # beyond what the arm's counts leave open
        self.shared_variances = SHARED_VARIANCES.copy()
        self.log_odds = np.full((arms, TOGETHER), IMPOSSIBLE)
        self.all_log_odds = np.full(KINDS - TOGETHER, IMPOSSIBLE)

    def advance(self, exposure: float, steady: Belief, gaps: Floats, typical_gap: float) -> None:
        """Adds the chance of a jump just now. `gaps` are log-odds below the rate being won."""
        means = steady.means[:, None] + SIZES
        means[:, UPWARDS] += np.maximum(gaps, 0)[:, None]
        means[:, ANEW] += gaps - typical_gap
        hazards = np.log(HAZARDS * exposure)
        self.log_odds = np.logaddexp(self.log_odds, hazards[ALONE])
        self.all_log_odds = np.logaddexp(self.all_log_odds, hazards[ALL_ARMS])
        new = np.empty(means.shape)
        new[:, ALONE] = np.exp(hazards[ALONE] - self.log_odds)
        new[:, ALL_ARMS] = all_new = np.exp(hazards[ALL_ARMS] - self.all_log_odds)
        level = steady.means[:, None]
        self.means[:, DOWNWARDS] = np.minimum(self.means[:, DOWNWARDS], level - LEAST_SIZE)
        self.means[:, UPWARDS] = np.maximum(self.means[:, UPWARDS], level + LEAST_SIZE)
        apart = means - self.means
        self.means += new * apart
        variances = steady.variances[:, None] + VARIANCES + (1 - new) * apart**2
        self.variances += new * (variances - self.variances)
        self.shared_variances += all_new * (SHARED_VARIANCES - self.shared_variances)

    def chances(self) -> Chances:
        by_arm = np.logaddexp(0, np.logaddexp.reduce(self.log_odds, axis=1))
        separately = by_arm.sum()
        total = np.logaddexp(separately, np.logaddexp.reduce(self.all_log_odds))
        alone = np.exp(self.log_odds - by_arm[:, None] + (separately - total))
        return Chances(alone, np.exp(self.all_log_odds - total))

    def chance_of_leading(self, alone: Floats, gaps: Floats) -> Floats:
        """That an arm has risen past the rate being won."""
        deviations = np.sqrt(self.variances[:, UPWARDS] + 1e-9)
        past = ndtr((self.means[:, UPWARDS] - gaps[:, None]) / deviations)
        chances: Floats = (alone[:, UPWARDS] * past).sum(axis=1)
        return chances
