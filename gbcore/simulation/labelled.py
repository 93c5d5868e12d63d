"""A labelled table as a bandit: each row is a visitor, and only the arm of its label succeeds."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from gbcore.attributes import Attributes
from gbcore.compiled import Floats
from gbcore.simulation.playing import PROGRESS_EVERY, Chosen
from gbcore.simulation.scenario import refusal

Decided = TypeVar("Decided", bound=Chosen)


@dataclass(frozen=True, eq=False)
class LabelledTable:
    contexts: Sequence[Attributes | None]
    labels: Sequence[str]

    @property
    def arms(self) -> list[str]:
        return sorted(set(self.labels))

    @property
    def horizon(self) -> int:
        return len(self.labels)

    def check_rounds(self, rounds: int) -> None:
        if rounds > self.horizon:
            raise refusal(
                f"the table has {self.horizon:,} rows, and each is played once, so there cannot "
                f"be {rounds:,} rounds"
            )

    def play(
        self,
        recommend: Callable[[Attributes | None], Decided],
        reward: Callable[[Decided, int], object],
        *,
        rounds: int,
        seed: int,
        delay: int = 0,
        clicks_only: bool = False,
        progress: Callable[[int], object] | None = None,
    ) -> Floats:
        """The wrong choices so far, after each round. The rows come in a random order."""
        self.check_rounds(rounds)
        rows = np.random.default_rng(seed).permutation(self.horizon)[:rounds].tolist()
        waiting: deque[tuple[Decided, int]] = deque()
        losses = np.empty(rounds)
        for turn, row in enumerate(rows, 1):
            choice = recommend(self.contexts[row])
            won = int(choice.arm == self.labels[row])
            losses[turn - 1] = 1 - won
            waiting.append((choice, won))
            while waiting and (len(waiting) > delay or turn == rounds):
                choice, won = waiting.popleft()
                if won or not clicks_only:
                    reward(choice, won)
            if progress and (turn % PROGRESS_EVERY == 0 or turn == rounds):
                progress(turn)
        return losses.cumsum()
