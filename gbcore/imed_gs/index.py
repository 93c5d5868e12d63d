"""The IMED-GS index, and searches for the smallest one."""

import math

import numpy as np

from gbcore.compiled import (
    Floats,
    Ints,
    Mask,
    Positions,
    compiled,
    compiled_inline,
    compiled_long,
)
from gbcore.counts import PULLS, mean, tries
from gbcore.divergence import kl
from gbcore.randomness import pick_least, rounded

BELOW_BY = 1e-12
CLEARLY_ABOVE = 1e-6  # too much for rounding to make a tie of it

# The bits of `rules`.
UNPULLED_FIRST = 1
CLICKS_ONLY = 2  # an arm has the mean 0 until its first click, or it would take a whole large send


@compiled_inline
def _informs(table: Ints, user: int, arm: int, target: float) -> bool:
    return bool(table[user, arm, PULLS] > 0) & (target - mean(table, user, arm) >= BELOW_BY)


@compiled_inline
def pair_index(
    table: Ints,
    offsets: Ints,
    neighbours: Positions,
    distances: Floats,
    rules: int,
    user: int,
    arm: int,
    best: float,
    enough: float,
) -> float:
    """The index of a pair. No term is negative, so the sum may stop once it exceeds `enough`."""
    count, own_mean = tries(table, user, arm), mean(table, user, arm)
    index = math.log(count) if count else 0.0
    if count == 0 and (own_mean == best or rules & UNPULLED_FIRST):
        index = -math.inf
    elif own_mean != best:
        if table[user, arm, PULLS] or (count and rules & CLICKS_ONLY):
            index += count * kl(own_mean, best)
        for edge in range(offsets[user], offsets[user + 1]):
            target = best - distances[edge]
            if index > enough or target < BELOW_BY:  # lists are nearest first
                break
            other = neighbours[edge]
            if _informs(table, other, arm, target):
                other_count = tries(table, other, arm)
                index += other_count * kl(mean(table, other, arm), target) + math.log(other_count)
    return index


@compiled
def fill_indexes(
    table: Ints,
    offsets: Ints,
    neighbours: Positions,
    distances: Floats,
    rules: int,
    eligible: Mask,
    user: int,
    best: float,
    enough: float,
    indexes: Floats,
) -> None:
    """Writes `pair_index` for each of the user's arms; +inf for those that are not eligible."""
    for arm in range(len(eligible)):
        indexes[arm] = math.inf
        if eligible[arm]:
            indexes[arm] = pair_index(
                table, offsets, neighbours, distances, rules, user, arm, best, enough
            )


@compiled
def lead(table: Ints, user: int, eligible: Mask) -> tuple[float, float]:
    """The user's best mean, and a value just above the smallest index of the arms that have it."""
    best, fewest = -1.0, 0
    for arm in range(len(eligible)):
        if eligible[arm]:
            own_mean, count = mean(table, user, arm), tries(table, user, arm)
            if own_mean > best or (own_mean == best and count < fewest):
                best, fewest = own_mean, count
    return best, math.log(fewest) + CLEARLY_ABOVE if fewest else -math.inf


@compiled
def smallest_arm(
    table: Ints,
    offsets: Ints,
    neighbours: Positions,
    distances: Floats,
    rules: int,
    eligible: Mask,
    user: int,
    random_counter: int,
) -> tuple[int, bool]:
    """The user's eligible arm of smallest index, and whether it leads."""
    best, enough = lead(table, user, eligible)
    indexes = np.empty(len(eligible))
    fill_indexes(
        table, offsets, neighbours, distances, rules, eligible, user, best, enough, indexes
    )
    for arm in range(len(indexes)):
        indexes[arm] = rounded(indexes[arm])
    arm = pick_least(indexes, random_counter)
    return arm, mean(table, user, arm) == best


@compiled_long
def smallest_pair(
    table: Ints,
    offsets: Ints,
    neighbours: Positions,
    distances: Floats,
    rules: int,
    eligible: Mask,
    users: Ints,
    divisors: Floats,
    random_counter: int,
) -> tuple[int, int, float, bool]:
    """Among `users`, the pair of smallest index / divisor: (user, arm, that value, leads)."""
    arms = len(eligible)
    bests = np.empty(len(users))
    smallest = math.inf
    for row in range(len(users)):
        bests[row], enough = lead(table, users[row], eligible)
        smallest = min(smallest, enough / divisors[row])
    indexes = np.empty(len(users) * arms)
    for row in range(len(users)):
        own = indexes[row * arms : (row + 1) * arms]
        fill_indexes(
            table, offsets, neighbours, distances, rules, eligible, users[row], bests[row],
            smallest * divisors[row] + CLEARLY_ABOVE, own,
        )  # fmt: skip
        for arm in range(arms):
            smallest = min(smallest, own[arm] / divisors[row])
            own[arm] = rounded(own[arm] / divisors[row])
    row, arm = divmod(pick_least(indexes, random_counter), arms)
    return int(users[row]), arm, smallest, mean(table, users[row], arm) == bests[row]


@compiled
def informative_neighbours(
    table: Ints, neighbours: Positions, distances: Floats, arm: int, best: float
) -> Mask:
    """Which of a user's neighbours speak against an arm, given that user's best mean."""
    informative = np.empty(len(neighbours), np.bool_)
    for edge in range(len(neighbours)):
        informative[edge] = _informs(table, neighbours[edge], arm, best - distances[edge])
    return informative
