"""Following the level, which moves all rates together, and each arm's own appeal.

Both take a random walk with rare jumps. All log-odds here are beside what the model predicts.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from gbcore.compiled import Floats, Ints, Records
from gbcore.pooled.change.periods import Cells, Periods
from gbcore.pooled.change.walk import GRID, Walks, follow
from gbcore.pooled.outcomes import rates_of
from gbcore.pooled.parameters import Parameters

SPEEDS = np.array([0, 1e-5, 8e-5, 5e-4, 3.5e-3])  # of drift: variances for a unit of information
MOST_FOLLOWED = 128  # the other arms have too few rewards to show a movement of their own


class Sample(NamedTuple):
    """The window's rewards."""

    periods: Periods
    arms: Ints
    wins: Floats
    losses: Floats
    log_odds: Floats  # as predicted


class Movement(NamedTuple):
    level: Floats  # [period]
    paths: Floats  # [arm][stage]
    falls: Floats  # [stage]: sudden and lasting ones of the favourites, which may mean new tastes
    variances: Floats  # [arm]: that its movement adds to where it is now
    steps: Floats  # [stage]: the variance of an arm's drift into it
    hazards: Floats  # [arm][stage]
    cells: Cells  # [arm][stage], at the level but without the paths
    totals: Cells  # [period], without the level but with the paths


class Tracker:
    """The level goes first and takes what it can. Arms that then disagree take theirs back."""

    def __init__(
        self, sample: Sample, arms: Records, overall: Records, first_row: int, given: Parameters
    ) -> None:
        self.sample, self.arms, self.now, self.given = sample, arms, overall[0], given
        self.periods = periods = sample.periods
        self.stages, self.sizes = periods.stages[periods.of_rows], periods.by_stage(periods.sizes)
        rate, pulls = self.now["rate"], max(sample.wins.sum() + sample.losses.sum(), 1e-9)
        self.unit = max(rate * (1 - rate), 1e-12) * pulls / len(self.stages)  # information a row
        self.ends = first_row + self.sizes.cumsum()
        self.new_share = 1 - (self.now["fitted"] - first_row) / len(self.stages)
        # The longer an arm has stayed as it is, the less likely it is to jump.
        calm, youth = self.ends - arms["changed_at"][:, None], given.youth / self.unit
        ages = np.where((calm > 0) & (calm < self.ends), calm + youth / 10, self.ends + youth)
        self.hazards = given.arm_hazard * self.sizes / ages

        self.paths = np.zeros(self.hazards.shape)
        self._follow_level()
        cells = self.cells
        shown = np.maximum(cells.information(), np.minimum(cells.wins, cells.pulls - cells.wins))
        self.followed = np.sort(np.argsort(-shown.sum(axis=1), kind="stable")[:MOST_FOLLOWED])
        theirs = arms[self.followed]
        self.anchors = (
            -old_information(theirs)[:, None] * (GRID + theirs["moved"][:, None]) ** 2 / 2
        )

    def movement(self, speed_evidence: Floats) -> Movement:
        """`speed_evidence` is what earlier windows said of each speed, and takes in this one."""
        likelihoods = self.cells.relative_log_likelihoods(self.followed, self.paths)
        speed = self._speed(likelihoods, speed_evidence)
        if self._find_movers(likelihoods, speed):
            self._follow_level()
        # A sudden fall that lasts may be the favourites' own, until other arms have shown it too.
        last_periods = np.bincount(self.periods.stages).cumsum() - 1
        falls = self.level_jumps * _lasting_falls(self.level[last_periods])
        self.hazards += self.given.suspicion * falls.clip(max=1)

        cells = Cells(*(each[self.followed] for each in self.cells))
        likelihoods = cells.log_likelihoods()
        found, variances = self._walk(likelihoods, speed), np.zeros(len(self.arms))
        self.paths[:, 0] = -self.arms["moved"]
        self.paths[self.followed] = found.means
        variances[self.followed] = found.variances[:, -1] - self._rest(likelihoods).variances[:, 0]

        own, traffic = _lasting_falls(found.means), np.roll(cells.pulls, 1, axis=1) + cells.pulls
        own *= (own < self.given.breakage) * found.jumps * traffic / (traffic.sum(axis=0) + 1e-9)
        falls = falls * (falls < self.given.breakage) + own.sum(axis=0)
        steps = speed * self.unit * self.sizes
        return Movement(
            self.level, self.paths, falls, variances, steps, self.hazards, self.cells, self.totals
        )

    def _cells(self, offsets: Floats, groups: Ints, shape: tuple[int, ...]) -> Cells:
        _, _, wins, losses, log_odds = self.sample
        return Cells.of(groups, shape, wins, losses, rates_of(log_odds + offsets))

    def _follow_level(self) -> None:
        periods, arms, given = self.periods, self.sample.arms, self.given
        self.totals = self._cells(
            self.paths[arms, self.stages], periods.of_rows, periods.sizes.shape
        )
        likelihoods, known = self.totals.log_likelihoods(), old_information(self.arms).sum()
        likelihoods[0] -= min(known, 100) * (GRID - self.now["start_level"]) ** 2 / 2
        speeds = SPEEDS[: len(SPEEDS) if given.level_hazard else 1]
        walks = follow(
            likelihoods[None],
            np.outer(speeds, periods.sizes * self.unit),
            given.level_hazard * periods.sizes / (self.ends[-1] + 1),
        )
        best = int((walks.evidence - 3 * (speeds > 0)).argmax())
        self.level, self.level_speed = walks.means[best], speeds[best]
        self.level_jumps = periods.by_stage(walks.jumps[best])
        groups = arms * len(self.sizes) + self.stages
        self.cells = self._cells(self.level[periods.of_rows], groups, self.paths.shape)

    def _walk(self, likelihoods: Floats, speed: float, suspicion: float = 0) -> Walks:
        theirs, likelihoods = self.arms[self.followed], likelihoods.copy()
        steps = np.tile(speed * self.unit * self.sizes, (len(theirs), 1))
        hazards = self.hazards[self.followed] + suspicion * self.level_jumps
        likelihoods[:, 0] += self.anchors
        steps[:, 1] += theirs["start_variance"]
        hazards[:, 1] += theirs["start_odds"]
        return follow(likelihoods, steps, hazards)

    def _rest(self, likelihoods: Floats) -> Walks:
        """As if no arm had moved."""
        return follow((likelihoods.sum(axis=1) + self.anchors)[:, None], np.zeros(1), np.zeros(1))

    def _speed(self, likelihoods: Floats, remembered: Floats) -> float:
        """Of the arms' drift. A level that drifts may be the favourites' own drift."""
        if not self.given.drift_chance:
            return 0.0
        walks = (self._walk(likelihoods, speed, self.given.suspicion) for speed in SPEEDS)
        evidence = np.array([each.evidence.sum() for each in walks])
        evidence -= evidence[0]
        remembered += self.new_share * (evidence - remembered / 3)  # of about three windows
        chances = np.append(
            1, np.where(SPEEDS[1:] <= self.level_speed, 0.5, self.given.drift_chance)
        )
        # Squared, so that a mere suspicion costs no exploring.
        weights = softmax(2 * (remembered + evidence / 2 + np.log(chances)))
        return float(weights @ np.sqrt(SPEEDS)) ** 2

    def _find_movers(self, likelihoods: Floats, speed: float) -> bool:
        """Comparisons made at the same time say who moved, whatever the level did.

        Two arms can explain the same comparisons. The one that leaves the level calmer moved.
        """
        level = self.periods.by_stage(self.level) / np.bincount(self.periods.stages)
        shares = self.cells.pulls[self.followed] / (self.cells.pulls.sum(axis=0) + 1e-9)
        level[0], shares[:, 0] = level[1], shares[:, 1]
        for _ in range(3):
            found = self._walk(likelihoods, speed, self.given.suspicion)
            left = level - shares * found.means
            calming = np.abs(np.diff(level)).sum() - np.abs(np.diff(left)).sum(axis=1)
            gains = found.evidence - self._rest(likelihoods).evidence + 4 * calming
            gains[self.paths[self.followed].any(axis=1)] = 0
            if not gains[best := int(gains.argmax())] > 2:
                break
            self.paths[self.followed[best]], level = found.means[best], left[best]
            likelihoods = self.cells.relative_log_likelihoods(self.followed, self.paths)
        return bool(self.paths.any())


def old_information(arms: Records) -> Floats:
    """In the counts from before the window, as they were before any was forgotten."""
    wins, losses = arms["old_wins"].clip(0), arms["old_losses"].clip(0)
    information: Floats = wins * losses / (wins + losses + 1e-300) / (1 - arms["forgotten"])
    return information


def _lasting_falls(paths: Floats) -> Floats:
    """By stage: from just before it to the highest that the path has been since just after it."""
    stages = np.arange(paths.shape[-1])
    highest = np.maximum.accumulate(paths[..., ::-1], axis=-1)[..., ::-1]
    before = np.maximum(paths[..., (stages - 2).clip(0)], paths[..., (stages - 1).clip(0)])
    falls: Floats = (before - highest[..., (stages + 1).clip(max=stages[-1])]).clip(0)
    return falls
