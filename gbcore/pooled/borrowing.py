"""What a user borrows from the others, and the IMED index on the pooled counts.

How far two users' rates may differ is a *spread*: a variance divided by `p * (1 - p)`. So a spread
of 1/100 makes any number of the other's pulls worth at most 100 of one's own.
"""

import math

import numpy as np

from gbcore.compiled import Floats, Ints, Mask, Positions, compiled
from gbcore.counts import PENDING, PULLS, SUCCESSES
from gbcore.divergence import kl
from gbcore.randomness import pick_least, rounded

# The spreads at distance 0, for each unit of squared distance, and to users who are no
# neighbours; and how much of a spread comes again as a shift of all the user's log-odds.
Spreads = tuple[float, float, float, float]

SHARED = 0.25  # a neighbour errs this much again together with all further ones
PRIOR = 0.5  # successes, at the overall rate: that means the same at any click rate
PATIENCE = 4.0  # in arms: how much disagreement it takes to borrow less
HALF_LIFE = 10_000.0  # in the user's successes: of borrowing, and of the extra weight on evidence

# Rows of the table that a decision works in. `pool` leaves its answer in the first and last.
SIZE, WINS, SOURCE_PULLS, SOURCE_WINS, AHEAD, BEHIND, MEAN = range(7)


@compiled
def overall_rate(arm_totals: Ints) -> float:
    pulls, successes = 2.0, 1.0
    for arm in range(len(arm_totals)):
        pulls += arm_totals[arm, PULLS]
        successes += arm_totals[arm, SUCCESSES]
    return min(successes / pulls, 1 - 1e-12)


@compiled
def borrow(
    table: Ints, arm_totals: Ints, offsets: Ints, neighbours: Positions, distances: Floats,
    spreads: Spreads, rate: float, user: int,
) -> Floats:  # fmt: skip
    """Pulls (row SIZE) and successes (row WINS) for each arm, none of them the user's own.

    A Kalman filter walks inwards: first everyone who is no neighbour, as one source, then the
    neighbours from the furthest to the nearest. Each step forgets a little of what came before.
    """
    floor, slope, strangers, shift = spreads
    arms, first, last = len(arm_totals), offsets[user], offsets[user + 1]
    work = np.zeros((MEAN + 1, arms))
    for arm in range(arms):
        work[SOURCE_PULLS, arm] = arm_totals[arm, PULLS] - table[user, arm, PULLS]
        work[SOURCE_WINS, arm] = arm_totals[arm, SUCCESSES] - table[user, arm, SUCCESSES]
    for edge in range(first, last):
        other = np.uint64(neighbours[edge])
        for arm in range(arms):
            work[SOURCE_PULLS, arm] -= table[other, arm, PULLS]
            work[SOURCE_WINS, arm] -= table[other, arm, SUCCESSES]
    shared = SHARED * (floor + slope * distances[last - 1] ** 2) if last > first else 0.0
    spread, step = strangers, 0.0
    for edge in range(last, first - 1, -1):
        if edge < last:
            spread = floor + slope * distances[edge] ** 2
            step, shared = max(shared - SHARED * spread, 0.0), SHARED * spread
            other = np.uint64(neighbours[edge])
            for arm in range(arms):
                work[SOURCE_PULLS, arm] = table[other, arm, PULLS]
                work[SOURCE_WINS, arm] = table[other, arm, SUCCESSES]
        # The odds ratio of the user to the source (Mantel and Haenszel), shrunk towards 1.
        apart = spread + shared
        ahead = behind = rate * (1 - rate) / (shift * apart)
        for arm in range(arms):
            own, own_wins = float(table[user, arm, PULLS]), float(table[user, arm, SUCCESSES])
            pulls, wins = work[SOURCE_PULLS, arm], work[SOURCE_WINS, arm]
            weight = 1 / (own + pulls + own * pulls * apart + 1e-9)
            work[AHEAD, arm] = more = weight * own_wins * (pulls - wins)
            work[BEHIND, arm] = less = weight * wins * (own - own_wins)
            ahead, behind = ahead + more, behind + less
        for arm in range(arms):
            pulls, wins = work[SOURCE_PULLS, arm], work[SOURCE_WINS, arm]
            # An arm is shifted by the other arms alone, or its own counts would be used twice.
            won = wins * (ahead - work[AHEAD, arm])
            lost = (pulls - wins) * (behind - work[BEHIND, arm])
            worth = pulls / ((1 + pulls * spread) * (won + lost) + 1e-300)
            kept = 1 / (1 + work[SIZE, arm] * step)
            work[SIZE, arm] = work[SIZE, arm] * kept + worth * (won + lost)
            work[WINS, arm] = work[WINS, arm] * kept + worth * won
    for arm in range(arms):
        kept = 1 / (1 + work[SIZE, arm] * shared)
        work[SIZE, arm] *= kept
        work[WINS, arm] *= kept
    return work


@compiled
def _agreement(table: Ints, user: int, work: Floats, rate: float) -> float:
    """About 1 if the user's rates miss the borrowed ones as far as expected; less if further."""
    expected = found = PATIENCE
    for arm in range(table.shape[1]):
        own = table[user, arm, PULLS]
        if own:
            size = work[SIZE, arm] + PRIOR / rate
            mean, share = (work[WINS, arm] + PRIOR) / size, own / (own + size)
            miss = table[user, arm, SUCCESSES] / own - mean
            expected += share**2
            found += share**3 * size * miss**2 / (mean * (1 - mean) + 1e-12)
    return float(expected / found)


@compiled
def pool(
    table: Ints, arm_totals: Ints, offsets: Ints, neighbours: Positions, distances: Floats,
    spreads: Spreads, rate: float, user: int,
) -> tuple[Floats, float]:  # fmt: skip
    """Pooled pulls (row SIZE) and means (row MEAN), and the weight of others, from 1 to 0."""
    work = borrow(table, arm_totals, offsets, neighbours, distances, spreads, rate, user)
    successes = 0
    for arm in range(len(arm_totals)):
        successes += table[user, arm, SUCCESSES]
    prior_weight = 1 / (1 + successes / HALF_LIFE)
    trust = prior_weight * _agreement(table, user, work, rate)
    for arm in range(len(arm_totals)):
        size = trust * work[SIZE, arm] + table[user, arm, PULLS] + PRIOR / rate
        work[MEAN, arm] = (trust * work[WINS, arm] + table[user, arm, SUCCESSES] + PRIOR) / size
        work[SIZE, arm] = size + table[user, arm, PENDING]
    return work, prior_weight


@compiled
def _is_first_visit(user_totals: Ints, offsets: Ints, neighbours: Positions, user: int) -> bool:
    """A first visit is spared exploring, provided that a neighbour comes back to do it."""
    first_visit = False
    if user_totals[user, PULLS] + user_totals[user, PENDING] == 0:
        for edge in range(offsets[user], offsets[user + 1]):
            first_visit |= user_totals[neighbours[edge], PULLS] > 1
    return first_visit


@compiled
def choose(
    table: Ints, user_totals: Ints, arm_totals: Ints, offsets: Ints, neighbours: Positions,
    distances: Floats, floor: float, slope: float, strangers: float, shift: float,
    eligible: Mask, user: int, random_counter: int, report: Floats,
) -> tuple[int, bool]:  # fmt: skip
    """The eligible arm of smallest index, and whether it leads.

    `report` receives three rows: the indexes, the pooled means and the pooled pulls.
    """
    spreads, rate = (floor, slope, strangers, shift), overall_rate(arm_totals)
    work, prior_weight = pool(
        table, arm_totals, offsets, neighbours, distances, spreads, rate, user
    )
    best = 0.0
    for arm in range(len(eligible)):
        if eligible[arm]:
            best = max(best, work[MEAN, arm])
    first_visit = _is_first_visit(user_totals, offsets, neighbours, user)
    for arm in range(len(eligible)):
        mean, size = work[MEAN, arm], work[SIZE, arm]
        if not eligible[arm]:
            index = math.inf
        elif mean < best:
            # Never more pulls than there are, or one run of bad luck would lock everyone out.
            in_all = arm_totals[arm, PULLS] + table[user, arm, PENDING] + PRIOR / rate
            index = min((1 + prior_weight) * size, in_all) * kl(mean, best) + math.log(size)
        else:
            index = -math.inf if first_visit else math.log(size)
        report[0, arm], report[1, arm], report[2, arm] = rounded(index), mean, size
    arm = pick_least(report[0], random_counter)
    return arm, work[MEAN, arm] == best
