"""Learning how far to trust the graph: the spreads under which others best predict each user."""

import math
from collections.abc import Mapping

import numpy as np

from gbcore.compiled import Floats, Ints, compiled_long
from gbcore.pooled.borrowing import (
    OWN_PULLS,
    OWN_WINS,
    PRIOR,
    SHIFT,
    SIZE,
    SIZE_WON,
    Sources,
    borrow,
)
from gbcore.randomness import uniform

NAMES = ("floor", "slope", "strangers", "shift")
# Before any evidence. All but the shift are variances of log-odds, and so fit any click rate.
FLOOR_GUESS, STRANGERS_GUESS, SHIFT_GUESS = 0.01, 0.5, 0.5
LEAST_TYPICAL, MOST_TYPICAL = 0.05, 1.0  # at a typical distance, whatever the graph claims
CLAIM = 0.1  # a distance bounds the largest gap, and is taken for about three standard deviations
GUESS_WEIGHT = 0.15  # a normal prior on the logarithms, with a standard deviation of 1.8
FURTHEST = 12.0  # of a logarithm from its guess

# One refit scores at most TRIALS candidates, on as many users as make about CELLS neighbour-arms.
TRIALS, CELLS = 24, 90_000
SCORING_CELLS = 30  # scoring an arm costs as much as this many neighbours


def spreads_at(fit: Mapping[str, float], rate: float) -> Floats:
    """Those of a fit that was made at another rate. Without a fit there is nothing to borrow."""
    spreads = np.array([fit.get(name, 1.0) for name in NAMES])
    fitted_at = fit.get("rate", rate)
    spreads[:SHIFT] *= rate * (1 - rate) / (fitted_at * (1 - fitted_at))
    return spreads


def refitted(
    sources: Sources, rate: float, pulls: Ints, previous: Mapping[str, float]
) -> dict[str, float]:
    """`pulls` goes by user. The search starts from `previous`, which may be empty."""
    squares = sources.distances[:: len(sources.distances) // 4096 * 2 + 1] ** 2
    typical = max(float(squares.mean()), 1e-12) if len(squares) else 1.0
    unit = rate * (1 - rate)
    claimed = min(max(CLAIM * typical / unit**2, LEAST_TYPICAL), MOST_TYPICAL)
    guesses = np.array(
        [FLOOR_GUESS * unit, claimed * unit / typical, STRANGERS_GUESS * unit, SHIFT_GUESS]
    )
    logs = [previous.get(f"log_{name}", 0.0) for name in NAMES]
    users = _sample(sources, pulls)

    def score(logs: list[float]) -> float:
        fit = _log_likelihood(sources._replace(spreads=guesses * np.exp(logs)), rate, users)
        return fit - GUESS_WEIGHT * sum(log**2 for log in logs)

    best, trials = score(logs), 1
    # One spread at a time, with steps that double while they help.
    for first_step in (0.5,) if previous else (2.0, 1.0, 0.5):
        for which in range(len(NAMES)):
            for step in (first_step, -first_step):
                start = logs
                while trials < TRIALS and abs(logs[which] + step) <= FURTHEST:
                    moved = logs.copy()
                    moved[which] += step
                    trials += 1
                    if (value := score(moved)) <= best:
                        break
                    best, logs, step = value, moved, 2 * step
                if logs is not start:
                    break
    fit = dict(zip(NAMES, (guesses * np.exp(logs)).tolist(), strict=True)) | {"rate": rate}
    return fit | {f"log_{name}": log for name, log in zip(NAMES, logs, strict=True)}


def _sample(sources: Sources, pulls: Ints) -> Ints:
    """Users who have counts, the busier the likelier, and others each time."""
    seen = np.flatnonzero(pulls)
    neighbours = (sources.offsets[seen + 1] - sources.offsets[seen]).sum() / max(len(seen), 1)
    wanted = max(int(CELLS / (max(len(sources.totals), 1) * (neighbours + SCORING_CELLS))), 1)
    if len(seen) <= wanted:
        return seen
    ladder = np.sqrt(pulls[seen]).cumsum()
    rungs = (np.arange(wanted) + uniform(int(pulls.sum()))) / wanted * ladder[-1]
    return np.unique(seen[np.searchsorted(ladder[:-1], rungs)])


@compiled_long
def _log_likelihood(sources: Sources, rate: float, users: Ints) -> float:
    """Beta-binomial, of each pair's counts given what it would borrow."""
    total = 0.0
    for user in users:
        work = borrow(sources, rate, user)
        for arm in range(work.shape[1]):
            pulls, successes = work[OWN_PULLS, arm], work[OWN_WINS, arm]
            if pulls:
                wins = work[SIZE_WON, arm] + PRIOR
                losses = max(work[SIZE, arm] - work[SIZE_WON, arm], 0.0) + PRIOR * (1 / rate - 1)
                total += math.lgamma(wins + successes) - math.lgamma(wins)
                total += math.lgamma(losses + (pulls - successes)) - math.lgamma(losses)
                total -= math.lgamma(wins + losses + pulls) - math.lgamma(wins + losses)
    return total
