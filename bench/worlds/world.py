"""A problem that is written out round by round, and how a bandit plays it."""

from dataclasses import dataclass

import numpy as np

from gbcore import Bandit, Graph
from gbcore.compiled import Floats, Ints


@dataclass(frozen=True)
class World:
    rates: Floats  # [round][place], of the arms on offer
    users: Ints  # [round]
    distances: Floats  # [user][user]
    oldest: Ints | None = None  # [round]: the arm in place 0, where arms come and go
    lot: int = 1  # rewards are reported so many at a time

    def first_arms(self) -> Ints:
        return np.zeros(len(self.users), np.int64) if self.oldest is None else self.oldest

    def draws(self, seed: int) -> Floats:
        """A round succeeds if its draw is below the rate, whoever plays."""
        return np.random.default_rng(10_000 + seed).random(len(self.users))

    def regret(self, places: Ints) -> float:
        won = np.take_along_axis(self.rates, places[:, None], axis=1)
        return float(self.rates.max(axis=1).sum() - won.sum())


def regret_of(strategy: str, world: World, seed: int) -> float:
    offered, firsts = world.rates.shape[1], world.first_arms().tolist()
    arms = [f"a{arm}" for arm in range(firsts[-1] + offered)]
    users = [f"u{user}" for user in range(len(world.distances))]
    bandit = Bandit(arms, Graph.from_matrix(users, world.distances), strategy=strategy, seed=seed)
    places, unreported = [], []
    rounds = zip(world.users.tolist(), firsts, world.rates, world.draws(seed), strict=True)
    for user, first, rates, draw in rounds:
        on_offer = arms[first : first + offered]
        choice = bandit.recommend(users[user], arms=None if world.oldest is None else on_offer)
        places.append(on_offer.index(choice.arm))
        unreported.append((choice, int(draw < rates[places[-1]])))
        if len(unreported) == world.lot:
            for each in unreported:
                bandit.reward(*each)
            unreported = []
    return world.regret(np.array(places))
