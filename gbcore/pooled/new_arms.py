"""What a new arm is expected to be like: as the last new arms were, beside the rate being won."""

import numpy as np
from scipy.special import gammaln

from gbcore.compiled import Floats, Ints
from gbcore.pooled.arrays import Arrays

REMEMBERED = 64
EARLY = 15.0  # an arm is new until it would have had this many successes at the rate being won
# A new arm's rate, over the rate being won, has a gamma distribution with one of these parameters.
RATIOS, SHAPES = (
    grid.reshape(-1, 1) for grid in np.meshgrid(np.geomspace(0.1, 3, 30), np.geomspace(0.5, 32, 7))
)
LOG_CHANCES = -(np.log(RATIOS[:, 0]) ** 2) / 2 - np.log(SHAPES[:, 0]) / 2


class NewArms(Arrays):
    by_arm = ("numbers",)

    def __init__(self, arms: int) -> None:
        self.numbers = np.full(arms, -np.inf)  # in the order of their first rewards
        self.early = np.zeros((0, 2))  # the last ones' successes, and those at the rate being won
        self.count = np.array(0.0)
        self.prior = np.zeros(2)  # as `early`, for an arm that is yet to come

    def update(self, first: Ints, seen: Ints, wins: Floats, expected: Floats) -> None:
        """`first` are the arms that had their first rewards in this block."""
        if len(first):
            self.numbers[first] = self.count + np.arange(len(first))
            self.count = self.count + len(first)
            self.early = np.vstack([self.early, np.zeros((len(first), 2))])[-REMEMBERED:]
        places = self.numbers[seen] - self.count + len(self.early)
        if not (remembered := places >= 0).any():
            return
        rows = places[remembered].astype(np.int64)
        added = np.column_stack([wins, expected])[remembered]
        if (young := self.early[rows, 1] < EARLY).any():
            self.early[rows[young]] += added[young]
            self._fit()

    def _fit(self) -> None:
        wins, expected = self.early.T
        rates = SHAPES / RATIOS
        fits = gammaln(SHAPES + wins) - gammaln(SHAPES) + SHAPES * np.log(rates)
        fits -= (SHAPES + wins) * np.log(rates + expected)
        scores = fits.sum(axis=1) + LOG_CHANCES
        weights = np.exp(scores - scores.max())
        weights /= weights.sum()
        mean = weights @ RATIOS[:, 0]
        variance = weights @ (RATIOS**2 * (1 + 1 / SHAPES))[:, 0] - mean**2
        self.prior = np.array([mean**2, mean]) / variance
