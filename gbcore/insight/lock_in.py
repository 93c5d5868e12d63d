"""Users for whom the strategy has stopped trying an arm that could be their best.

That an arm is hardly tried is no fault: sparing those pulls is what the graph is for. The fault is
that the index sums only the neighbours who had bad luck, and adds to it for their mere number. So
the arm gets a second hearing, before all the nearest neighbours at once. This is a rule of thumb,
not a test with a known error; bench/diagnostics.py measures it.
"""

import math
from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats
from gbcore.counts import PULLS, SUCCESSES
from gbcore.graph.neighbours import NEAREST
from gbcore.insight.excerpt import Excerpt
from gbcore.insight.intervals import intervals
from gbcore.names import ANONYMOUS

SETTLED_PULLS, SETTLED_SUCCESSES = 1000, 100  # of the leader; before that, a user is just young
HARDLY = 200  # the leader has this many times the arm's pulls, borrowed ones included
NOT_DUE = 1.0  # an index further below the leader's is about to be played, or was never eligible
TYPICAL_GAP = 0.25  # of a distance, which is only the largest gap
WITHIN_ERRORS = 1.0
# Tied arms look like a lock-in too. So one user must have an arm ahead by this share and more.
NOTABLE_GAIN, NOTABLE_ERRORS = 0.05, 1.5


class LockIn(NamedTuple):
    user: str
    leader: str
    leader_mean: float
    leader_pulls: int
    arm: str
    pulls: int
    successes: int
    could_reach: float


def lock_ins(excerpt: Excerpt) -> list[LockIn]:
    """Each such user with its likeliest arm, busiest first."""
    if not excerpt.decides_by_counts:  # an arm may then be rare for a good reason
        return []
    strategy, users, table = excerpt.strategy, excerpt.busiest, excerpt.table
    settled = (table[..., PULLS] >= SETTLED_PULLS) & (table[..., SUCCESSES] >= SETTLED_SUCCESSES)
    users = users[np.count_nonzero(settled[users], axis=1) > 0]
    users = users[[excerpt.graph.users[user] != ANONYMOUS for user in users.tolist()]]
    found, is_notable = [], False
    for user, highest in zip(users.tolist(), intervals(table[users])[1], strict=True):
        # The arm in use, which a lucky pull of another does not unseat for long.
        leader = int(np.where(settled[user], strategy.estimates(user), -1).argmax())
        pulls, successes, _ = table[user, leader].tolist()
        best = successes / pulls
        open_to_doubt = (excerpt.known_pulls(user) * HARDLY <= pulls) & (highest > best)
        if not open_to_doubt.any():
            continue
        indexes = strategy.indexes(user)
        open_to_doubt &= indexes > math.log(pulls) - NOT_DUE
        ahead = np.where(open_to_doubt, _errors_ahead(excerpt, user, best), -np.inf)
        if ahead.max() > -WITHIN_ERRORS:
            arm, better = int(ahead.argmax()), best + NOTABLE_GAIN * min(best, 1 - best)
            is_notable |= _errors_ahead(excerpt, user, better)[arm] > NOTABLE_ERRORS
            found.append(
                LockIn(
                    user=excerpt.graph.users[user],
                    leader=excerpt.arms[leader],
                    leader_mean=best,
                    leader_pulls=pulls,
                    arm=excerpt.arms[arm],
                    pulls=int(table[user, arm, PULLS]),
                    successes=int(table[user, arm, SUCCESSES]),
                    could_reach=float(highest[arm]),
                )
            )
    return found if is_notable else []


def _errors_ahead(excerpt: Excerpt, user: int, best: float) -> Floats:
    """By how many standard errors each arm beats `best`, on own and neighbours' pulls together."""
    neighbours, distances = excerpt.strategy.graph.around(user)
    neighbours, distances = neighbours[:NEAREST], distances[:NEAREST]
    table, variance = excerpt.table, best * (1 - best)
    pulls, successes = table[neighbours, :, PULLS], table[neighbours, :, SUCCESSES]
    spreads = (TYPICAL_GAP * distances[:, None]) ** 2 / variance
    weights = 1 / (1 + pulls * spreads)
    worth = weights * pulls
    kept = 1 / (1 + (worth * spreads).sum(axis=0))  # they may all differ from the user alike
    size = kept * worth.sum(axis=0) + table[user, :, PULLS]
    wins = kept * (weights * successes).sum(axis=0) + table[user, :, SUCCESSES]
    errors: Floats = (wins - size * best) / np.sqrt(np.maximum(size, 1e-9) * variance)
    return errors
