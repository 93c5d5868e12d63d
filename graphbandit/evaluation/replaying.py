"""Judging a strategy on a randomised log (Li, Chu, Langford and Wang, 2011)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

from gbcore.compiled import Ints
from graphbandit.client import Client
from graphbandit.files.logs.pulls import Pulls

ROWS_A_CALL = 500  # so that long contexts fit in a request
MOST_OUTLIERS, OUTLIER_SHARE, OUTLIER_BELOW = 3, 0.001, 0.5


class Sample(NamedTuple):
    pulls: Pulls
    outliers: Ints  # rows of the whole log whose propensity is far below all others'


def uniform_sample(pulls: Pulls, seed: int) -> Sample:
    """A row is kept with the probability least / own propensity, which makes the log uniform.

    A few tiny propensities do not count as the least, or nearly every row would go.
    """
    if (propensities := pulls.propensities) is None:
        return Sample(pulls, np.zeros(0, np.int64))
    few = min(max(MOST_OUTLIERS, int(OUTLIER_SHARE * len(pulls))), len(pulls) // 100)
    is_outlier = propensities < OUTLIER_BELOW * np.partition(propensities, few)[few]
    least = propensities[~is_outlier].min()
    kept = np.random.default_rng(seed).random(len(pulls)) * propensities < least
    return Sample(pulls.only(kept), np.flatnonzero(is_outlier))


def replay_log(client: Client, pulls: Pulls, progress: Callable[[float], None]) -> list[int]:
    """The rewards of the rows whose arm the strategy picked."""
    rewards = []
    for start in range(0, len(pulls), ROWS_A_CALL):
        part = pulls.only(slice(start, start + ROWS_A_CALL))
        rows = [
            (pulls.user_names[user] or None, pulls.arm_names[arm], int(reward))
            for user, arm, reward in zip(part.users, part.arms, part.rewards, strict=True)
        ]
        contexts = [pulls.context_values[place] for place in part.contexts]
        matched = client.replay(rows, contexts=contexts if any(contexts) else None)
        rewards += [rows[place][2] for place in matched]
        progress(start + len(rows))
    return rewards


def interval(successes: int, trials: int) -> list[float]:
    """Wilson's, at 95%."""
    bounds = stats.binomtest(successes, trials).proportion_ci(method="wilson")
    return [float(bounds.low), float(bounds.high)]
