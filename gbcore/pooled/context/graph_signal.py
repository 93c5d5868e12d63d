"""Bringing what a user borrows over the graph into a prediction.

The regression and the pooled counts each say how a user differs from the others. The first allows
for the context, and the second knows the graph. The *signal* is the gap between the two, and how
much of it to believe is learnt.
"""

import math

from gbcore.compiled import Floats, compiled
from gbcore.pooled.borrowing import LOSSES, MEAN, PRIOR, SIZE, WINS, Sources, pool
from gbcore.pooled.context.predicting import (
    CONTEXT_VARIANCE,
    GRAPH_SIGNAL,
    LOG_ODDS,
    USER_EFFECT,
    USER_INHERITED,
    USER_VARIANCE,
)

GRAPH_TRUST = (0.8, 0.05)  # the first guess at the share to believe, and its variance
WIDEST = 3.0  # in log-odds, between a user and everyone
TASTE_VARIANCE = 0.1  # how soon the counts know more of an arm than its attributes told


@compiled
def add_graph_signal(
    prediction: Floats, sources: Sources, rate: float, user: int, trust: float
) -> None:
    work, _ = pool(sources, rate, user)
    totals, scales = sources.totals, sources.scales
    for arm in range(len(totals)):
        wins = max(totals[arm, WINS] * scales[arm, WINS], 0.0) + PRIOR
        losses = max(totals[arm, LOSSES] * scales[arm, LOSSES], 0.0) + PRIOR * (1 / rate - 1)
        mean = min(max(work[MEAN, arm], 1e-9), 1 - 1e-9)
        information = work[SIZE, arm] * mean * (1 - mean)
        effect = min(max(math.log(mean / (1 - mean) * losses / wins), -WIDEST), WIDEST)
        effect += prediction[USER_INHERITED, arm] / (1 + information * TASTE_VARIANCE)
        variance = min(max(1 / information - 1 / wins - 1 / losses, 0.0), 1.0)
        prediction[GRAPH_SIGNAL, arm] = signal = effect - prediction[USER_EFFECT, arm]
        prediction[LOG_ODDS, arm] += trust * signal
        prediction[CONTEXT_VARIANCE, arm] += trust * (variance - prediction[USER_VARIANCE, arm])
