"""Finding one user whose taste has changed, by Page's CUSUM test on each well-known pair."""

import math

import numpy as np

from gbcore.compiled import Floats, Ints
from gbcore.pooled.arrays import Arrays

STEP = 0.8  # the change of log-odds that is looked for, up and down
ALARM = 10.0  # a log-likelihood ratio
MOST_SUSPECTS = 256
WELL_KNOWN = 10.0  # successes; smaller counts soon give way by themselves

USER, ARM, DIRECTION, EVIDENCE, WINS, LOSSES = range(6)


class UserChanges(Arrays):
    def __init__(self, arms: int) -> None:
        self.suspects = np.zeros((0, 6))

    def update(
        self, users: Ints, arms: Ints, rates: Floats, wins: Floats, losses: Floats, trust: Floats
    ) -> Floats:
        """Returns the rows of the pairs that changed, with their counts since."""
        suspects = {(row[USER], row[ARM], row[DIRECTION]): row for row in self.suspects.tolist()}
        for direction in (-1, 1):
            step = direction * STEP
            gains = trust * (wins * step - (wins + losses) * np.log1p(rates * math.expm1(step)))
            columns = (column.tolist() for column in (users, arms, gains, wins, losses))
            for user, arm, gain, won, lost in zip(*columns, strict=True):
                key = user, arm, direction
                if row := suspects.pop(key, None):
                    gain, won, lost = gain + row[EVIDENCE], won + row[WINS], lost + row[LOSSES]
                if gain > 0:
                    suspects[key] = [*key, gain, won, lost]
        rows = np.array(list(suspects.values())).reshape(-1, 6)
        if len(rows) > MOST_SUSPECTS:
            rows = rows[np.argsort(-rows[:, EVIDENCE], kind="stable")[:MOST_SUSPECTS]]
        changed: Floats = rows[rows[:, EVIDENCE] > ALARM]
        self.suspects = rows[~np.isin(rows[:, USER], changed[:, USER])] if len(changed) else rows
        return changed

    def keep_arms(self, positions: Ints) -> None:
        """`positions` has each arm's position from now on, or -1 to drop its suspects."""
        self.suspects[:, ARM] = positions[self.suspects[:, ARM].astype(np.int64)]
        self.suspects = self.suspects[self.suspects[:, ARM] >= 0]
