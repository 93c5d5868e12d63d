"""What a user borrows from the others.

How far two users' rates may differ is a *spread*: a variance divided by `p * (1 - p)`. So a spread
of 1/100 makes any number of the other's pulls worth at most 100 of one's own.
"""

from typing import NamedTuple

import numpy as np

from gbcore.compiled import (
    Fields,
    Floats,
    Ints,
    Positions,
    Records,
    compiled,
    compiled_inline,
    compiled_long,
)

# Rows of a belief: the pooled rate, its pulls and those of them that are borrowed, and then the
# log-odds that the attributes add, and their variance. The further rows are for working in.
RATE, SIZE, LENT, EFFECT, EFFECT_VARIANCE = range(5)
LENT_WINS, OWN_WINS, OWN_LOSSES, WINS, LOSSES, AHEAD, BEHIND, WIN_SCALE, LOSS_SCALE = range(5, 14)


class Sources(NamedTuple):
    """Everything that can be borrowed."""

    old: Floats  # these three are `PairCounts`
    recent: Floats
    places: Positions
    offsets: Ints  # these three are the graph's
    neighbours: Positions
    distances: Floats
    arms: Records
    overall: Records
    parameters: Records


@compiled_inline
def _read(old: Floats, recent: Floats, user: int, place: int, work: Floats, row: int) -> None:
    """Puts a user's wins in this row, and its losses in the next."""
    user_at, place_at = np.uint64(user), np.uint64(place)
    for arm in range(work.shape[1]):
        wins = old[user_at, arm, 0] * work[WIN_SCALE, arm] + recent[place_at, arm, 0]
        losses = old[user_at, arm, 1] * work[LOSS_SCALE, arm] + recent[place_at, arm, 1]
        # A late click can take back more than its miss has come to count for.
        work[row, arm], work[row + 1, arm] = max(wins, 0.0), max(losses, 0.0)


@compiled
def borrow(fields: Fields, user: int) -> Floats:
    """Pulls (row LENT) and successes (row LENT_WINS) for each arm, none of them the user's own.

    A Kalman filter walks inwards: first everyone who is no neighbour, as one source, then the
    neighbours from the furthest to the nearest. Each step forgets a little of what came before.
    """
    old, recent, places, offsets, neighbours, distances, table, overall, parameters = fields
    now, share = overall[0], parameters[0].shared_error
    unit = now.rate * (1 - now.rate)
    floor, slope = now.floor * unit, now.slope * unit
    arms, first, last = old.shape[1], offsets[user], offsets[user + 1]
    work = np.zeros((LOSS_SCALE + 1, arms))
    for arm in range(arms):
        work[WIN_SCALE, arm], work[LOSS_SCALE, arm] = table[arm].win_scale, table[arm].loss_scale
    _read(old, recent, user, places[user], work, OWN_WINS)
    for edge in range(first, last):
        _read(old, recent, neighbours[edge], places[neighbours[edge]], work, WINS)
        for arm in range(arms):
            work[AHEAD, arm] += work[WINS, arm]
            work[BEHIND, arm] += work[LOSSES, arm]
    for arm in range(arms):
        work[WINS, arm] = max(table[arm].wins - work[OWN_WINS, arm] - work[AHEAD, arm], 0.0)
        work[LOSSES, arm] = max(table[arm].losses - work[OWN_LOSSES, arm] - work[BEHIND, arm], 0.0)
    shared = share * (floor + slope * distances[last - 1] ** 2) if last > first else 0.0
    spread, step = now.strangers * unit, 0.0
    for edge in range(last, first - 1, -1):
        if edge < last:
            spread = floor + slope * distances[edge] ** 2
            step, shared = max(shared - share * spread, 0.0), share * spread
            _read(old, recent, neighbours[edge], places[neighbours[edge]], work, WINS)
        # The odds ratio of the user to the source (Mantel and Haenszel), shrunk towards 1.
        apart = spread + shared
        ahead = behind = unit / (now.enthusiasm * apart)
        for arm in range(arms):
            own = work[OWN_WINS, arm] + work[OWN_LOSSES, arm]
            pulls = work[WINS, arm] + work[LOSSES, arm]
            weight = 1 / (own + pulls + own * pulls * apart + 1e-9)
            work[AHEAD, arm] = more = weight * work[OWN_WINS, arm] * work[LOSSES, arm]
            work[BEHIND, arm] = less = weight * work[WINS, arm] * work[OWN_LOSSES, arm]
            ahead, behind = ahead + more, behind + less
        for arm in range(arms):
            pulls = work[WINS, arm] + work[LOSSES, arm]
            # An arm is shifted by the other arms alone, or its own counts would be used twice.
            won = work[WINS, arm] * (ahead - work[AHEAD, arm])
            lost = work[LOSSES, arm] * (behind - work[BEHIND, arm])
            worth = pulls / ((1 + pulls * spread) * (won + lost) + 1e-300)
            kept = 1 / (1 + work[LENT, arm] * step)
            work[LENT, arm] = work[LENT, arm] * kept + worth * (won + lost)
            work[LENT_WINS, arm] = work[LENT_WINS, arm] * kept + worth * won
    for arm in range(arms):
        kept = 1 / (1 + work[LENT, arm] * shared)
        work[LENT, arm] *= kept
        work[LENT_WINS, arm] *= kept
    return work


@compiled
def pool(fields: Fields, user: int) -> Floats:
    """A belief. A user whose rates miss the borrowed ones further than expected borrows less."""
    work, sources = borrow(fields, user), Sources(*fields)
    table = sources.arms
    expected = found = sources.parameters[0].patience
    for arm in range(work.shape[1]):
        own = work[OWN_WINS, arm] + work[OWN_LOSSES, arm]
        if own > 1e-9:
            size = work[LENT, arm] + table[arm].prior_wins + table[arm].prior_losses
            mean, share = (work[LENT_WINS, arm] + table[arm].prior_wins) / size, own / (own + size)
            miss = work[OWN_WINS, arm] / own - mean
            expected += share**2
            found += share**3 * size * miss**2 / (mean * (1 - mean) + 1e-300)
    for arm in range(work.shape[1]):
        wins = work[OWN_WINS, arm] + table[arm].prior_wins
        work[LENT, arm] *= expected / found
        work[SIZE, arm] = wins + work[OWN_LOSSES, arm] + table[arm].prior_losses + work[LENT, arm]
        rate = (wins + work[LENT_WINS, arm] * expected / found) / work[SIZE, arm]
        work[RATE, arm] = min(max(rate, 1e-13), 1 - 1e-13)
    return work


@compiled_long
def pooled_rates(fields: Fields, users: Ints, rates: Floats) -> None:
    """Fills a row of `rates` for each user."""
    for row in range(len(users)):
        belief = pool(fields, users[row])
        for arm in range(belief.shape[1]):
            rates[row, arm] = belief[RATE, arm]
