"""Other libraries, as players of a scenario."""

from bisect import bisect
from collections.abc import Sequence
from itertools import accumulate, cycle
from random import Random
from typing import NamedTuple

import vowpalwabbit

SQUARE_CB = "--cb_explore_adf --squarecb -q UA --quiet"


class Sampled(NamedTuple):
    user: str
    arm: str
    position: int
    probability: float


class VowpalWabbit:
    """SquareCB with the ids of the user and the arm as its only features. It needs every reward.

    `options` are added to its command line. Parsing would be most of a round's time, so each
    user's examples are parsed once, and only the line with the label is parsed again.
    """

    def __init__(
        self, arms: Sequence[str], users: Sequence[str], seed: int = 0, options: str = ""
    ) -> None:
        self._arms = arms
        self._positions = {user: position for position, user in enumerate(users)}
        self._turns = cycle(users)
        self._random = Random(seed)
        self._model = vowpalwabbit.Workspace(f"{SQUARE_CB} {options}")
        self._examples: dict[str, list[vowpalwabbit.Example]] = {}

    def recommend(self, user: str) -> Sampled:
        if user not in self._examples:
            self._examples[user] = self._model.parse(
                [f"shared |U u{self._positions[user]}"]
                + [f"|A a{arm}" for arm in range(len(self._arms))]
            )
        probabilities = self._model.predict(self._examples[user])
        totals = list(accumulate(probabilities))
        arm = bisect(totals, self._random.random() * totals[-1])
        return Sampled(user, self._arms[arm], arm, probabilities[arm])

    def next(self) -> Sampled:
        return self.recommend(next(self._turns))

    def reward(self, choice: Sampled, reward: int) -> None:
        labelled = self._model.parse(f"0:{-reward}:{choice.probability} |A a{choice.position}")
        examples = self._examples[choice.user].copy()
        examples[1 + choice.position] = labelled[0]
        self._model.learn(examples)
        self._model.finish_example(labelled)
