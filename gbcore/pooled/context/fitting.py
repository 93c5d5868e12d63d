"""Fitting the effects of attributes to the window, one term at a time."""

from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats, Ints, Records, compiled_inline, compiled_long
from gbcore.pooled.context import hierarchy, linear
from gbcore.pooled.context.regression import Regression
from gbcore.pooled.context.terms import PAIR
from gbcore.pooled.context.vocabulary import USER, Levels, Lookup, levels_of
from gbcore.pooled.outcomes import rates_of
from gbcore.pooled.parameters import Parameters

LONGEST_STEP = 6.0  # in log-odds, that one surprising reward may ask for
ERRORS, CURVATURES, PRECISIONS, LOG_ODDS, VARIANCES = range(5)  # what is kept of each row


class TermRows(NamedTuple):
    """What gives each row's feature in one term."""

    first: Levels
    second: Levels
    features: Ints
    arms: Ints


class Fit:
    """Changes the regression in place. An arm's intercept moves with its effects, by `shifts`."""

    def __init__(
        self, regression: Regression, lookup: Lookup, values: Floats, arms: Ints, groups: Ints
    ) -> None:
        self.regression, self.arms, self.groups = regression, arms, groups
        self.layout, self.levels = regression.layout(lookup), levels_of(lookup, values)
        self.numbers = linear.standardised(regression.linear.inputs, values)
        self.rows, self.shifts = np.zeros((5, len(arms))), np.zeros(groups.shape[1])
        for term in self.terms_in_use():
            means, variances = (table[self.features(term)] for table in regression.effects[:2])
            _add_term(self._term(term), means, variances, self.rows)
        self.constants = regression.linear.means[:, 0].copy()  # for the intercepts to take
        regression.linear.means[:, 0] = 0
        self._add_linear(regression.linear.means)
        self.effects = self.rows[LOG_ODDS].copy()  # by row, all terms together

    def improve(
        self,
        outcomes: Floats,
        base: Floats,
        intercepts: Floats,
        arms: Records,
        sweeps: int,
        given: Parameters,
    ) -> None:
        """`base` is each row's log-odds without the effects, and `intercepts` each arm's."""
        self.wins, self.pulls = outcomes[0], outcomes.sum(axis=0)
        self.intercepts, self.table = intercepts, arms
        self.rows[LOG_ODDS] = base + self.effects
        self.chances, model = self.regression.chances(), self.regression.linear
        shape = linear.prior_shape(self.numbers, given.whitening) if len(model.inputs) else None
        for sweep in range(sweeps):
            self._linearise()
            self._step_intercepts()
            if shape is not None:
                precisions, scores = self._linear_sums(len(self.arms))
                held, pull = self._beyond_the_window()
                precisions[:, 0, 0] += held
                scores[:, 0] += pull
                steps = model.solve(precisions, scores, shape, given.boldness)
                self.shifts += steps[:, 0]
                self._add_linear(steps)
                self._linearise()
            weigh = sweep == sweeps - 2  # the scales are learnt, and then used once more
            for term in range(len(self.layout.kinds)) if weigh else self.terms_in_use():
                self._step_term(term, weigh)
        self._linearise()
        self.effects = self.rows[LOG_ODDS] - base - self.shifts[self.arms]

    def summarise(self, rows: int) -> None:
        """Adds what the first `rows` say of each effect to the old evidence, so they can go."""
        effects = self.regression.effects
        for term in range(len(self.layout.kinds)):
            own, (errors, _, precisions) = self.features(term), self._sums(term, rows)
            effects.old_precisions[own] += precisions
            effects.old_scores[own] += errors + precisions * effects.means[own]
        self.regression.linear.summarise(*self._linear_sums(rows))

    def terms_in_use(self) -> list[int]:
        return np.flatnonzero(self.regression.in_use()).tolist()

    def features(self, term: int) -> slice:
        return slice(self.layout.offsets[term], self.layout.offsets[term + 1])

    def features_by_row(self, term: int) -> Ints:
        rows = self._term(term)
        features: Ints = rows.features[0, rows.first] + rows.features[1, rows.second]
        return features

    def _term(self, term: int) -> TermRows:
        layout, (first, second) = self.layout, self.layout.places[term]
        return TermRows(self.levels[first], self.levels[second], layout.features[term], self.arms)

    def _sums(self, term: int, rows: int) -> Floats:
        """Of the rows' errors, curvatures and precisions, by feature and arm."""
        sums = np.zeros((3, *self.regression.effects.means[self.features(term)].shape))
        _add_up(self._term(term), self.rows, rows, sums)
        np.maximum(sums[PRECISIONS], 0, out=sums[PRECISIONS])  # a cancellation can come alone
        return sums

    def _linear_sums(self, rows: int) -> tuple[Floats, Floats]:
        model, (errors, curvatures) = self.regression.linear, self.rows[:PRECISIONS]
        precisions, scores = np.zeros(model.covariances.shape), np.zeros(model.means.shape)
        linear.add_up(self.numbers[:rows], self.arms, errors, curvatures, precisions, scores)
        return precisions, scores

    def _add_linear(self, weights: Floats) -> None:
        self.rows[LOG_ODDS] += np.einsum("ri,ri->r", self.numbers, weights[self.arms])

    def _linearise(self) -> None:
        rows, rates = self.rows, rates_of(self.rows[LOG_ODDS])
        rows[ERRORS] = self.wins - self.pulls * rates
        curvatures = self.pulls * rates * (1 - rates)
        rows[CURVATURES] = np.maximum(curvatures, np.abs(rows[ERRORS]) / LONGEST_STEP)
        # A pull tells one term less when the others are unsure too.
        rows[PRECISIONS] = curvatures / (1 + np.abs(curvatures).clip(max=1) * rows[VARIANCES])

    def _beyond_the_window(self) -> tuple[Floats, Floats]:
        """The curvature and the score that each intercept has from its prior and its old counts."""
        arms, rates = self.table, rates_of(self.intercepts + self.shifts)
        wins, losses = arms["old_wins"].clip(0), arms["old_losses"].clip(0)
        old, guessed = (
            wins * losses / (wins + losses + 1e-300),
            arms["prior_wins"] + arms["prior_losses"],
        )
        pull = arms["prior_wins"] - guessed * rates
        held = old + np.maximum(guessed * rates * (1 - rates), np.abs(pull) / 2) + 0.01
        return held, pull - old * self.shifts

    def _step_intercepts(self) -> None:
        errors, curvatures, precisions = (
            np.bincount(self.arms, each, len(self.shifts)) for each in self.rows[:LOG_ODDS]
        )
        held, pull = self._beyond_the_window()
        self.curvatures, self.precisions = curvatures + held, precisions.clip(0) + held
        steps = ((errors + pull) / self.curvatures).clip(-1, 1)
        self.shifts += steps
        self.rows[LOG_ODDS] += steps[self.arms]
        self.rows[ERRORS] -= self.rows[CURVATURES] * steps[self.arms]

    def _step_term(self, term: int, weigh: bool) -> None:
        """An arm that was shown mostly to one kind of visitor leaves the term and the intercept
        hard to tell apart, so the two are solved together."""
        effects, own, sums = (
            self.regression.effects,
            self.features(term),
            self._sums(term, len(self.arms)),
        )
        groups, scales = self.groups, self.regression.scales[term]
        means, old_precisions = effects.means[own], effects.old_precisions[own]
        errors = sums[ERRORS] + effects.old_scores[own] - old_precisions * means
        precisions, curvatures = (
            sums[PRECISIONS] + old_precisions,
            sums[CURVATURES] + old_precisions,
        )
        overlaps = sums[CURVATURES]  # which each effect shares with the intercept
        if weigh:
            taken = precisions / self.precisions  # by the intercept
            free = precisions * np.maximum(1 - taken, 0.05)
            self._weigh_scales(term, free, errors + free * means)
            effects.variances[own] = hierarchy.solve(precisions, errors, groups, scales).variances
        if scales.any():
            scores = errors + curvatures * means
            alone = hierarchy.solve(curvatures, scores, groups, scales).means
            absorbed = (overlaps**2 * scales[-1] / (1 + curvatures * scales[-1])).sum(axis=0)
            shifts = ((overlaps * (means - alone)).sum(0) / (self.curvatures - absorbed)).clip(
                -1, 1
            )
            steps = (
                hierarchy.solve(curvatures, scores - overlaps * shifts, groups, scales).means
                - means
            )
        else:
            steps, shifts = -means, (overlaps * means).sum(0) / self.curvatures
        if steps.any():
            means += steps
            self.shifts += shifts
            _step(self._term(term), steps, shifts, self.rows)

    def _weigh_scales(self, term: int, precisions: Floats, scores: Floats) -> None:
        regression, chances = self.regression, self.chances[term]
        found = hierarchy.log_likelihoods(precisions, scores, self.groups, regression.scales[term])
        weights = hierarchy.posterior(found, chances)
        # While one arm is played, what it shows may be true of all arms or of that one alone.
        weights[-1] = hierarchy.posterior(found[-1], chances[-1] + np.append(0, weights[0, 1:]))
        regression.log_likelihoods[term], regression.scales[term] = (
            found,
            hierarchy.scales_of(weights),
        )
        if self.layout.kinds[term] != PAIR and self.layout.places[term, 0] == USER:
            regression.scales[term, [0, -1]] = 0  # those parts are in the user's counts


@compiled_inline
def _cell(term: TermRows, row: int) -> tuple[np.uint64, np.uint64]:
    """The feature and the arm. Unsigned indexes need no check of the sign."""
    first, second = np.uint16(term.first[row]), np.uint16(term.second[row])
    feature = term.features[0, first] + term.features[1, second]
    return np.uint64(feature), np.uint64(term.arms[row])


@compiled_long
def _add_term(term: TermRows, means: Floats, variances: Floats, rows: Floats) -> None:
    for row in range(rows.shape[1]):
        feature, arm = _cell(term, row)
        rows[LOG_ODDS, row] += means[feature, arm]
        rows[VARIANCES, row] += variances[feature, arm]


@compiled_long
def _add_up(term: TermRows, rows: Floats, end: int, sums: Floats) -> None:
    for row in range(end):
        feature, arm = _cell(term, row)
        sums[ERRORS, feature, arm] += rows[ERRORS, row]
        sums[CURVATURES, feature, arm] += rows[CURVATURES, row]
        sums[PRECISIONS, feature, arm] += rows[PRECISIONS, row]


@compiled_long
def _step(term: TermRows, steps: Floats, shifts: Floats, rows: Floats) -> None:
    for row in range(rows.shape[1]):
        feature, arm = _cell(term, row)
        step = steps[feature, arm] + shifts[arm]
        rows[LOG_ODDS, row] += step
        rows[ERRORS, row] -= rows[CURVATURES, row] * step
