"""Distances that the counts contradict.

An arm's evidence against a distance is how much likelier the two users' rewards are under
Jeffreys's priors than under the best rates that keep the promise. If the promise is true, that is
at most a martingale, whatever chose the pulls. The arms' evidence is multiplied, and the pairs are
then judged together by e-BH (Wang and Ramdas, 2022). So a true graph is ever accused with chance
at most RISK, however often it is checked.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import betaln

from gbcore.compiled import Floats, Ints
from gbcore.counts import PULLS, SUCCESSES, observed_means
from gbcore.insight.excerpt import Excerpt
from gbcore.insight.intervals import RISK

EXPECTED_BREAKS = 2  # arms; between unlike users, each one's favourite tends to show it
SUSPECT_ERRORS = 2.0  # a gap that exceeds its distance by fewer standard errors is not weighed
MOST_SUSPECTS = 200_000  # arms of pairs that are weighed; leaving some out only accuses less
CELLS_A_STEP = 100_000
HALVINGS = 12


class Contradiction(NamedTuple):
    users: tuple[str, str]
    distance: float
    arm: str  # the one that shows it most clearly
    means: tuple[float, float]
    pulls: tuple[int, int]
    at_least: float
    suggested: float


class Suspects(NamedTuple):
    """Arms of pairs. The counts have a row for the user with the higher mean, and the lower."""

    pairs: Ints
    arms: Ints
    pulls: Ints
    successes: Ints

    def of(self, chosen: Ints, pairs: int) -> "Suspects":
        """Those of the `chosen` pairs, which are numbered anew in that order."""
        places = np.full(pairs, -1)
        places[chosen] = np.arange(len(chosen))
        renumbered = self._replace(pairs=places[self.pairs])
        return Suspects(*(column[..., renumbered.pairs >= 0] for column in renumbered))


def contradictions(
    excerpt: Excerpt, most: int, allowance: float = 0
) -> tuple[list[Contradiction], int]:
    """The `most` clearest, and how many there are. Rates may differ by `allowance` more."""
    arms, names = len(excerpt.arms), excerpt.graph.users
    first, second, claimed = excerpt.graph.pairs()
    if not arms or not len(first):
        return [], 0
    distances = np.minimum(claimed + allowance, 1)
    suspects = _suspects(excerpt.table, first, second, distances)
    evidence = _pair_evidence(suspects, distances, arms)
    order = np.argsort(-evidence, kind="stable")
    needed = np.log(excerpt.pairs / RISK / np.arange(1, len(order) + 1))
    total = int(np.flatnonzero(evidence[order] >= needed).max(initial=-1)) + 1
    worst = order[: min(total, most)]
    suspects, distances = suspects.of(worst, len(first)), distances[worst]
    clarity = _arm_evidence(suspects, distances[suspects.pairs])
    higher, lower = suspects.successes / suspects.pulls
    proven = (_proven(suspects, distances, arms, needed[total - 1]) - allowance).tolist()
    found = []
    for place, pair in enumerate(worst):
        clearest = np.where(suspects.pairs == place, clarity, -np.inf).argmax()
        arm = suspects.arms[clearest]
        counts = excerpt.table[[first[pair], second[pair]], arm]
        found.append(
            Contradiction(
                users=(names[first[pair]], names[second[pair]]),
                distance=float(claimed[pair]),
                arm=excerpt.arms[arm],
                means=tuple(observed_means(counts).tolist()),
                pulls=tuple(counts[:, PULLS].tolist()),
                at_least=proven[place],
                suggested=_rounded_up(max(higher[clearest] - lower[clearest], proven[place])),
            )
        )
    return found, total


def _suspects(table: Ints, first: Ints, second: Ints, distances: Floats) -> Suspects:
    pulls, means = table[..., PULLS], observed_means(table).astype(np.float32)
    smoothed = (table[..., SUCCESSES] + 0.5) / (pulls + 1)
    with np.errstate(divide="ignore"):
        variances = (smoothed * (1 - smoothed) / pulls).astype(np.float32)
    cells, errors = np.zeros(0, np.int64), np.zeros(0, np.float32)
    least, arms = SUSPECT_ERRORS, table.shape[1]
    step = max(CELLS_A_STEP // arms, 1)
    for start in range(0, len(first), step):
        part = slice(start, start + step)
        one, other = first[part], second[part]
        excess = np.abs(means[one] - means[other]) - distances[part, None].astype(np.float32)
        found = (excess / np.sqrt(variances[one] + variances[other])).ravel()
        if len(kept := np.flatnonzero(found > least)):
            cells, errors = np.append(cells, kept + start * arms), np.append(errors, found[kept])
        if len(cells) > MOST_SUSPECTS:
            kept = np.argpartition(-errors, MOST_SUSPECTS // 2)[: MOST_SUSPECTS // 2]
            cells, errors, least = cells[kept], errors[kept], float(errors[kept].min())
    pairs, arm = np.divmod(cells, arms)
    users = np.array([first[pairs], second[pairs]])
    counts = table[np.where(means[users[0], arm] > means[users[1], arm], users, users[::-1]), arm]
    return Suspects(pairs, arm, counts[..., PULLS], counts[..., SUCCESSES])


def _arm_evidence(suspects: Suspects, distances: Floats) -> Floats:
    """The logarithm of each suspect's evidence against its distance."""
    pulls, wins = suspects.pulls, suspects.successes
    higher, lower = wins / pulls
    gaps = np.minimum(distances, higher - lower)
    # The likeliest rates that keep the promise lie between the two means, exactly that far apart.
    low, high = lower, higher - gaps
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        rates = np.clip([middle + gaps, middle], 1e-15, 1 - 1e-15)
        too_high = ((pulls * rates - wins) / (rates * (1 - rates))).sum(axis=0) > 0
        low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
    promised = wins * np.log(rates) + (pulls - wins) * np.log1p(-rates)
    free = betaln(wins + 0.5, pulls - wins + 0.5) - math.log(math.pi)
    evidence: Floats = (free - promised).sum(axis=0)
    return evidence


def _pair_evidence(suspects: Suspects, distances: Floats, arms: int) -> Floats:
    """Only a share is staked on each arm, so that those which keep the promise cost little."""
    stake = min(EXPECTED_BREAKS / arms, 0.5)
    odds = _arm_evidence(suspects, distances[suspects.pairs]) + math.log(stake / (1 - stake))
    gains = np.bincount(suspects.pairs, np.logaddexp(0, odds), len(distances))
    return gains.astype(np.float64) + arms * math.log1p(-stake)


def _proven(suspects: Suspects, distances: Floats, arms: int, needed: float) -> Floats:
    """For each pair, the largest distance that would still be contradicted."""
    low, high = distances, np.ones(len(distances))
    for _ in range(HALVINGS):
        middle = (low + high) / 2
        still = _pair_evidence(suspects, middle, arms) >= needed
        low, high = np.where(still, middle, low), np.where(still, high, middle)
    return low


def _rounded_up(distance: float) -> float:
    """To two significant digits."""
    scale = 10 ** (1 - math.floor(math.log10(distance)))
    return float(min(math.ceil(distance * scale - 1e-9) / scale, 1))
