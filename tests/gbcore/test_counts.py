"""Counts are kept in 32 bits until one needs more."""

import numpy as np
import pytest

from gbcore.counts import NARROW_LIMIT, PULLS
from gbcore.learning.learner import Learner
from gbcore.saved_state import Pairs
from tests.gbcore.problems import ring

USERS, ARMS = np.array([0, 0]), np.array([0, 1])


def with_pulls(strategy, pulls, *, wide=False, restored=False):
    learner = Learner(["a", "b"], ring(3), strategy, 0)
    learner.counts.widen_for(NARROW_LIMIT * wide)
    learner.use(strategy)
    learner.plan_pair(None, learner.eligible(None, None))  # this fills the strategy's caches
    counts = np.array([[pulls, pulls // 2, 0, 0], [9, 4, 0, 0]])
    if restored:
        learner.restore_pairs(Pairs(USERS, ARMS, counts, np.empty((2, 0))))
    else:
        learner.add_history(USERS, ARMS, counts)
    return learner


def decisions(learner):
    made, every_arm = [], learner.eligible(None, None)
    for turn in range(200):
        plan = learner.plan_arm(0, every_arm) if turn % 2 else learner.plan_pair(None, every_arm)
        learner.take(plan)
        learner.count(plan.user, plan.arm, 1, int(plan.arm == 0 and turn % 3 > 0), -1)
        made.append(plan[:3])
    return made


@pytest.mark.parametrize("strategy", ["imed-gs", "imed-pooled"])
@pytest.mark.parametrize(
    ("pulls", "restored"), [(NARROW_LIMIT - 3, False), (2**32 + 1, False), (2**32 + 1, True)]
)
def test_outgrowing_32_bits_changes_no_decision_and_no_count(strategy, pulls, restored):
    narrow, wide = (with_pulls(strategy, pulls, wide=it, restored=restored) for it in (False, True))
    assert narrow.counts.table.itemsize == (4 if pulls < NARROW_LIMIT else 8)
    assert decisions(narrow) == decisions(wide)
    assert narrow.counts.table.tolist() == wide.counts.table.tolist()
    assert narrow.counts.table[0, 0, PULLS] > max(pulls, NARROW_LIMIT)
