"""Fitting the logistic regression to the window, one term at a time."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gbcore.compiled import Floats, Ints, compiled_inline, compiled_long
from gbcore.pooled.context import hierarchy
from gbcore.pooled.context.terms import WAVE, Layout
from gbcore.pooled.context.vocabulary import Levels

LONGEST_STEP = 6.0  # in log-odds, that one surprising reward may ask for
LONGEST_SHIFT = 1.0
INTERCEPT_VARIANCE = 9.0
GUESSED_WINS = 50
ERRORS, CURVATURES, PRECISIONS, LOG_ODDS, VARIANCES = range(5)  # what is kept of each row
OVERLAPS = 3  # among the sums: the curvature that an effect shares with its arm's intercept


class Sample(NamedTuple):
    levels: Levels  # [place][row]
    arms: Ints  # [row]
    pulls: Floats
    wins: Floats
    offsets: Floats  # how far the arm's log-odds were from today's


class Effects(NamedTuple):
    """By feature and arm."""

    means: Floats
    variances: Floats
    inherited: Floats
    precisions: Floats  # of all the evidence
    old_precisions: Floats  # of the rewards that have left the window
    old_scores: Floats


class Priors(NamedTuple):
    groups: Ints  # [tier][arm]
    scales: Floats  # [term][tier, and last the arms' own]
    log_likelihoods: Floats  # the same, and then [grid]
    chances: Floats  # the same
    plain: Floats  # [arm]: pulls and wins whose attributes are unknown
    usual: float  # log-odds


class Fit:
    """Changes `effects` and the scales of `priors` in place, starting from what they hold."""

    def __init__(self, layout: Layout, sample: Sample, effects: Effects, priors: Priors) -> None:
        self.layout, self.sample, self.effects, self.priors = layout, sample, effects, priors
        self.rows = np.zeros((5, len(sample.arms)))
        self.rows[LOG_ODDS] = sample.offsets
        for term in self.terms_in_use():
            own = self.features(term)
            _add_term(self._term(term), effects.means[own], effects.variances[own], self.rows)
        self._linearise()

    def improve(self, sweeps: int) -> None:
        for sweep in range(sweeps):
            weigh = sweep == sweeps - 2  # the scales are learnt, and then used once more
            for term in range(len(self.layout.kinds)) if weigh else self.terms_in_use():
                own, sums = self.features(term), self.sums(term)
                if term:
                    means, shifts = self._solve(term, sums, weigh)
                else:
                    means, shifts = self._intercepts(sums, weigh), np.zeros(sums.shape[2])
                if (steps := means - self.effects.means[own]).any():
                    self.effects.means[own] = means
                    self.effects.means[0] += shifts
                    _step(self._term(term), steps, shifts, self.rows)
            self._linearise()

    def summarise(self, rows: int) -> None:
        """Adds what the first `rows` say of each effect to the old evidence, so they can go."""
        for term in range(len(self.layout.kinds)):
            own, (errors, _, precisions, _) = self.features(term), self.sums(term, 0, rows)
            self.effects.old_precisions[own] += precisions
            self.effects.old_scores[own] += errors + precisions * self.effects.means[own]

    def sums(self, term: int, start: int = 0, end: int | None = None) -> Floats:
        """Of the rows' errors, curvatures, precisions and overlaps, by feature and arm."""
        sums = np.zeros((4, *self.effects.means[self.features(term)].shape))
        _add_up(
            self._term(term), self.rows, start, self.rows.shape[1] if end is None else end, sums
        )
        return sums

    def terms_in_use(self) -> list[int]:
        return [0, *(np.flatnonzero(self.priors.scales[1:].any(axis=1)) + 1).tolist()]

    def features(self, term: int) -> slice:
        return slice(self.layout.offsets[term], self.layout.offsets[term + 1])

    def features_by_row(self, term: int) -> Ints:
        rows = self._term(term)
        features: Ints = rows.features[0, rows.first] + rows.features[1, rows.second]
        return features

    def _term(self, term: int) -> "TermRows":
        layout, levels = self.layout, self.sample.levels
        first, second = layout.places[term]
        return TermRows(
            levels[first],
            levels[second],
            layout.features[term],
            layout.values[term],
            self.sample.arms,
        )

    def _linearise(self) -> None:
        rows, pulls = self.rows, self.sample.pulls
        rates = 1 / (1 + np.exp(-rows[LOG_ODDS].clip(-50, 50)))
        rows[ERRORS] = self.sample.wins - pulls * rates
        curvatures = pulls * rates * (1 - rates)
        rows[CURVATURES] = np.maximum(curvatures, np.abs(rows[ERRORS]) / LONGEST_STEP)
        # A pull tells one term less when the others are unsure too.
        rows[PRECISIONS] = curvatures / (1 + curvatures / np.maximum(pulls, 1) * rows[VARIANCES])

    def _weigh_scales(self, term: int, precisions: Floats, scores: Floats) -> None:
        groups, scales, log_likelihoods, chances, *_ = self.priors
        log_likelihoods[term] = hierarchy.log_likelihoods(precisions, scores, groups, scales[term])
        weights = hierarchy.posterior(log_likelihoods[term], chances[term])
        # While one arm is played, what it shows may be true of all arms or of that one alone.
        own = chances[term, -1] + np.append(0, weights[0, 1:])
        weights[-1] = hierarchy.posterior(log_likelihoods[term, -1], own)
        scales[term] = hierarchy.scales_of(weights)

    def _intercepts(self, sums: Floats, weigh: bool) -> Floats:
        effects, priors = self.effects, self.priors
        means, old_precisions = effects.means[:1], effects.old_precisions[:1]
        errors = sums[ERRORS] + effects.old_scores[:1] - old_precisions * means
        known = sums[PRECISIONS] + old_precisions
        if len(priors.groups) > 1:  # a new arm starts from the arms that have its attributes
            scores = errors + known * (means - priors.usual)
            if weigh:
                self._weigh_scales(0, known, scores)
            found = hierarchy.solve(known, scores, priors.groups, priors.scales[0])
            effects.inherited[:1] = found.inherited
        pulls, wins = priors.plain.T
        # Few plain counts are only the guess for a new arm, whatever its attributes.
        rates = expit(means - effects.inherited[:1] * (wins < GUESSED_WINS))
        precisions = pulls * rates * (1 - rates) + 1 / INTERCEPT_VARIANCE
        plain_errors = wins - pulls * rates
        errors += plain_errors + (priors.usual - means) / INTERCEPT_VARIANCE
        effects.precisions[:1] = known + precisions
        effects.variances[:1] = 1 / effects.precisions[:1]
        precisions = np.maximum(precisions, np.abs(plain_errors) / 2)
        self._intercept_curvatures = sums[CURVATURES] + old_precisions + precisions
        result: Floats = means + errors / self._intercept_curvatures
        return result

    def _solve(self, term: int, sums: Floats, weigh: bool) -> tuple[Floats, Floats]:
        """The term's new means, and how far the intercepts move with them.

        An arm that was shown mostly to one kind of visitor leaves the two hard to tell apart, so
        solving them in turn would take hundreds of sweeps.
        """
        effects, own = self.effects, self.features(term)
        groups, scales = self.priors.groups, self.priors.scales[term]
        means, old_precisions = effects.means[own], effects.old_precisions[own]
        errors = sums[ERRORS] + effects.old_scores[own] - old_precisions * means
        precisions = effects.precisions[own] = sums[PRECISIONS] + old_precisions
        curvatures, overlaps = sums[CURVATURES] + old_precisions, sums[OVERLAPS]
        if weigh:
            taken = precisions / effects.precisions[0]  # by the intercept
            if self.layout.kinds[term] == WAVE:
                taken = overlaps**2 / (self._intercept_curvatures * curvatures + 1e-12)
            free = precisions * np.maximum(1 - taken, 0.05)
            self._weigh_scales(term, free, errors + free * means)
            effects.variances[own] = hierarchy.solve(precisions, errors, groups, scales).variances
        if not scales.any():
            effects.inherited[own] = 0
            return np.zeros(means.shape), (overlaps * means).sum(0) / self._intercept_curvatures[0]
        scores = errors + curvatures * means
        alone = hierarchy.solve(curvatures, scores, groups, scales).means
        absorbed = (overlaps**2 * scales[-1] / (1 + curvatures * scales[-1])).sum(axis=0)
        shifts = (overlaps * (means - alone)).sum(0) / (self._intercept_curvatures[0] - absorbed)
        shifts = shifts.clip(-LONGEST_SHIFT, LONGEST_SHIFT)
        found = hierarchy.solve(curvatures, scores - overlaps * shifts, groups, scales)
        effects.inherited[own] = found.inherited
        return found.means, shifts


class TermRows(NamedTuple):
    """What gives each row's feature in one term."""

    first: Levels
    second: Levels
    features: Ints
    values: Floats
    arms: Ints


@compiled_inline
def _cell(term: TermRows, row: int) -> tuple[np.uint64, np.uint64, float]:
    """The feature, the arm and the feature's value. Unsigned indexes need no check of the sign."""
    first, second = np.uint16(term.first[row]), np.uint16(term.second[row])
    feature = term.features[0, first] + term.features[1, second]
    return np.uint64(feature), np.uint64(term.arms[row]), term.values[first]


@compiled_long
def _add_term(term: TermRows, means: Floats, variances: Floats, rows: Floats) -> None:
    for row in range(rows.shape[1]):
        feature, arm, value = _cell(term, row)
        rows[LOG_ODDS, row] += means[feature, arm] * value
        rows[VARIANCES, row] += variances[feature, arm] * value * value


@compiled_long
def _add_up(term: TermRows, rows: Floats, start: int, end: int, sums: Floats) -> None:
    for row in range(max(start, 0), end):
        feature, arm, value = _cell(term, row)
        sums[ERRORS, feature, arm] += rows[ERRORS, row] * value
        sums[CURVATURES, feature, arm] += rows[CURVATURES, row] * value * value
        sums[PRECISIONS, feature, arm] += rows[PRECISIONS, row] * value * value
        sums[OVERLAPS, feature, arm] += rows[CURVATURES, row] * value


@compiled_long
def _step(term: TermRows, steps: Floats, shifts: Floats, rows: Floats) -> None:
    for row in range(rows.shape[1]):
        feature, arm, value = _cell(term, row)
        step = steps[feature, arm] * value + shifts[arm]
        rows[LOG_ODDS, row] += step
        rows[ERRORS, row] -= rows[CURVATURES, row] * step
