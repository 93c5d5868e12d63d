"""The window's rewards by the time of their decisions, so that a late click is no change."""

from typing import NamedTuple, Self

import numpy as np

from gbcore.compiled import Floats, Ints
from gbcore.pooled.change.walk import GRID

MOST_PERIODS, FEWEST_ROWS = 128, 16
STAGES = 20


class Periods(NamedTuple):
    """Period 0 holds imported history. Arms are followed in *stages*: runs of periods, which
    grow longer with their age."""

    of_rows: Ints
    sizes: Floats  # [period]: its rows, or 0 for the history
    ends: Floats  # [period]: the number of its last decision
    stages: Ints  # [period]

    @classmethod
    def of(cls, decisions: Floats) -> Self:
        order = np.argsort(decisions, kind="stable")
        live = order[np.count_nonzero(decisions < 0) :]
        count = min(max(len(live) // FEWEST_ROWS, 1), MOST_PERIODS)
        of_rows = np.zeros(len(decisions), np.int64)
        of_rows[live] = 1 + np.arange(len(live)) * count // max(len(live), 1)
        sizes = np.bincount(of_rows[live], None, count + 1)
        ends = np.append(0, decisions[live])[sizes.cumsum()]
        ends[0] = decisions[live[0]] if len(live) else 0
        starts = np.unique(count + 1 - np.rint(count ** np.linspace(0, 1, STAGES)))
        stages = np.searchsorted(starts, np.arange(count + 1), side="right")
        return cls(of_rows, sizes.astype(np.float64), ends, stages)

    def by_stage(self, by_period: Floats) -> Floats:
        return np.bincount(self.stages, by_period).astype(np.float64)


class Cells(NamedTuple):
    """Sums over groups of rewards, with the odds that were predicted for each group."""

    pulls: Floats
    wins: Floats
    odds: Floats

    @classmethod
    def of(
        cls, groups: Ints, shape: tuple[int, ...], wins: Floats, losses: Floats, rates: Floats
    ) -> Self:
        won, pulls, expected = (
            np.bincount(groups, each, np.prod(shape)).reshape(shape).astype(float, copy=False)
            for each in (wins, wins + losses, (wins + losses) * rates)
        )
        return cls._of_sums(pulls, won, expected)

    @classmethod
    def _of_sums(cls, pulls: Floats, wins: Floats, expected: Floats) -> Self:
        """A late click or a cancellation may have come without the miss that it takes back."""
        pulls = pulls.clip(0)
        rates = ((expected.clip(0) + 1e-30) / (pulls + 2e-30)).clip(1e-13, 1 - 1e-13)
        return cls(pulls, wins.clip(0, pulls), rates / (1 - rates))

    def shifted(self, log_odds: Floats) -> Self:
        return self._replace(odds=self.odds * np.exp(log_odds))

    def information(self) -> Floats:
        return self.pulls * self.odds / (1 + self.odds) ** 2

    def log_likelihoods(self) -> Floats:
        """Of each shift of the log-odds on the grid."""
        pulls, wins, odds = (each[..., None] for each in self)
        return wins * GRID - pulls * np.log1p(odds * np.exp(GRID))

    def relative_log_likelihoods(self, arms: Ints, paths: Floats) -> Floats:
        """The same for some arms, where a further shift of all arms together costs nothing.

        The cells go by arm and stage, and the other arms are taken to be on their `paths`.
        """
        odds = self.shifted(paths).odds
        sums = self.pulls, self.wins, self.pulls * odds / (1 + odds)
        others = self._of_sums(*(each.sum(axis=0) - each[arms] for each in sums))
        pulls, wins, odds = (each[arms, :, None] for each in self)
        their_pulls, their_wins, their_odds = (each[..., None] for each in others)
        odds, both = odds * np.exp(GRID), pulls + their_pulls + 1e-9
        won = (wins + their_wins).clip(1e-9 * both.clip(max=1), (1 - 1e-9) * both)
        # The likeliest common factor makes the expected wins add up, which is a quadratic.
        square = (both - won) * odds * their_odds
        linear = pulls * odds + their_pulls * their_odds - won * (odds + their_odds)
        root = np.sqrt(linear**2 + 4 * square * won) + np.abs(linear)
        factor = np.where(linear > 0, 2 * won / root, root / (2 * square))
        found: Floats = wins * GRID + won * np.log(factor) - pulls * np.log1p(odds * factor)
        found -= their_pulls * np.log1p(their_odds * factor)
        return found
