"""Discounted Thompson sampling on a world, compiled so that many settings can be tried."""

import numba
import numpy as np

from bench.worlds.world import World
from gbcore.compiled import Floats, Ints

HALF_LIVES = (np.inf, 50_000, 15_000, 5_000)  # in rounds
SETTINGS = [(shared, half_life) for shared in (False, True) for half_life in HALF_LIVES]
DISCOUNT_EVERY = 200


def thompson_regret(world: World, seed: int, shared: bool, half_life: float) -> float:
    users = np.zeros_like(world.users) if shared else world.users
    kept, generator = 0.5 ** (DISCOUNT_EVERY / half_life), np.random.default_rng(seed)
    successes = world.draws(seed)[:, None] < world.rates
    return world.regret(_places(successes, users, world.first_arms(), world.lot, kept, generator))


@numba.njit
def _places(
    successes: Floats,
    users: Ints,
    first_arms: Ints,
    lot: int,
    kept: float,
    generator: np.random.Generator,
) -> Ints:
    """The prior is one success at the overall rate, which does far better than a uniform one."""
    rounds, offered = successes.shape
    counts = np.zeros((users.max() + 1, first_arms[-1] + offered, 2))  # misses, successes
    overall, samples, places = np.ones(2), np.empty(offered), np.empty(rounds, np.int64)
    for now in range(rounds):
        for place in range(offered):
            misses, wins = counts[users[now], first_arms[now] + place]
            samples[place] = generator.beta(wins + 1, misses + overall[0] / overall[1])
        places[now] = samples.argmax()
        if now % lot == lot - 1:
            for past in range(now - lot + 1, now + 1):
                reward = int(successes[past, places[past]])
                counts[users[past], first_arms[past] + places[past], reward] += 1
                overall[reward] += 1
        if now % DISCOUNT_EVERY == DISCOUNT_EVERY - 1:
            counts *= kept
    return places
