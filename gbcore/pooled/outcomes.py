"""Turning a reward into wins and losses, as they would have been for a plain request today."""

import math

import numpy as np

from gbcore.compiled import Floats, compiled, compiled_long

WIDEST = 30.0  # in log-odds, so that no rate is 0 or 1


@compiled
def expit(log_odds: float) -> float:
    return 1 / (1 + math.exp(-min(max(log_odds, -WIDEST), WIDEST)))


def rates_of(log_odds: Floats) -> Floats:
    rates: Floats = 1 / (1 + np.exp(-log_odds.clip(-WIDEST, WIDEST)))
    return rates


@compiled
def converted(wins: float, losses: float, rate: float, plain_rate: float) -> tuple[float, float]:
    """Counts at `plain_rate` that surprise and inform as much as these do at `rate`.

    So a miss while nothing is clicked, or in a slot that nobody sees, counts for nearly nothing.
    """
    surprise = wins * (1 - rate) - losses * rate
    information = wins * (1 - rate) * max(rate, plain_rate)
    information += losses * rate * (1 - min(rate, plain_rate))
    return information / (1 - plain_rate) + surprise, information / plain_rate - surprise


@compiled_long
def all_converted(outcomes: Floats, rates: Floats, plain_rates: Floats) -> Floats:
    counts = np.empty(outcomes.shape)
    for row in range(len(rates)):
        counts[0, row], counts[1, row] = converted(
            outcomes[0, row], outcomes[1, row], rates[row], plain_rates[row]
        )
    return counts
