"""Values, as wins and losses at odds so low that the logistic model becomes a gamma regression.

Values are skewed and few. So an arm's largest ones are capped until others bear them out.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from gbcore.compiled import Floats, Ints, Records

FIRST_ODDS = 2.0**-20  # that the first value stands for
COUNT_A_CAP, MOST_CAPPED = 30, 3  # one more of an arm's values is capped for so many
GUESS_WEIGHT = 6.0  # in values, of the first guess at the dispersion
LEAST_DISPERSION = 0.02


@register_jitable
def as_counts(count: Any, total: Any, cap: Any, odds: Any, dispersion: float) -> tuple[Any, Any]:
    """For `count` successes worth `total`, where each was expected to be worth `odds`."""
    weight = 1 / (dispersion * odds)
    return np.minimum(total, cap * np.maximum(count, 1.0)) * weight, count * weight


def borne_out(counts: Floats, totals: Floats, arms: Ints, columns: int) -> Floats:
    """Each arm's largest value that is not capped. One with too few has a typical arm's largest."""
    known = totals > 0
    values, arms = (totals / np.maximum(counts, 1))[known], arms[known]
    if not len(values):
        return np.full(columns, np.inf)
    order = np.lexsort((-values, arms))
    values, sizes = values[order], np.bincount(arms, None, columns)
    starts, counts = sizes.cumsum() - sizes, counts[known][order].clip(1)
    places = np.minimum(1 + sizes // COUNT_A_CAP, MOST_CAPPED)
    places[sizes > 0] *= counts[starts[sizes > 0]] < 2  # a mean of many is borne out
    typical = np.quantile(values[starts[sizes > 0]], 0.5, method="lower")
    witnesses = values[np.minimum(starts + places, len(values) - 1)]
    found: Floats = np.where(places < sizes, witnesses, typical)
    return found


def weigh_priors(arms: Records) -> None:
    """A prior is some values too, so it counts for less beside larger ones."""
    wins, guessed = arms["wins"].clip(0), arms["prior_wins"] / arms["prior_losses"]
    shares = np.minimum(guessed * arms["losses"].clip(0) / (wins + 1e-300), 1)
    for name in ("prior_wins", "prior_losses"):
        arms[name] *= np.where(wins > 0, shares.clip(1e-9), 1)


def dispersion_of(counts: Floats, ratios: Floats, guess: float) -> float:
    """`ratios` are the totals over what one success was expected to be worth.

    The rows are in order of decision, so a later order, which has no count, follows its success.
    """
    ratios = np.bincount((counts > 0).cumsum(), ratios)[1:][counts[counts > 0] == 1]
    scatter = ((ratios - 1) ** 2).sum() + guess * GUESS_WEIGHT
    return max(float(scatter / (len(ratios) + GUESS_WEIGHT)), LEAST_DISPERSION)
