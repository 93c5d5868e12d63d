"""Tie-breaking as a pure function of the seed and the number of decisions so far.

With no generator to advance, a restart or another replica breaks ties alike, and weighing a
decision without taking it leaves no trace.
"""

import numpy as np

from gbcore.compiled import Floats, compiled
from gbcore.errors import InputError

# A decision has one random counter. Each use adds its own offset and so draws independently.
FIRST_TIE, PAIR_TIE, USER_TIE, HOLDOUT_COIN, HOLDOUT_ARM, SAMPLE, CONTROL_COIN = range(7)
DRAWS_PER_DECISION = 8


def first_random_counter(seed: int) -> int:
    if seed < 0:
        raise InputError("invalid_seed", f"a seed is a whole number from 0 up, not {seed}")
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]) >> 2


@compiled
def uniform(random_counter: int) -> float:
    """A number in [0, 1), by SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = np.uint64(random_counter) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@compiled
def pick(random_counter: int, count: int) -> int:
    return int(uniform(random_counter) * count)


@compiled
def rounded(value: float) -> float:
    """Values that differ only by the order in which they were summed must tie."""
    return float(np.rint(value * 2.0**32) / 2.0**32)


@compiled
def nth_equal(values: Floats, value: float, skip: int) -> int:
    for position in range(len(values)):
        if values[position] == value:
            if skip == 0:
                return position
            skip -= 1
    return -1


@compiled
def least(values: Floats) -> tuple[float, int]:
    """The smallest value, and how often it occurs."""
    smallest, ties = np.inf, 0
    for value in values:
        if value < smallest:
            smallest, ties = value, 1
        elif value == smallest:
            ties += 1
    return smallest, ties


@compiled
def pick_least(values: Floats, random_counter: int) -> int:
    """The position of the smallest value, uniformly among ties."""
    smallest, ties = least(values)
    return nth_equal(values, smallest, pick(random_counter, ties))
