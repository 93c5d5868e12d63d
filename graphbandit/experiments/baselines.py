"""What one would run without a graph: Thompson sampling, and choosing at random."""

import math
from collections.abc import Sequence
from itertools import cycle
from random import Random
from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats, compiled
from gbcore.randomness import first_random_counter, uniform

SUCCESSES, FAILURES = range(2)


class Pull(NamedTuple):
    user: str
    arm: str


class Uniform:
    """An even split that never learns, as in an A/B test."""

    def __init__(self, arms: Sequence[str], users: Sequence[str], seed: int) -> None:
        self._arms = arms
        self._turns = cycle(users)
        self._random = Random(seed)

    def recommend(self, user: str) -> Pull:
        return Pull(user, self._random.choice(self._arms))

    def rank(self, user: str, *, count: int) -> list[Pull]:
        return [Pull(user, arm) for arm in self._random.sample(self._arms, count)]

    def next(self) -> Pull:
        return self.recommend(next(self._turns))

    def reward(self, choice: Pull, reward: int) -> None:
        pass


class Thompson:
    """Thompson sampling from Beta(1, 1): for each user alone, or one `shared` by all.

    It ignores open decisions, since its own randomness spreads a burst over the arms. With
    `clicks_only` a decision counts as a failure until its success is reported.
    """

    def __init__(
        self,
        arms: Sequence[str],
        users: Sequence[str],
        seed: int,
        *,
        shared: bool = False,
        clicks_only: bool = False,
    ) -> None:
        self._arms = arms
        self._positions = {arm: position for position, arm in enumerate(arms)}
        common = np.ones((len(arms), 2))
        self._posteriors = {user: common if shared else common.copy() for user in users}
        self._turns = cycle(users)
        self._clicks_only = clicks_only
        self._random_counter = first_random_counter(seed)

    def recommend(self, user: str) -> Pull:
        posterior = self._posteriors[user]
        arm, self._random_counter = _best_draw(posterior, self._random_counter)
        if self._clicks_only:
            posterior[arm, FAILURES] += 1
        return Pull(user, self._arms[arm])

    def rank(self, user: str, *, count: int) -> list[Pull]:
        """It knows nothing of slots: every place on a page counts as a whole pull."""
        posterior, left, page = self._posteriors[user], list(range(len(self._arms))), []
        for _ in range(count):
            place, self._random_counter = _best_draw(posterior[left], self._random_counter)
            page.append(left.pop(place))
        posterior[page, FAILURES] += self._clicks_only
        return [Pull(user, self._arms[arm]) for arm in page]

    def next(self) -> Pull:
        return self.recommend(next(self._turns))

    def reward(self, choice: Pull, reward: int) -> None:
        posterior, arm = self._posteriors[choice.user], self._positions[choice.arm]
        posterior[arm, SUCCESSES if reward else FAILURES] += 1
        if self._clicks_only:
            posterior[arm, FAILURES] -= 1


@compiled
def _best_draw(posterior: Floats, random_counter: int) -> tuple[int, int]:
    """The arm whose draw is the largest, and the first random counter not yet used."""
    best, best_odds = 0, -1.0
    for arm in range(len(posterior)):
        wins, random_counter = _gamma(posterior[arm, SUCCESSES], random_counter)
        losses, random_counter = _gamma(posterior[arm, FAILURES], random_counter)
        # The Beta draw is wins / (wins + losses), which ranks the arms as the odds do.
        if wins / losses > best_odds:
            best, best_odds = arm, wins / losses
    return best, random_counter


@compiled
def _gamma(shape: float, random_counter: int) -> tuple[float, int]:
    """Marsaglia and Tsang (2000), for shapes from 1. One call to NumPy costs several rounds."""
    centre = shape - 1 / 3
    while True:
        across, up = 2 * uniform(random_counter) - 1, 2 * uniform(random_counter + 1) - 1
        coin, radius = uniform(random_counter + 2), across**2 + up**2
        random_counter += 3
        if not 0 < radius < 1:
            continue
        normal = across * math.sqrt(-2 * math.log(radius) / radius)
        cube = (1 + normal / math.sqrt(9 * centre)) ** 3
        if cube > 0 and (
            coin < 1 - 0.0331 * normal**4
            or math.log(coin) < normal**2 / 2 + centre * (1 - cube + math.log(cube))
        ):
            return centre * cube, random_counter
