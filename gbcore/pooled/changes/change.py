"""Weighing drift against jumps after each block of rewards, and saying what to do to the counts."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, rel_entr

from gbcore.compiled import Floats, Ints, Mask
from gbcore.pooled.arrays import Arrays
from gbcore.pooled.changes.drift import FILTERS, OWN_SPEED, Drift
from gbcore.pooled.changes.jumps import (
    ALL_ARMS,
    ALONE,
    ANEW,
    IMPOSSIBLE,
    KINDS,
    RISES,
    SIZES,
    TOGETHER,
    Chances,
    Jumps,
)
from gbcore.pooled.changes.laplace import Belief, Outcomes, posterior, shared_by_the_others

# The longer there has been no jump, the rarer one is expected, within this much information.
LEAST_QUIET, MOST_QUIET = 200.0, 50_000.0
CERTAIN = 0.95
MOST_UNDECIDED = 20  # blocks in which some jump is certain, but not of which kind
KEPT_ALONE, KEPT_ANEW = 10.0, 3.0  # information that an arm's counts keep after a jump
PROBE_CHANCE = 0.0023  # a neglected arm is tried while it is this likely to have become the best

# Columns of the one problem that is solved: drift, jumps, no jump of one arm, and the bare counts.
DRIFTS, JUMPS = slice(FILTERS), slice(FILTERS, FILTERS + KINDS)
JUMPS_ALONE, JUMPS_OF_ALL = slice(FILTERS, FILTERS + TOGETHER), slice(FILTERS + TOGETHER, -2)
STEADY, COUNTS = -2, -1


class Arms(NamedTuple):
    """What the counts said of every arm before the block."""

    gaps: Floats  # log-odds below the rate being won
    variances: Floats
    tried: Mask


class Verdict(NamedTuple):
    shifts: Floats  # to add to each arm's log-odds
    information: Floats  # the most that each arm's counts should keep
    jumped: Mask  # the arms that have certainly moved by themselves


class Change(Arrays):
    by_arm = ("variances",)

    def __init__(self, arms: int) -> None:
        self.drift, self.jumps = Drift(arms), Jumps(arms)
        self.variances = np.zeros(arms)  # of each arm's log-odds, beyond what its counts leave open
        self.quiet = np.array(LEAST_QUIET)  # information for each jump
        self.jumps_seen = np.array(1.0)
        self.undecided = np.array(0.0)

    def update(self, arms: Arms, seen: Ints, outcomes: Outcomes, information: float) -> Verdict:
        """`outcomes` are those of the arms `seen`. The counts have already taken them in."""
        drift, jumps = self.drift, self.jumps
        drift.advance(information)
        steady = drift.belief()
        jumps.variances += information * (OWN_SPEED @ drift.votes())
        exposure = information * float(self.jumps_seen / self.quiet)
        jumps.advance(exposure, steady, arms.gaps, float(arms.gaps[arms.tried].mean()))
        self._age(information)
        counted = self._weigh(arms, seen, outcomes, steady)
        jumps.log_odds[~arms.tried] = IMPOSSIBLE
        verdict = self._verdict(counted)
        drift.means -= verdict.shifts[:, None]
        jumps.means -= verdict.shifts[:, None]
        for untried in (drift.means, drift.variances, jumps.means, self.variances):
            untried[~arms.tried] = 0
        return verdict

    def probes(self, log_odds: Floats, gaps: Floats, reluctance: float) -> Floats:
        """How many pulls would show that each arm has not become the best."""
        chances = self.jumps.chance_of_leading(self.jumps.chances().alone, gaps)
        surprise = np.log(chances / (PROBE_CHANCE * reluctance) + 1e-300)
        now, risen = expit(log_odds), expit(log_odds + np.maximum(gaps, 0) + SIZES[RISES])
        divergences = rel_entr(now, risen) + rel_entr(1 - now, 1 - risen)
        return np.where(surprise > 0, (surprise + 0.5) / (divergences + 1e-12), 0)

    def _age(self, information: float) -> None:
        quiet = self.quiet + information
        kept = min(MOST_QUIET / quiet, 1.0)
        self.quiet, self.jumps_seen = quiet * kept, 1 + (self.jumps_seen - 1) * kept

    def _weigh(self, arms: Arms, seen: Ints, outcomes: Outcomes, steady: Belief) -> Floats:
        """Updates every hypothesis. Returns the variances that the counts now leave open."""
        drift, jumps = self.drift, self.jumps
        means, variances = np.zeros((2, len(seen), FILTERS + KINDS + 2))
        shared_variances = np.zeros(FILTERS + KINDS + 2)
        means[:, DRIFTS], variances[:, DRIFTS] = drift.means[seen], drift.variances[seen]
        means[:, JUMPS], variances[:, JUMPS] = jumps.means[seen], jumps.variances[seen]
        means[:, STEADY], variances[:, STEADY] = steady.means[seen], steady.variances[seen]
        shared_variances[DRIFTS] = drift.shared_variances
        shared_variances[JUMPS_OF_ALL] = jumps.shared_variances + steady.shared_variances
        variances += arms.variances[seen, None]
        # Whether one arm jumped is judged against the movement that the other arms show.
        others = shared_by_the_others(
            Belief(means[:, STEADY], variances[:, STEADY], steady.shared_variances), outcomes
        )
        for table, shared in zip((means, variances), others, strict=True):
            table[:, JUMPS_ALONE] += shared[:, None]
            table[:, STEADY] += shared
        found = posterior(Belief(means, variances, shared_variances), outcomes)

        top = found.evidence[DRIFTS].max()
        no_jump = top + np.log(drift.weights @ np.exp(found.evidence[DRIFTS] - top))
        jumps.all_log_odds += found.evidence[JUMPS_OF_ALL] - no_jump
        jumps.log_odds[seen] += (
            found.arm_evidence[:, JUMPS_ALONE] - found.arm_evidence[:, STEADY, None]
        )
        # A jump must not pass for fast drift, nor that of one arm for a movement of all.
        chances = jumps.chances()
        calm = 1 - min(chances.alone.sum(axis=1).max() + chances.all_arms.sum(), 1)
        drift.reweigh(calm * found.evidence[DRIFTS])
        votes, shared = drift.votes(), found.shared_means[DRIFTS]

        # What the counts learnt by themselves is no deviation from them.
        means, variances, shared_variances = found.belief
        counted = arms.variances.copy()
        counted[seen] = variances[:, COUNTS]
        means = means - means[:, COUNTS, None]
        variances = np.maximum(variances - variances[:, COUNTS, None], 0)
        drift.means += calm * shared
        jumps.means[:, ALONE] += calm * shared @ votes
        jumps.means[:, ALL_ARMS] += found.shared_means[JUMPS_OF_ALL]
        drift.means[seen] = means[:, DRIFTS] - (1 - calm) * shared
        drift.variances[seen] = variances[:, DRIFTS]
        jumps.means[seen], jumps.variances[seen] = means[:, JUMPS], variances[:, JUMPS]
        drift.shared_variances = shared_variances[DRIFTS]
        jumps.shared_variances = shared_variances[JUMPS_OF_ALL]
        return counted

    def _verdict(self, counted: Floats) -> Verdict:
        chances = self.jumps.chances()
        of_all, by_arm = chances.all_arms, chances.alone.sum(axis=1)
        self.undecided = (self.undecided + 1) * (by_arm.max() + of_all.sum() > CERTAIN)
        information, moved = np.full(len(by_arm), np.inf), np.zeros(len(by_arm), np.bool_)
        if of_all.max() > CERTAIN:
            kind = TOGETHER + int(of_all.argmax())
            jumped = np.ones(len(by_arm), np.bool_)
            means, variances = self.jumps.means[:, kind], self.jumps.variances[:, kind]
            if kind == ANEW:
                information = np.minimum(1 / (counted + variances), KEPT_ANEW)
                moves = means - self.drift.belief().means
                moved = moves**2 > 4 * (counted + variances)
            self._accept(jumped, means, keep_variances=kind == TOGETHER)
        else:
            jumped = by_arm > CERTAIN
            if self.undecided > MOST_UNDECIDED:  # taking it for one arm's loses least if wrong
                jumped[self.jumps.log_odds.max(axis=1).argmax()] = True
            if jumped.any():
                odds = np.exp(self.jumps.log_odds - self.jumps.log_odds.max(axis=1)[:, None])
                means, variances = _merged(
                    odds, self.jumps.means[:, ALONE], self.jumps.variances[:, ALONE]
                )
                information[jumped] = np.minimum(1 / (counted + variances), KEPT_ALONE)[jumped]
                moved = jumped
                self._accept(jumped, means, keep_variances=False)
        shifts = self._lean(self.jumps.chances() if jumped.any() else chances)
        return Verdict(shifts, information, moved)

    def _accept(self, jumped: Mask, means: Floats, *, keep_variances: bool) -> None:
        self.drift.means[jumped] = means[jumped, None]
        if not keep_variances:
            self.drift.variances[jumped] = 0
            self.jumps_seen += 1
        self.jumps.log_odds[jumped] = self.jumps.all_log_odds[:] = IMPOSSIBLE
        self.undecided = np.array(0.0)

    def _lean(self, chances: Chances) -> Floats:
        """Sets `variances` and returns the means, with jumps that are likely but not certain."""
        steady, jumps = self.drift.belief(), self.jumps
        weights, variances = np.empty(jumps.means.shape), jumps.variances.copy()
        weights[:, ALONE], weights[:, ALL_ARMS] = chances
        means, variances = _merged(weights, jumps.means, variances)
        chance = weights.sum(axis=1).clip(0, 1)
        share = chance**3 / (chance**3 + (1 - chance) ** 3)
        apart = means - steady.means
        variances += (1 - share) * apart**2
        self.variances = steady.variances + share * (variances - steady.variances)
        shifts: Floats = steady.means + share * apart
        return shifts


def _merged(weights: Floats, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of each row's mixture."""
    weights = weights / (weights.sum(axis=1, keepdims=True) + 1e-300)
    mean = (weights * means).sum(axis=1)
    return mean, (weights * (variances + (means - mean[:, None]) ** 2)).sum(axis=1)
