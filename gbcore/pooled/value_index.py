"""The IMED index where the goal is value: the chance of a success times what one is worth."""

import math

from gbcore.compiled import Floats, Mask, compiled
from gbcore.counts import PENDING, PULLS
from gbcore.divergence import kl
from gbcore.pooled.index import ESTIMATES, INDEXES, KNOWN_PULLS, Doubts
from gbcore.randomness import pick_least, rounded
from gbcore.values import Worth

PROBE = -100.0  # below any index
SURE = 1 - 1e-9


@compiled
def choose(
    worth: Worth, doubts: Doubts, eligible: Mask, random_counter: int, report: Floats
) -> tuple[int, bool]:
    """As `index.choose`, whose `report` it takes and gives new indexes."""
    arm_totals, best = doubts.arm_totals, 0.0
    for arm in range(len(eligible)):
        if eligible[arm]:
            best = max(best, report[ESTIMATES, arm] * worth.means[arm])
    for arm in range(len(eligible)):
        rate, pulls = min(report[ESTIMATES, arm], SURE), report[KNOWN_PULLS, arm]
        earns, pending = report[ESTIMATES, arm] * worth.means[arm], arm_totals[arm, PENDING]
        if not eligible[arm]:
            index = math.inf
        elif earns >= best:
            index = math.log(pulls)
        elif arm_totals[arm, PULLS] + pending < doubts.probe_until[arm]:
            index = PROBE
        else:
            # To be the best, its rate or its values must be higher. The less sure takes more.
            variance = worth.variances[arm]
            variance /= 1 + variance * pending * rate / worth.variation
            gap, of_rate = math.log(best / earns), (1 - rate) / (pulls * rate)
            needed = min(rate * math.exp(gap * of_rate / (of_rate + variance)), (1 + rate) / 2)
            evidence = pulls * kl(rate, needed)
            evidence += (gap - math.log(needed / rate)) ** 2 / (2 * variance + 1e-12)
            index = evidence + math.log(pulls)  # not doubled: a few skewed values mislead
        report[INDEXES, arm] = rounded(index)
    arm = pick_least(report[INDEXES], random_counter)
    return arm, report[ESTIMATES, arm] * worth.means[arm] == best
