"""The IMED index (Honda and Takemura, 2015) on pooled counts."""

import math
from typing import NamedTuple

from gbcore.compiled import Fields, Floats, Ints, Mask, compiled
from gbcore.counts import PENDING, PULLS
from gbcore.divergence import kl
from gbcore.pooled.borrowing import LOSSES, MEAN, OWN_PULLS, PRIOR, SIZE, WINS, Sources, pool
from gbcore.randomness import pick_least, rounded

INDEXES, ESTIMATES, KNOWN_PULLS = range(3)  # rows of a report
CAUTION = 0.5  # standard errors that an arm loses when nearly all of its decisions are open


class Doubts(NamedTuple):
    """What, beside the pooled counts, makes an arm more or less worth trying."""

    table: Ints  # these three are the plain counts, which have the open decisions
    user_totals: Ints
    arm_totals: Ints
    variances: Floats  # [arm]: of its log-odds, because they may have changed
    probe_until: Floats  # [arm]


@compiled
def _is_first_visit(sources: Sources, user_totals: Ints, user: int) -> bool:
    """A first visit is spared exploring, provided that a neighbour comes back to do it."""
    first_visit = False
    if user_totals[user, PULLS] + user_totals[user, PENDING] == 0:
        for edge in range(sources.offsets[user], sources.offsets[user + 1]):
            first_visit |= user_totals[sources.neighbours[edge], PULLS] > 1
    return first_visit


@compiled
def choose(
    source_fields: Fields,
    doubts: Fields,
    rate: float,
    eligible: Mask,
    user: int,
    random_counter: int,
    report: Floats,
) -> tuple[int, bool]:
    """The eligible arm of smallest index, and whether it leads. It also fills `report`."""
    table, user_totals, arm_totals, variances, probe_until = doubts
    sources = Sources(*source_fields)
    totals, scales = sources.totals, sources.scales
    work, prior_weight = pool(sources, rate, user)
    lent = best = safe_best = 0.0
    for arm in range(len(eligible)):
        lent = max(lent, work[SIZE, arm] - work[OWN_PULLS, arm] - PRIOR / rate)
    for arm in range(len(eligible)):
        mean, size = work[MEAN, arm], work[SIZE, arm]
        size = size / (1 + size * variances[arm] * mean * (1 - mean))
        wins = max(totals[arm, WINS] * scales[arm, WINS], 0.0)
        in_all = wins + max(totals[arm, LOSSES] * scales[arm, LOSSES], 0.0) + PRIOR / rate
        report[ESTIMATES, arm] = mean
        pending = arm_totals[arm, PENDING]
        if pending:
            # More tries teach nothing while many are open, so the benefit of the doubt ends.
            doubt = pending / (pending + in_all) * math.sqrt((1 - mean) / (wins + PRIOR))
            mean *= math.exp(-CAUTION * doubt)
            others = pending - table[user, arm, PENDING]
            size += table[user, arm, PENDING] + others * lent / (others + lent + 1e-9)
        report[KNOWN_PULLS, arm] = size
        work[MEAN, arm], work[SIZE, arm] = mean, min(size, in_all + pending)
        if eligible[arm]:
            best, safe_best = max(best, report[ESTIMATES, arm]), max(safe_best, mean)
    first_visit = _is_first_visit(sources, user_totals, user)
    for arm in range(len(eligible)):
        mean, size = work[MEAN, arm], report[KNOWN_PULLS, arm]
        if not eligible[arm]:
            index = math.inf
        elif mean >= safe_best:
            index = -math.inf if first_visit else math.log(size)
        elif arm_totals[arm, PULLS] + arm_totals[arm, PENDING] < probe_until[arm]:
            index = -1.0
        else:
            index = (1 + prior_weight) * work[SIZE, arm] * kl(mean, safe_best) + math.log(size)
        report[INDEXES, arm] = rounded(index)
    arm = pick_least(report[INDEXES], random_counter)
    return arm, report[ESTIMATES, arm] == best
