"""Learning how far to trust the graph: the spreads under which others best predict each user."""

import math
from collections.abc import Mapping

import numpy as np

from gbcore.compiled import Floats, Ints, Positions, compiled_long
from gbcore.counts import PULLS, SUCCESSES, Counts
from gbcore.graph.neighbours import Graph
from gbcore.pooled.borrowing import PRIOR, SIZE, WINS, Spreads, borrow, overall_rate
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


def refitted(counts: Counts, graph: Graph, previous: Mapping[str, float]) -> dict[str, float]:
    """A function of its arguments alone. The search starts from `previous`, which may be empty."""
    rate = overall_rate(counts.arm_totals)
    squares = graph.distances[:: len(graph.distances) // 4096 * 2 + 1] ** 2
    typical = max(float(squares.mean()), 1e-12) if len(squares) else 1.0
    unit = rate * (1 - rate)
    claimed = min(max(CLAIM * typical / unit**2, LEAST_TYPICAL), MOST_TYPICAL)
    guesses = np.array(
        [FLOOR_GUESS * unit, claimed * unit / typical, STRANGERS_GUESS * unit, SHIFT_GUESS]
    )
    logs = [previous.get(f"log_{name}", 0.0) for name in NAMES]
    users = _sample(counts, graph)

    def score(logs: list[float]) -> float:
        floor, slope, strangers, shift = (guesses * np.exp(logs)).tolist()
        return _log_likelihood(
            counts.table, counts.arm_totals, graph.offsets, graph.neighbours, graph.distances,
            (floor, slope, strangers, shift), rate, users,
        ) - GUESS_WEIGHT * sum(log**2 for log in logs)  # fmt: skip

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
    fit = dict(zip(NAMES, (guesses * np.exp(logs)).tolist(), strict=True))
    return fit | {f"log_{name}": log for name, log in zip(NAMES, logs, strict=True)}


def _sample(counts: Counts, graph: Graph) -> Ints:
    """Users who have counts, the busier the likelier, and others each time."""
    pulls = counts.user_totals[: len(graph.users), PULLS]
    seen = np.flatnonzero(pulls)
    neighbours = (graph.offsets[seen + 1] - graph.offsets[seen]).mean()
    wanted = max(int(CELLS / (len(counts.arm_totals) * (neighbours + SCORING_CELLS))), 1)
    if len(seen) <= wanted:
        return seen
    ladder = np.sqrt(pulls[seen]).cumsum()
    rungs = (np.arange(wanted) + uniform(counts.settled)) / wanted * ladder[-1]
    return np.unique(seen[np.searchsorted(ladder[:-1], rungs)])


@compiled_long
def _log_likelihood(
    table: Ints, arm_totals: Ints, offsets: Ints, neighbours: Positions, distances: Floats,
    spreads: Spreads, rate: float, users: Ints,
) -> float:  # fmt: skip
    """Beta-binomial, of each pair's counts given what it would borrow."""
    total = 0.0
    for user in users:
        work = borrow(table, arm_totals, offsets, neighbours, distances, spreads, rate, user)
        for arm in range(len(arm_totals)):
            pulls, successes = table[user, arm, PULLS], table[user, arm, SUCCESSES]
            if pulls:
                wins = work[WINS, arm] + PRIOR
                losses = max(work[SIZE, arm] - work[WINS, arm], 0.0) + PRIOR * (1 / rate - 1)
                total += math.lgamma(wins + successes) - math.lgamma(wins)
                total += math.lgamma(losses + (pulls - successes)) - math.lgamma(losses)
                total -= math.lgamma(wins + losses + pulls) - math.lgamma(wins + losses)
    return total
