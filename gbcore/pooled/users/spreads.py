"""Learning how far to trust the graph: the spreads under which others best predict each user."""

import math

import numpy as np

from gbcore.compiled import Fields, Ints, compiled_long
from gbcore.pooled.users.borrowing import LENT, LENT_WINS, OWN_LOSSES, OWN_WINS, Sources, borrow
from gbcore.randomness import uniform

# Variances of log-odds before any evidence: between users at distance 0, for each unit of squared
# distance, and between strangers. The last is the share of those that moves all arms alike.
GUESSES = {"floor": 0.01, "slope": 0.1, "strangers": 0.5, "enthusiasm": 0.5}
GUESS_WEIGHT = 0.15  # a normal prior on the logarithms, with a standard deviation of 1.8
TRIALS, CELLS = 24, 90_000  # a fit scores so many candidates, on so many neighbours' arms


def fit_spreads(sources: Sources, pulls: Ints, afresh: bool) -> None:
    """Changes them in `sources.overall`. `pulls` goes by user."""
    now, fields = sources.overall[0], tuple(sources)
    squares = sources.distances[:: len(sources.distances) // 4096 * 2 + 1] ** 2
    typical = max(float(squares.mean()), 1e-12) if len(squares) else 1.0
    # A distance bounds the largest gap between rates. The claim is believed within limits.
    claimed = GUESSES["slope"] * typical / (now["rate"] * (1 - now["rate"])) ** 2
    guesses = np.array(list((GUESSES | {"slope": min(max(claimed, 0.05), 1) / typical}).values()))
    logs = np.zeros(len(GUESSES)) if afresh else np.log([now[name] for name in GUESSES] / guesses)
    users = _sample(sources, pulls)

    def use(logs: np.ndarray) -> None:
        for name, spread in zip(GUESSES, guesses * np.exp(logs), strict=True):
            now[name] = spread

    def score(logs: np.ndarray) -> float:
        use(logs)
        return _log_likelihood(fields, users) - GUESS_WEIGHT * float(logs @ logs)

    best, trials = score(logs), 1
    # One spread at a time, with steps that double while they help.
    for first_step in (2.0, 1.0, 0.5) if afresh else (0.5,):
        for direction in np.eye(len(logs)):
            for step in (first_step, -first_step):
                start = logs
                while trials < TRIALS:
                    trials += 1
                    if not (value := score(moved := logs + step * direction)) > best:
                        break
                    best, logs, step = value, moved, 2 * step
                if logs is not start:
                    break
    use(logs)


def affordable_users(sources: Sources, users: Ints, cells: int) -> int:
    """For how many of them borrowing takes about that much work."""
    neighbours = (sources.offsets[users + 1] - sources.offsets[users]).sum() / max(len(users), 1)
    return max(int(cells / (max(sources.old.shape[1], 1) * (neighbours + 30))), 1)


def _sample(sources: Sources, pulls: Ints) -> Ints:
    """Users who have counts, the busier the likelier, and others each time."""
    seen = np.flatnonzero(pulls)
    if len(seen) <= (wanted := affordable_users(sources, seen, CELLS)):
        return seen
    ladder = np.sqrt(pulls[seen]).cumsum()
    rungs = (np.arange(wanted) + uniform(int(pulls.sum()))) / wanted * ladder[-1]
    return np.unique(seen[np.searchsorted(ladder[:-1], rungs)])


@compiled_long
def _log_likelihood(fields: Fields, users: Ints) -> float:
    """Beta-binomial, of each pair's counts given what it would borrow."""
    total, table = 0.0, Sources(*fields).arms
    for user in users:
        work = borrow(fields, user)
        for arm in range(work.shape[1]):
            won, lost = work[OWN_WINS, arm], work[OWN_LOSSES, arm]
            if won + lost:
                wins = work[LENT_WINS, arm] + table[arm].prior_wins
                losses = max(work[LENT, arm] - work[LENT_WINS, arm], 0.0) + table[arm].prior_losses
                total += math.lgamma(wins + won) - math.lgamma(wins)
                total += math.lgamma(losses + lost) - math.lgamma(losses)
                total -= math.lgamma(wins + losses + won + lost) - math.lgamma(wins + losses)
    return total
