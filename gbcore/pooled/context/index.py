"""The IMED index, on rates that are predicted for one request."""

import math

from gbcore.compiled import Fields, Floats, Mask, compiled
from gbcore.counts import PENDING, PULLS
from gbcore.pooled.context.predicting import CONTEXT_VARIANCE, LOG_ODDS, VARIANCE
from gbcore.pooled.index import CAUTION, ESTIMATES, INDEXES, KNOWN_PULLS, Doubts
from gbcore.randomness import pick_least, rounded

SHARPNESS = 3.0  # evidence counts more than once, as it does for a new user without context
OPEN_SHARE = 0.1  # of an arm's open decisions, taken to be for visitors like this one
SURE = 1e-9
PROBE = -100.0  # below any index
DEAREST_PROBE = 0.5  # in successes. A neglected arm waits for a visitor with less to lose.


@compiled
def choose(
    prediction: Floats, doubt_fields: Fields, eligible: Mask, random_counter: int, report: Floats
) -> tuple[int, bool]:
    """The eligible arm of smallest index, and whether it leads. It also fills `report`."""
    doubts = Doubts(*doubt_fields)
    arm_totals, best, safe_best = doubts.arm_totals, 0.0, -math.inf
    for arm in range(len(eligible)):
        log_odds, variance = prediction[LOG_ODDS, arm], prediction[VARIANCE, arm]
        rate = min(max(1 / (1 + math.exp(-log_odds)), SURE), 1 - SURE)
        report[ESTIMATES, arm] = rate
        unit, of_context = rate * (1 - rate), prediction[CONTEXT_VARIANCE, arm]
        pending = arm_totals[arm, PENDING] * unit
        if pending:
            # More tries teach nothing while many are open, so the benefit of the doubt ends.
            log_odds -= CAUTION * pending / (pending + 1 / variance) * math.sqrt(variance)
        variance += doubts.variances[arm]
        variance = variance / (1 + variance * pending)
        variance += of_context / (1 + of_context * pending * OPEN_SHARE)
        report[KNOWN_PULLS, arm] = 1 / (variance * unit)
        prediction[LOG_ODDS, arm], prediction[VARIANCE, arm] = log_odds, variance
        if eligible[arm]:
            best, safe_best = max(best, rate), max(safe_best, log_odds)
    for arm in range(len(eligible)):
        gap, variance = safe_best - prediction[LOG_ODDS, arm], prediction[VARIANCE, arm]
        is_probed = arm_totals[arm, PULLS] + arm_totals[arm, PENDING] < doubts.probe_until[arm]
        if not eligible[arm]:
            index = math.inf
        elif gap > 0 and is_probed and best - report[ESTIMATES, arm] < DEAREST_PROBE:
            index = PROBE
        else:
            index = SHARPNESS * gap**2 / (2 * variance) - math.log(variance)
        report[INDEXES, arm] = rounded(index)
    arm = pick_least(report[INDEXES], random_counter)
    return arm, report[ESTIMATES, arm] == best
