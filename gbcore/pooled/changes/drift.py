"""Slow change: Kalman filters for how far each arm's log-odds are from what its counts say.

Each filter assumes one speed of drift for all arms together, and one for each arm alone. Those
that have predicted best decide. Speeds are variances for each unit of information, which is about
one success, so that they mean the same at any click rate.
"""

import numpy as np

from gbcore.compiled import Floats
from gbcore.pooled.arrays import Arrays
from gbcore.pooled.changes.laplace import Belief

SHARED_SPEEDS, SHARED_CHANCES = [0, 3e-5, 4e-4, 5e-3], [0.7, 0.1, 0.1, 0.1]
OWN_SPEEDS, OWN_CHANCES = [0, 4e-6, 3e-5, 3e-4, 3e-3], [0.8, 0.05, 0.05, 0.05, 0.05]
SHARED_SPEED, OWN_SPEED = (grid.ravel() for grid in np.meshgrid(SHARED_SPEEDS, OWN_SPEEDS))
CHANCES = np.outer(OWN_CHANCES, SHARED_CHANCES).ravel()
FILTERS = len(CHANCES)
SPEED_HAZARD = 2e-5  # that the speeds themselves are drawn anew
SHARPNESS = 3  # weights are raised to this power, so that a mere suspicion costs no exploring
MOST_VARIANCE = 2.0


class Drift(Arrays):
    by_arm = ("means", "variances")

    def __init__(self, arms: int) -> None:
        self.means = np.zeros((arms, FILTERS))
        self.variances = np.zeros((arms, FILTERS))  # beyond what the arm's counts leave open
        self.shared_variances = np.zeros(FILTERS)
        self.weights = CHANCES.copy()

    def advance(self, information: float) -> None:
        """Lets time pass. A filter that is out of favour starts again from the others' belief."""
        inflow = SPEED_HAZARD * information * CHANCES
        renewed, belief = inflow / (self.weights + inflow), self.belief()
        self.means += renewed * (belief.means[:, None] - self.means)
        self.variances += renewed * (belief.variances[:, None] - self.variances)
        self.variances = np.minimum(self.variances + OWN_SPEED * information, MOST_VARIANCE)
        self.shared_variances += SHARED_SPEED * information
        self.weights = (self.weights + inflow) / (1 + inflow.sum())

    def reweigh(self, evidence: Floats) -> None:
        weights = self.weights * np.exp(evidence - evidence.max())
        self.weights = weights / weights.sum()

    def votes(self) -> Floats:
        powers = self.weights**SHARPNESS
        votes: Floats = powers / powers.sum()
        return votes

    def belief(self) -> Belief:
        """Of the filters together, and so without their axis."""
        votes = self.votes()
        return Belief(self.means @ votes, self.variances @ votes, self.shared_variances @ votes)
