"""All that imed-pooled knows beyond single pairs, as it stood when the journal was begun."""

import numpy as np

from gbcore.compiled import Floats, Mask
from gbcore.pooled.arrays import Arrays
from gbcore.pooled.borrowing import LOSSES, PRIOR, WINS
from gbcore.pooled.changes.change import Change
from gbcore.pooled.changes.reported_changes import ReportedChanges
from gbcore.pooled.changes.user_changes import UserChanges
from gbcore.pooled.new_arms import NewArms
from gbcore.pooled.slots import Slots

RECENT = 200.0  # the rate being won is that of about so many successes


class Model(Arrays):
    """A pair's wins and losses count `scales` times, so a whole arm is changed in one step."""

    by_arm = ("scales", "totals", "pulls", "probe_until", "levels", "log_kept")

    def __init__(self, arms: int) -> None:
        self.scales = np.ones((arms, 2))
        self.totals = np.zeros((arms, 2))  # of the pairs, unscaled, and a new arm's prior
        self.pulls = np.zeros(arms)  # as they were counted
        self.probe_until = np.zeros(arms)  # the arm is tried until it has had this many tries
        self.levels = np.zeros(arms)  # the sum of all corrections to its log-odds
        self.log_kept = np.zeros(arms)  # and of the logarithms of how much of its past was kept
        self.all_pulls = np.array(0.0)  # with those of retired arms
        self.recent = np.zeros(2)  # wins and losses of all arms
        self.unsure = np.array(0.0)  # how far the count of misses may have been out
        self.change = Change(arms)
        self.reported_changes = ReportedChanges(arms)
        self.slots = Slots(arms)
        self.new_arms = NewArms(arms)
        self.user_changes = UserChanges(arms)

    def rate(self) -> float:
        """The rate being won."""
        wins, losses = self.recent.tolist()
        return min((wins + 1) / (wins + max(losses, 0) + 2), 1 - 1e-12)

    def counts(self) -> tuple[Floats, Floats]:
        """Each arm's wins and losses today, never 0."""
        counts = np.maximum(self.totals * self.scales, 0)
        return counts[:, WINS] + PRIOR, counts[:, LOSSES] + PRIOR * (1 / self.rate() - 1)

    def add_recent(self, wins: float, losses: float) -> None:
        recent = self.recent + np.array([wins, losses])
        # Counting what was expected too lets the rate fall when successes stop.
        rate = self.rate()
        size = max(recent.min(), recent.sum() * min(rate, 1 - rate) / 2)
        self.recent = recent * RECENT / max(size, RECENT)

    def shift(self, log_odds: Floats) -> None:
        """Moves each arm's rates, and leaves its number of pulls."""
        wins, losses = self.counts()
        factors = np.exp(log_odds.clip(-20, 20))
        kept = (wins + losses) / (wins * factors + losses)
        self.scales[:, WINS] *= kept * factors
        self.scales[:, LOSSES] *= kept
        self.levels += log_odds.clip(-20, 20)

    def correct_exposure(self, log_rates: Floats) -> None:
        """Multiplies each arm's rate, since fewer or more of its misses were seen."""
        wins, losses = self.counts()
        factors = ((wins + losses) * np.exp(-log_rates) - wins) / losses
        factors = np.maximum(factors, np.exp(-2 * np.abs(log_rates)) / 2)
        self.scales[:, LOSSES] *= factors
        self.levels -= np.log(factors)

    def forget(self, kept: Floats) -> None:
        """Keeps this share of each arm's counts."""
        self.scales *= kept[:, None]
        self.log_kept += np.log(kept)

    def expect(self, untried: Mask) -> None:
        """Starts these arms from what earlier new arms were like."""
        wins, expected = self.new_arms.prior
        pulls = expected / self.rate()
        self.scales[untried] = 1
        self.totals[untried] = min(wins, 0.95 * pulls), max(pulls - wins, 0.05 * pulls)
