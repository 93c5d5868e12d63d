"""The rates of a visitor of whom attributes are unknown that nearly all others had.

The regression alone would give the rate at the middle of their log-odds, which is too low for an
arm that some visitors love and the others ignore.
"""

import numpy as np
from scipy.special import expit

from gbcore.attributes import Attributes
from gbcore.compiled import Floats
from gbcore.pooled.borrowing import Sources
from gbcore.pooled.context.model import ContextModel
from gbcore.pooled.context.predicting import LOG_ODDS
from gbcore.pooled.context.vocabulary import USER
from gbcore.pooled.context.window import PULLS, VALUES

SAMPLE = 200
USUALLY = 0.9  # an attribute that is absent more often has a well-known effect of being absent


def average_rates(
    model: ContextModel, sources: Sources, user: int, context: Attributes | None
) -> Floats | None:
    """Over a sample of the latest visitors. None if no such attribute is left out."""
    given, rows = np.array(model.vocabulary.values(user, context)), model.window.rows()
    if not np.isnan(given).any():
        return None
    weights = rows[:, PULLS].clip(min=0)
    if (own := weights * (rows[:, VALUES + USER] == user)).sum() >= SAMPLE:
        weights = own
    if not weights.sum():
        return None
    picks = np.random.default_rng(0).random(SAMPLE) + np.arange(SAMPLE)
    sample = rows[np.searchsorted(weights.cumsum(), picks / SAMPLE * weights.sum()), VALUES:]
    width = min(len(given), sample.shape[1])
    is_usual = (~np.isnan(sample[:, :width])).mean(axis=0) >= USUALLY
    if not len(places := np.flatnonzero(np.isnan(given[:width]) & is_usual)):
        return None
    filled = np.tile(given, (SAMPLE, 1))
    filled[:, places] = sample[:, places]
    log_odds = [model.predict_values(sources, user, values)[LOG_ODDS] for values in filled]
    rates: Floats = expit(log_odds).mean(axis=0)
    return rates
