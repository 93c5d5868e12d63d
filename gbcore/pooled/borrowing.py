"""What a user borrows from the others.

How far two users' rates may differ is a *spread*: a variance divided by `p * (1 - p)`. So a spread
of 1/100 makes any number of the other's pulls worth at most 100 of one's own.
"""

from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats, Ints, Positions, compiled, compiled_inline, compiled_long

SHARED = 0.25  # a neighbour errs this much again together with all further ones
PRIOR = 0.75  # successes, at the rate being won: that means the same at any click rate
PATIENCE = 4.0  # in arms: how much disagreement it takes to borrow less
HALF_LIFE = 10_000.0  # in the user's successes: of borrowing, and of the extra weight on evidence

WINS, LOSSES = range(2)  # the last axis of current counts
FLOOR, SLOPE, STRANGERS, SHIFT = range(4)
# Rows of the table that a decision works in. `pool` leaves its answer in the first and last.
SIZE, SIZE_WON, OWN_PULLS, OWN_WINS, SOURCE_PULLS, SOURCE_WINS, AHEAD, BEHIND, MEAN = range(9)


class Sources(NamedTuple):
    """Everything that can be borrowed."""

    pairs: Floats  # [user][arm], unscaled
    totals: Floats  # [arm], unscaled
    scales: Floats  # [arm]
    offsets: Ints  # these three are the graph's
    neighbours: Positions
    distances: Floats
    # The spreads at distance 0, for each unit of squared distance, and to users who are no
    # neighbours; and how much of a spread comes again as a shift of all the user's log-odds.
    spreads: Floats


@compiled_inline
def _scaled(wins: float, losses: float, scales: Floats, arm: int) -> tuple[float, float]:
    """Pulls and wins. Rounding, or a late click after a change, can leave a count below 0."""
    wins = max(wins, 0.0) * scales[arm, WINS]
    return wins + max(losses, 0.0) * scales[arm, LOSSES], wins


@compiled
def borrow(sources: Sources, rate: float, user: int) -> Floats:
    """Pulls (row SIZE) and successes (row SIZE_WON) for each arm, none of them the user's own.

    A Kalman filter walks inwards: first everyone who is no neighbour, as one source, then the
    neighbours from the furthest to the nearest. Each step forgets a little of what came before.
    """
    pairs, totals, scales, offsets, neighbours, distances, spreads = sources
    floor, slope, shift = spreads[FLOOR], spreads[SLOPE], spreads[SHIFT]
    arms, first, last = len(totals), offsets[user], offsets[user + 1]
    work = np.zeros((MEAN + 1, arms))
    for arm in range(arms):
        wins, losses = pairs[user, arm, WINS], pairs[user, arm, LOSSES]
        work[OWN_PULLS, arm], work[OWN_WINS, arm] = _scaled(wins, losses, scales, arm)
        work[AHEAD, arm], work[BEHIND, arm] = totals[arm, WINS] - wins, totals[arm, LOSSES] - losses
    for edge in range(first, last):
        other = np.uint64(neighbours[edge])
        for arm in range(arms):
            work[AHEAD, arm] -= pairs[other, arm, WINS]
            work[BEHIND, arm] -= pairs[other, arm, LOSSES]
    for arm in range(arms):
        rest = _scaled(work[AHEAD, arm], work[BEHIND, arm], scales, arm)
        work[SOURCE_PULLS, arm], work[SOURCE_WINS, arm] = rest
    shared = SHARED * (floor + slope * distances[last - 1] ** 2) if last > first else 0.0
    spread, step = spreads[STRANGERS], 0.0
    for edge in range(last, first - 1, -1):
        if edge < last:
            spread = floor + slope * distances[edge] ** 2
            step, shared = max(shared - SHARED * spread, 0.0), SHARED * spread
            other = np.uint64(neighbours[edge])
            for arm in range(arms):
                theirs = _scaled(pairs[other, arm, WINS], pairs[other, arm, LOSSES], scales, arm)
                work[SOURCE_PULLS, arm], work[SOURCE_WINS, arm] = theirs
        # The odds ratio of the user to the source (Mantel and Haenszel), shrunk towards 1.
        apart = spread + shared
        ahead = behind = rate * (1 - rate) / (shift * apart)
        for arm in range(arms):
            own, own_wins = work[OWN_PULLS, arm], work[OWN_WINS, arm]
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
            work[SIZE_WON, arm] = work[SIZE_WON, arm] * kept + worth * won
    for arm in range(arms):
        kept = 1 / (1 + work[SIZE, arm] * shared)
        work[SIZE, arm] *= kept
        work[SIZE_WON, arm] *= kept
    return work


@compiled
def _agreement(work: Floats, rate: float) -> float:
    """About 1 if the user's rates miss the borrowed ones as far as expected; less if further."""
    expected = found = PATIENCE
    for arm in range(work.shape[1]):
        own = work[OWN_PULLS, arm]
        if own > 1e-9:
            size = work[SIZE, arm] + PRIOR / rate
            mean, share = (work[SIZE_WON, arm] + PRIOR) / size, own / (own + size)
            miss = work[OWN_WINS, arm] / own - mean
            expected += share**2
            found += share**3 * size * miss**2 / (mean * (1 - mean) + 1e-12)
    return float(expected / found)


@compiled
def pool(sources: Sources, rate: float, user: int) -> tuple[Floats, float]:
    """Pooled pulls (row SIZE) and means (row MEAN), and the weight of others, from 1 to 0."""
    work = borrow(sources, rate, user)
    successes = 0.0
    for arm in range(work.shape[1]):
        successes += work[OWN_WINS, arm]
    prior_weight = 1 / (1 + successes / HALF_LIFE)
    trust = prior_weight * _agreement(work, rate)
    for arm in range(work.shape[1]):
        size = trust * work[SIZE, arm] + work[OWN_PULLS, arm] + PRIOR / rate
        work[MEAN, arm] = (trust * work[SIZE_WON, arm] + work[OWN_WINS, arm] + PRIOR) / size
        work[SIZE, arm] = size
    return work, prior_weight


@compiled_long
def predictions(sources: Sources, rate: float, users: Ints, arms: Ints) -> tuple[Floats, Floats]:
    """The pooled means and pulls of these pairs, in which each user's come together."""
    means, sizes = np.empty(len(users)), np.empty(len(users))
    work = np.empty((0, 0))
    for row in range(len(users)):
        if row == 0 or users[row] != users[row - 1]:
            work, _ = pool(sources, rate, users[row])
        means[row], sizes[row] = work[MEAN, arms[row]], work[SIZE, arms[row]]
    return means, sizes
