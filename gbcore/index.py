"""The IMED-GS index, and searches for the smallest one."""

import math

import numpy as np

from gbcore.chance import pick_least, rounded
from gbcore.compiled import (
    Floats,
    Ints,
    Mask,
    Positions,
    compiled,
    compiled_inline,
    compiled_long,
)
from gbcore.counts import PULLS, best_mean, mean, tries

BELOW_BY = 1e-12


@compiled
def kl(p: float, q: float) -> float:
    """The Bernoulli divergence, for p < q."""
    if q >= 1.0:
        return math.inf
    if p <= 0.0:
        return -math.log(1.0 - q)
    return max(p * math.log(p / q) + (1.0 - p) * math.log((1.0 - p) / (1.0 - q)), 0.0)


@compiled_inline
def pair_index(
    table: Ints,
    offsets: Ints,
    neighbours: Positions,
    distances: Floats,
    unpulled_first: bool,
    user: int,
    arm: int,
    best: float,
    enough: float,
) -> float:
    """The index of a pair. No term is negative, so the sum may stop once it exceeds `enough`."""
    count, own_mean = tries(table, user, arm), mean(table, user, arm)
    index = math.log(count) if count else 0.0
    if count == 0 and (own_mean == best or unpulled_first):
        index = -math.inf
    elif own_mean != best:
        if table[user, arm, PULLS]:
            index += count * kl(own_mean, best)
        for edge in range(offsets[user], offsets[user + 1]):
            target = best - distances[edge]
            if index > enough or target < BELOW_BY:  # lists are nearest first
                break
            other = neighbours[edge]
            other_mean = mean(table, other, arm)
            if table[other, arm, PULLS] and target - other_mean >= BELOW_BY:
                other_count = tries(table, other, arm)
                index += other_count * kl(other_mean, target) + math.log(other_count)
    return index


@compiled
def user_indexes(
    table: Ints,
    offsets: Ints,
    neighbours: Positions,
    distances: Floats,
    unpulled_first: bool,
    eligible: Mask,
    user: int,
) -> Floats:
    """Every arm's index in full; +inf for those that are not eligible."""
    best = best_mean(table, user, eligible)
    indexes = np.full(len(eligible), np.inf)
    for arm in range(len(eligible)):
        if eligible[arm]:
            indexes[arm] = pair_index(
                table, offsets, neighbours, distances, unpulled_first, user, arm, best, math.inf
            )
    return indexes


@compiled_inline
def _least_leader_index(table: Ints, user: int, eligible: Mask, best: float) -> float:
    fewest = math.inf
    for arm in range(len(eligible)):
        if eligible[arm] and mean(table, user, arm) == best:
            fewest = min(fewest, tries(table, user, arm))
    return math.log(fewest) if fewest else -math.inf


@compiled
def smallest_arm(
    table: Ints,
    offsets: Ints,
    neighbours: Positions,
    distances: Floats,
    unpulled_first: bool,
    eligible: Mask,
    user: int,
    luck: int,
) -> tuple[int, bool]:
    """The user's eligible arm of smallest index, and whether it leads."""
    best = best_mean(table, user, eligible)
    enough = _least_leader_index(table, user, eligible, best) + 1e-6
    indexes = np.full(len(eligible), np.inf)
    for arm in range(len(eligible)):
        if eligible[arm]:
            indexes[arm] = rounded(
                pair_index(
                    table, offsets, neighbours, distances, unpulled_first, user, arm, best, enough
                )
            )
    arm = pick_least(indexes, luck)
    return arm, mean(table, user, arm) == best


@compiled_long
def smallest_pair(
    table: Ints,
    offsets: Ints,
    neighbours: Positions,
    distances: Floats,
    unpulled_first: bool,
    eligible: Mask,
    users: Ints,
    divisors: Floats,
    luck: int,
) -> tuple[int, int, float, bool]:
    """Among `users`, the pair of smallest index / divisor: (user, arm, that value, leads)."""
    arms = len(eligible)
    bests = np.empty(len(users))
    smallest = math.inf
    for row, user in enumerate(users):
        bests[row] = best_mean(table, user, eligible)
        leader = _least_leader_index(table, user, eligible, bests[row])
        smallest = min(smallest, leader / divisors[row])
    indexes = np.full(len(users) * arms, np.inf)
    for row, user in enumerate(users):
        best = bests[row]
        for arm in range(arms):
            if eligible[arm]:
                enough = smallest * divisors[row] + 1e-6
                index = pair_index(
                    table, offsets, neighbours, distances, unpulled_first, user, arm, best, enough
                )
                indexes[row * arms + arm] = rounded(index / divisors[row])
                smallest = min(smallest, index / divisors[row])
    row, arm = divmod(pick_least(indexes, luck), arms)
    return int(users[row]), arm, smallest, mean(table, users[row], arm) == bests[row]
