"""Judging a strategy on a randomised log (Li, Chu, Langford and Wang, 2011)."""

import itertools
import random
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from scipy import stats

from gbcore.attributes import Attributes
from graphbandit.client import Client
from graphbandit.files.logs import Pull

ROWS_A_CALL = 500  # so that long contexts fit in a request
UNEQUAL_P_VALUE = 1e-4
UNEQUAL_BY = 0.05


@dataclass
class Survey:
    """What a first pass over a log finds."""

    users: dict[str, None] = field(default_factory=dict)
    arms: Counter[str] = field(default_factory=Counter)
    successes: int = 0
    least_propensity: float = 1.0

    @classmethod
    def of(cls, pulls: Iterable[Pull]) -> "Survey":
        survey = cls()
        for user, arm, reward, propensity in pulls:
            survey.users[user] = None
            survey.arms[arm] += 1
            survey.successes += reward
            survey.least_propensity = min(survey.least_propensity, propensity or 1)
        return survey

    def shares_are_unequal(self) -> bool:
        """By more than chance, and by enough to matter."""
        shown = list(self.arms.values())
        uneven = max(shown) > (1 + UNEQUAL_BY) * min(shown)
        return uneven and bool(stats.chisquare(shown).pvalue < UNEQUAL_P_VALUE)


@dataclass
class Tally:
    offered: int = 0
    matched: int = 0
    successes: int = 0


def replay_log(
    client: Client,
    pulls: Iterable[tuple[Pull, Attributes | None]],
    least_propensity: float,
    seed: int,
    progress: Callable[[float], None],
) -> Tally:
    """A row is offered with probability least / own propensity, which makes the log uniform."""
    tally, chance, read = Tally(), random.Random(seed), 0
    pulls = iter(pulls)
    while part := list(itertools.islice(pulls, ROWS_A_CALL)):
        offered = [
            ((user or None, arm, reward), context)
            for (user, arm, reward, propensity), context in part
            if propensity is None or chance.random() * propensity < least_propensity
        ]
        rows, contexts = [row for row, _ in offered], [context for _, context in offered]
        matched = client.replay(rows, contexts=contexts if any(contexts) else None)
        tally.offered += len(rows)
        tally.matched += len(matched)
        tally.successes += sum(rows[place][2] for place in matched)
        progress(read := read + len(part))
    return tally


def interval(successes: int, trials: int) -> list[float]:
    """Wilson's, at 95%."""
    bounds = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    return [float(bounds.low), float(bounds.high)]
