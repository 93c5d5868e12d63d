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

    ranks: Ints  # [row]: its place in time, from 1, or 0 for the history
    decisions: Floats  # [rank]
    cuts: Ints  # [period]: its last rank
    stages: Ints  # [period]
    of_rows: Ints
    sizes: Floats  # [period]: its rows, or 0 for the history

    @classmethod
    def of(cls, decisions: Floats) -> Self:
        order = np.argsort(decisions, kind="stable")
        live, ranks = order[np.count_nonzero(decisions < 0) :], np.zeros(len(order), np.int64)
        ranks[live] = np.arange(len(live)) + 1
        count = min(max(len(live) // FEWEST_ROWS, 1), MOST_PERIODS)
        starts = np.unique(count + 1 - np.rint(count ** np.linspace(0, 1, STAGES)))
        stages = np.searchsorted(starts, np.arange(count + 1), side="right")
        in_order = decisions[np.append(live[:1], live)] if len(live) else np.zeros(1)
        return cls._of_cuts(ranks, in_order, np.arange(count + 1) * len(live) // count, stages)

    @classmethod
    def _of_cuts(cls, ranks: Ints, decisions: Floats, cuts: Ints, stages: Ints) -> Self:
        sizes = np.diff(cuts, prepend=0)
        of_rows = np.append(0, np.repeat(np.arange(len(cuts)), sizes))[ranks]
        return cls(ranks, decisions, cuts, stages, of_rows, sizes.astype(np.float64))

    def finer_around(self, periods: Ints) -> Self:
        """Splits these periods and those before them. Arms that were shown on either side of a
        sudden change would otherwise seem to have been compared."""
        finer = [
            np.linspace(self.cuts[at - 1], self.cuts[at], pieces + 1).astype(np.int64)
            for at in np.union1d(periods, periods - 1).tolist()
            if (pieces := min(int(self.sizes[at]) // (FEWEST_ROWS // 2), FEWEST_ROWS))
        ]
        return self._with_cuts(*finer)

    def with_stages_after(self, ranks: Ints) -> Self:
        if not len(ranks := ranks[(ranks > 0) & (ranks < self.cuts[-1])]):
            return self
        finer = self._with_cuts(ranks)
        return finer.with_stages_at(np.searchsorted(finer.cuts, ranks) + 1)

    def _with_cuts(self, *more: Ints) -> Self:
        cuts = np.unique(np.concatenate([self.cuts, *more]))
        stages = self.stages[np.searchsorted(self.cuts, cuts)]
        return self._of_cuts(self.ranks, self.decisions, cuts, stages)

    def with_stages_at(self, periods: Ints) -> Self:
        starts = np.diff(self.stages, prepend=0)
        starts[periods] = 1
        return self._replace(stages=starts.cumsum())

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

    def log_likelihoods(self, offsets: Floats | float = 0.0) -> Floats:
        """Of each shift of the log-odds on the grid, beyond `offsets`."""
        pulls, wins, odds = (each[..., None] for each in self)
        shifts = GRID + np.asarray(offsets)[..., None]
        found: Floats = wins * shifts - pulls * np.log1p(odds * np.exp(shifts))
        return found

    def relative_log_likelihoods(self, arms: Ints) -> Floats:
        """The same for some arms, where a further shift of all arms together costs nothing."""
        sums = self.pulls, self.wins, self.pulls * self.odds / (1 + self.odds)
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
