"""Following the level, which moves all rates together, and each arm's own appeal.

Both take a random walk with rare jumps. All log-odds here are beside what the model predicts.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from gbcore.compiled import Floats, Ints, Records
from gbcore.pooled.change.periods import Cells, Periods
from gbcore.pooled.change.walk import GRID, Walks, follow
from gbcore.pooled.outcomes import rates_of
from gbcore.pooled.parameters import Parameters

SPEEDS = np.array([0, 1e-5, 8e-5, 5e-4, 3.5e-3])  # of drift: variances for a unit of information
MOST_FOLLOWED = 128  # the other arms have too few rewards to show a movement of their own
MOST_SUSPECTS, MOST_CUTS = 3, 8


class Sample(NamedTuple):
    """The window's rewards."""

    periods: Periods
    arms: Ints
    wins: Floats
    losses: Floats
    log_odds: Floats  # as predicted


class Movement(NamedTuple):
    periods: Periods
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
        self.arms, self.now, self.given = arms, overall[0], given
        # The grid is finest at 0, and a jump most likely ends there. So 0 is the arm's centre.
        self.sample = sample._replace(log_odds=sample.log_odds + arms["centre"][sample.arms])
        # A change that has been found must not be lost in a stage as that grows longer.
        known = np.sort(arms["changed_at"])[-MOST_CUTS:].astype(np.int64) - 1 - first_row
        self.periods, rows = sample.periods.with_stages_after(known), len(sample.arms)
        rate, pulls = self.now["rate"], max(sample.wins.sum() + sample.losses.sum(), 1e-9)
        self.unit = max(rate * (1 - rate), 1e-12) * pulls / rows  # information a row
        self.new_share, self.age = 1 - (self.now["fitted"] - first_row) / rows, first_row + rows
        self._follow_level(0.0)
        if len(steps := self._sudden_steps()) and self.periods.sizes.any():
            self.periods = self.periods.finer_around(steps)
            self._follow_level(0.0)
        # If such a step was an arm's, that arm must be able to take it just then.
        self.periods = periods = self.periods.with_stages_at(self._sudden_steps())
        self.stages, self.sizes = periods.stages[periods.of_rows], periods.by_stage(periods.sizes)
        # The longer an arm has stayed as it is, the less likely it is to jump.
        ends, youth = first_row + self.sizes.cumsum(), given.youth / self.unit
        calm = ends - arms["changed_at"][:, None]
        ages = np.where((calm > 0) & (calm < ends), calm + youth / 10, ends + youth)
        self.hazards = (
            given.arm_hazard * self.sizes / ages * (len(arms) > 1)
        )  # alone, it is the level
        self.paths = np.zeros(self.hazards.shape)
        self.cells = cells = self._cells_by_arm()
        shown = np.maximum(cells.information(), np.minimum(cells.wins, cells.pulls - cells.wins))
        self.followed = np.sort(np.argsort(-shown.sum(axis=1), kind="stable")[:MOST_FOLLOWED])
        theirs = arms[self.followed]
        self.anchors = (
            -old_information(theirs)[:, None]
            * (GRID + (theirs["moved"] + theirs["centre"])[:, None]) ** 2
            / 2
        )

    def movement(self, speed_evidence: Floats) -> Movement:
        """`speed_evidence` is what earlier windows said of each speed, and takes in this one."""
        speed = self._speed(speed_evidence)
        for _ in range(2):
            if np.ptp(self.level.means) < 0.2 or not self._find_mover(speed):
                break
            self._follow_level(self.paths[self.sample.arms, self.stages])
            self.cells = self._cells_by_arm()
        # A sudden fall that lasts may be the favourites' own, until other arms have shown it too.
        last_periods = np.bincount(self.periods.stages).cumsum() - 1
        lasting, deepest = _falls(self.level.means[last_periods])
        falls = self.periods.by_stage(self.level.jumps) * lasting
        self.hazards += self.given.suspicion * falls.clip(max=1)
        falls *= deepest < self.given.breakage

        cells = Cells(*(each[self.followed] for each in self.cells))
        likelihoods = cells.log_likelihoods()
        found, variances = self._walk(likelihoods, speed), np.zeros(len(self.arms))
        paths, centres = np.zeros(self.paths.shape), self.arms["centre"][:, None]
        paths[:, 0], paths[self.followed] = (
            -self.arms["moved"],
            found.means + centres[self.followed],
        )
        variances[self.followed] = found.variances[:, -1] - self._rest(likelihoods).variances[:, 0]

        (own, deepest), traffic = _falls(found.means), np.roll(cells.pulls, 1, 1) + cells.pulls
        own *= (
            (deepest < self.given.breakage) * found.jumps * traffic / (traffic.sum(axis=0) + 1e-9)
        )
        falls, steps = falls + own.sum(axis=0), speed * self.unit * self.sizes
        cells = self.cells.shifted(-centres)
        return Movement(
            self.periods,
            self.level.means,
            paths,
            falls,
            variances,
            steps,
            self.hazards,
            cells,
            self.totals,
        )

    def _cells(self, offsets: Floats | float, groups: Ints, shape: tuple[int, ...]) -> Cells:
        _, _, wins, losses, log_odds = self.sample
        return Cells.of(groups, shape, wins, losses, rates_of(log_odds + offsets))

    def _sudden_steps(self) -> Ints:
        """The periods into which the level takes its largest."""
        steps = np.abs(np.diff(self.level.means))
        largest = np.argsort(-steps, kind="stable")[:MOST_CUTS]
        return largest[steps[largest] > self.given.tolerance] + 1

    def _cells_by_arm(self) -> Cells:
        groups = self.sample.arms * len(self.sizes) + self.stages
        return self._cells(self.level.means[self.periods.of_rows], groups, self.paths.shape)

    def _follow_level(self, offsets: Floats | float) -> None:
        self.totals = self._cells(offsets, self.periods.of_rows, self.periods.sizes.shape)
        self.level, self.level_speed = self._level_walk(self.totals.log_likelihoods())

    def _level_walk(self, likelihoods: Floats) -> tuple[Walks, float]:
        """At its likeliest speed."""
        sizes, hazard = self.periods.sizes, self.given.level_hazard
        likelihoods, known = likelihoods.copy(), min(old_information(self.arms).sum(), 100)
        likelihoods[0] -= known * (GRID - self.now["start_level"]) ** 2 / 2
        speeds = SPEEDS[: len(SPEEDS) if hazard else 1]
        steps, hazards = np.outer(speeds, sizes * self.unit), hazard * sizes / self.age
        walks = follow(likelihoods[None], steps, hazards)
        walks.evidence[1:] -= 3  # most levels do not drift
        best = int(walks.evidence.argmax())
        return Walks(*(each[best] for each in walks)), speeds[best]

    def _walk(self, likelihoods: Floats, speed: float, among: Any = slice(None)) -> Walks:
        """Of the followed arms, or of some `among` them."""
        arms, likelihoods = self.followed[among], likelihoods.copy()
        steps, hazards = np.tile(speed * self.unit * self.sizes, (len(arms), 1)), self.hazards[arms]
        likelihoods[:, 0] += self.anchors[among]
        steps[:, 1] += self.arms["start_variance"][arms]
        hazards[:, 1] += self.arms["start_odds"][arms]
        return follow(likelihoods, steps, hazards)

    def _rest(self, likelihoods: Floats) -> Walks:
        """As if no arm had moved."""
        return follow((likelihoods.sum(axis=1) + self.anchors)[:, None], np.zeros(1), np.zeros(1))

    def _speed(self, remembered: Floats) -> float:
        """Of the arms' drift, by comparisons made at the same time, whatever the level did."""
        if not self.given.drift_chance:
            return 0.0
        likelihoods = self.cells.relative_log_likelihoods(self.followed)
        evidence = np.array([self._walk(likelihoods, speed).evidence.sum() for speed in SPEEDS])
        evidence -= evidence[0]
        remembered += self.new_share * (evidence - remembered / 3)  # of about three windows
        # A level that drifts may be the favourite's own drift.
        chances = np.where(self.level_speed == SPEEDS, 2, self.given.drift_chance)
        chances[0] = 1
        # Squared, so that a mere suspicion costs no exploring.
        weights = softmax(2 * (remembered + evidence / 2 + np.log(chances)))
        return float(weights @ np.sqrt(SPEEDS)) ** 2

    def _find_mover(self, speed: float) -> bool:
        """A busy arm drags the level along. So each is tried against the level that the others
        show, and the one whose own movement explains most gets its path."""
        periods, cells, arms = self.periods, self.cells, self.sample.arms
        busy = np.argsort(-cells.pulls[self.followed].sum(axis=1), kind="stable")[:MOST_SUSPECTS]
        places = np.full(len(self.arms), len(busy))
        places[self.followed[busy]] = np.arange(len(busy))
        groups, shape = (
            places[arms] * len(periods.sizes) + periods.of_rows,
            (len(busy) + 1, len(periods.sizes)),
        )
        by_period = self._cells(self.paths[arms, self.stages], groups, shape)
        likelihoods = by_period.log_likelihoods()
        best, path = self._level_walk(likelihoods.sum(axis=0))[0].evidence, None
        for place, arm in enumerate(self.followed[busy].tolist()):
            if self.paths[arm].any():
                continue
            level, _ = self._level_walk(likelihoods.sum(axis=0) - likelihoods[place])
            own = Cells(*(each[place] for each in by_period)).log_likelihoods(level.means)
            by_stage = np.add.reduceat(own, np.flatnonzero(np.diff(periods.stages, prepend=-1)))
            found = self._walk(by_stage[None], speed, busy[[place]])
            if (evidence := level.evidence + found.evidence[0]) > best:
                best, path = evidence, (arm, found.means[0])
        if path:
            self.paths[path[0]] = path[1]
        return bool(path)


def old_information(arms: Records) -> Floats:
    """In the counts from before the window, as they were before any was forgotten."""
    wins, losses = arms["old_wins"].clip(0), arms["old_losses"].clip(0)
    information: Floats = wins * losses / (wins + losses + 1e-300) / (1 - arms["forgotten"])
    return information


def _falls(paths: Floats) -> tuple[Floats, Floats]:
    """From just before each stage: to the highest point since just after it, and to the lowest."""
    stages = np.arange(paths.shape[-1])
    before = np.maximum(paths[..., (stages - 2).clip(0)], paths[..., (stages - 1).clip(0)])
    highest, lowest = (
        each.accumulate(paths[..., ::-1], axis=-1)[..., ::-1] for each in (np.maximum, np.minimum)
    )
    return (before - highest[..., (stages + 1).clip(max=stages[-1])]).clip(0), before - lowest
