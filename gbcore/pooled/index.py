"""The IMED index (Honda and Takemura, 2015) on pooled counts."""

import math
from typing import NamedTuple

from gbcore.compiled import Floats, Ints, Mask, compiled
from gbcore.counts import PENDING, PULLS
from gbcore.divergence import kl
from gbcore.pooled.borrowing import LOSSES, MEAN, PRIOR, SIZE, WINS, Sources, pool
from gbcore.randomness import pick_least, rounded

INDEXES, ESTIMATES, KNOWN_PULLS = range(3)  # rows of a report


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
    sources: Sources,
    doubts: Doubts,
    rate: float,
    eligible: Mask,
    user: int,
    random_counter: int,
    report: Floats,
) -> tuple[int, bool]:
    """The eligible arm of smallest index, and whether it leads. It also fills `report`."""
    table, user_totals, arm_totals, variances, probe_until = doubts
    totals, scales = sources.totals, sources.scales
    work, prior_weight = pool(sources, rate, user)
    best = 0.0
    for arm in range(len(eligible)):
        if eligible[arm]:
            best = max(best, work[MEAN, arm])
    first_visit = _is_first_visit(sources, user_totals, user)
    for arm in range(len(eligible)):
        mean, pending = work[MEAN, arm], table[user, arm, PENDING]
        in_all = totals[arm, WINS] * scales[arm, WINS] + totals[arm, LOSSES] * scales[arm, LOSSES]
        in_all = max(in_all, 0.0) + PRIOR / rate
        size = work[SIZE, arm]
        size = size / (1 + size * variances[arm] * mean * (1 - mean)) + pending
        if not eligible[arm]:
            index = math.inf
        elif mean >= best:
            index = -math.inf if first_visit else math.log(size)
        elif arm_totals[arm, PULLS] + arm_totals[arm, PENDING] < probe_until[arm]:
            index = -1.0
        else:
            evidence = (1 + prior_weight) * min(size, in_all + pending)
            index = evidence * kl(mean, best) + math.log(size)
        report[INDEXES, arm], report[ESTIMATES, arm] = rounded(index), mean
        report[KNOWN_PULLS, arm] = size
    arm = pick_least(report[INDEXES], random_counter)
    return arm, work[MEAN, arm] == best
