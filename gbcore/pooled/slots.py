"""Learning what each slot of a page takes from the log-odds, compared with the first."""

from bisect import bisect_right

import numpy as np

from gbcore.compiled import Floats, Ints
from gbcore.pooled.outcomes import rates_of

FIRST_SLOTS = [0, 1, 2, 3, 4, 5, 6, 8, 12, 18, 30, 60]  # of each group that is learnt as one
DEPTHS = np.log1p(FIRST_SLOTS)[1:]
PRIOR = np.linalg.inv(np.outer(DEPTHS, DEPTHS) + 0.3 * np.minimum.outer(DEPTHS, DEPTHS))


def group_of(slot: int) -> int:
    return bisect_right(FIRST_SLOTS, slot) - 1


class Slots:
    def __init__(self, decay: float) -> None:
        self.effects = np.append(0, -decay * DEPTHS)
        self.old_precision, self.old_score = PRIOR.copy(), PRIOR @ self.effects[1:]

    def fit(
        self, groups: Ints, arms: Ints, outcomes: Floats, log_odds: Floats, leaving: int
    ) -> Floats:
        """Only an arm that has stood in several slots shows how they differ, so each arm's own
        log-odds are free. Returns how far those moved, by row. `log_odds` are for the first slot.
        """
        shape = int(arms.max()) + 1, len(self.effects)
        cells, shifts = arms * shape[1] + groups, np.zeros(shape[0])

        def equations(rows: slice) -> tuple[Floats, Floats, Floats, Floats]:
            rates = rates_of(log_odds + shifts[arms] + self.effects[groups])
            expected = outcomes.sum(axis=0) * rates
            errors, curvatures = (
                np.bincount(cells[rows], each[rows], shape[0] * shape[1]).reshape(shape)
                for each in (outcomes[0] - expected, expected * (1 - rates))
            )
            curvatures = np.maximum(curvatures, np.abs(errors) / 2)
            own = curvatures.sum(axis=1) + 1
            steps, shares = (errors.sum(axis=1) - shifts) / own, curvatures[:, 1:] / own[:, None]
            precision = np.diag(curvatures[:, 1:].sum(axis=0)) - curvatures[:, 1:].T @ shares
            score = errors[:, 1:].sum(axis=0) - steps @ curvatures[:, 1:]
            return precision, score + precision @ self.effects[1:], steps, shares

        for _ in range(3):  # Newton's method
            precision, score, steps, shares = equations(slice(None))
            found = np.linalg.solve(precision + self.old_precision, score + self.old_score)
            step = (found - self.effects[1:]).clip(-1, 1)
            self.effects[1:] += step
            shifts += steps - shares @ step
        if leaving:  # pages are redesigned, so the old evidence stays about as strong as the new
            kept = 1 - leaving / len(arms)
            precision, score, _, _ = equations(slice(leaving))
            self.old_precision = kept * self.old_precision + (1 - kept) * PRIOR + precision
            self.old_score = kept * self.old_score + (1 - kept) * PRIOR @ self.effects[1:] + score
        moved: Floats = shifts[arms]
        return moved
