"""Which movements of an arm's rate are worth telling the user. No decision depends on this."""

import numpy as np
from scipy.special import expit, logit

from gbcore.compiled import Floats, Mask
from gbcore.pooled.arrays import Arrays

NOTABLE, SLIGHT = np.log(2), 0.3  # in log-odds
WELL_KNOWN = 20.0  # successes; a rate that rested on fewer is corrected, and has not changed
SETTLING_BLOCKS = 20  # for so long, further movement belongs to the same change

TIME, BEFORE, AFTER = range(3)


class ReportedChanges(Arrays):
    by_arm = ("last", "own", "known", "settling")

    def __init__(self, arms: int) -> None:
        self.last = np.zeros((arms, 3))
        self.own = np.zeros(arms)  # its movement beside the other arms, since the last change
        self.known = np.zeros(arms)  # the most successes that the arm's counts have had
        self.settling = np.zeros(arms)  # blocks left

    def update(
        self, shifts: Floats, jumped: Mask, tried: Mask, wins: Floats, losses: Floats, now: int
    ) -> None:
        """The counts are those after the `shifts`."""
        self.own += shifts - np.median(np.append(shifts[tried], 0))
        self.known = np.maximum(self.known, wins)
        notable = (np.abs(self.own) > NOTABLE) & (self.known >= WELL_KNOWN)
        notable |= jumped & (np.abs(self.own) > SLIGHT)
        new, log_odds = notable & (self.settling == 0), np.log(wins / losses)
        self.settling[new] = SETTLING_BLOCKS
        # A much smaller step the same way goes on from the last change, and does not hide it.
        before, after = logit(self.last[:, BEFORE:].clip(1e-12, 1 - 1e-12)).T
        new &= (after - before) * self.own < 2 * self.own**2
        self.last[new, TIME], self.last[new, BEFORE] = now, expit(log_odds - self.own)[new]
        settling = self.settling > 0
        self.last[settling, AFTER] = expit(log_odds[settling])
        undone = np.abs(log_odds - logit(self.last[:, BEFORE])) < SLIGHT
        self.last[settling & undone] = self.settling[settling & undone] = 0
        self.own[settling | ~tried] = 0
        self.settling = np.maximum(self.settling - 1, 0)
