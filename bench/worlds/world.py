"""A problem that is written out round by round, and how a bandit plays it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gbcore import Bandit, Graph
from gbcore.compiled import Floats, Ints


@dataclass(frozen=True)
class World:
    rates: Floats  # [round][place], of the arms on offer
    users: Ints  # [round]
    distances: Floats  # [user][user]
    oldest: Ints | None = None  # [round]: the arm in place 0, where arms come and go
    lot: int = 1  # rewards are reported so many at a time
    context: dict[str, NDArray[Any]] = field(default_factory=dict)  # [round], text or numbers
    topics: Ints | None = None  # [arm]

    def contexts(self) -> Iterator[dict[str, Any]]:
        """NaN stands for a number that is not known."""
        columns = [values.tolist() for values in self.context.values()]
        for now in range(len(self.users)):
            values = zip(self.context, (column[now] for column in columns), strict=True)
            yield {name: value for name, value in values if value == value}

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
    topics = () if world.topics is None else zip(arms, world.topics.tolist(), strict=True)
    bandit = Bandit(
        arms,
        Graph.from_matrix(users, world.distances),
        strategy=strategy,
        seed=seed,
        attributes={arm: {"topic": f"t{topic}"} for arm, topic in topics},
    )
    places, unreported, contexts = [], [], world.contexts()
    rounds = zip(world.users.tolist(), firsts, world.rates, world.draws(seed), strict=True)
    for user, first, rates, draw in rounds:
        on_offer = arms[first : first + offered]
        choice = bandit.recommend(
            users[user], context=next(contexts), arms=None if world.oldest is None else on_offer
        )
        places.append(on_offer.index(choice.arm))
        unreported.append((choice, int(draw < rates[places[-1]])))
        if len(unreported) == world.lot:
            for each in unreported:
                bandit.reward(*each)
            unreported = []
    return world.regret(np.array(places))
