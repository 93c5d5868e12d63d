"""Finding that the visitors with one value of an attribute now like other arms."""

import numpy as np

from gbcore.compiled import Mask
from gbcore.pooled.context.fitting import ERRORS, Fit
from gbcore.pooled.context.terms import INTERCEPT, WAVE

RECENT_ROWS = (4_000, 12_000)
LEAST_INFORMATION = 3.0  # in the recent rows of a value and an arm
SURPRISE, SURPRISE_AN_ARM = 20.0, 2.0  # deviances: about one false alarm in 100,000 tests
KEPT = 0.1  # of what was known of such a value


def changed_tastes(fit: Fit) -> list[Mask]:
    """Discounts the old evidence on such values, and returns the rows that are outdated too."""
    rows, effects, outdated = len(fit.sample.arms), fit.effects, []
    for term in fit.terms_in_use():
        if fit.layout.kinds[term] in (INTERCEPT, WAVE):
            continue
        own = fit.features(term)
        found: list[int] = []
        old = effects.old_scores[own] - effects.old_precisions[own] * effects.means[own]
        misfit = (fit.sums(term)[ERRORS] + old) / (effects.precisions[own] + 1e-9)
        for first in (rows - recent for recent in RECENT_ROWS if recent < rows):
            errors, _, recent, _ = fit.sums(term, first)
            errors -= recent * misfit  # what the old rows show too is no change
            # The fit has already gone part of the way to the recent rows.
            expected = recent * np.maximum(1 - recent / (effects.precisions[own] + 1e-9), 0.3)
            tested = recent >= LEAST_INFORMATION
            gaps, expected = np.abs(errors), np.maximum(expected, 1e-9)
            deviances = 2 * ((expected + gaps) * np.log1p(gaps / expected) - gaps)
            surprises = ((deviances - SURPRISE_AN_ARM) * tested).sum(axis=1)
            for feature in np.setdiff1d(np.flatnonzero(surprises > SURPRISE), found).tolist():
                found.append(feature)
                effects.old_precisions[own][feature] *= KEPT
                effects.old_scores[own][feature] *= KEPT
                outdated.append((fit.features_by_row(term) == feature) & (np.arange(rows) < first))
        if outdated:  # other terms may only have echoed this one
            break
    return outdated
