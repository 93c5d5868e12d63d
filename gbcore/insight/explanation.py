"""What a learner knows of each arm for one user, and who had a say in it."""

from typing import NamedTuple

import numpy as np

from gbcore.attributes import Attributes
from gbcore.compiled import Floats, Ints, Mask
from gbcore.counts import PULLS, SUCCESSES, observed_means, tried
from gbcore.insight.intervals import intervals
from gbcore.learning.learner import Learner
from gbcore.pooled import reading
from gbcore.pooled.reading import RateChange as RateChange
from gbcore.strategy import Role

NEIGHBOURS_SHOWN = 5
PRIOR_OUTCOMES, WELL_KNOWN_OUTCOMES = 3, 10  # expected ones of the rarer kind, mostly successes


class Standings(NamedTuple):
    """By arm."""

    counts: Ints  # pulls, successes and pending, as they are reported
    estimates: Floats
    leads: Mask
    follows_change: bool  # whether the estimates are of the rate now
    worth: Floats | None  # of a success, where the goal is value


class Evidence(NamedTuple):
    user: str
    distance: float
    pulls: int
    mean: float
    share: float


class Reasons(NamedTuple):
    """By arm."""

    role: Role
    indexes: list[float]
    neighbours: list[list[Evidence]]  # those with the largest shares
    neighbour_counts: list[int]
    neighbour_shares: list[float]
    changes: dict[int, RateChange]


def standings(learner: Learner, user: int, context: Attributes | None = None) -> Standings:
    estimates = learner.estimates(user, context)
    counts = learner.counts.reported(user, slice(None))[:, :3]
    worth = learner.worth(user, context) if learner.goal == "value" else None
    earnings = estimates * worth if worth is not None and worth.any() else estimates
    leads = earnings == earnings.max(initial=0)
    return Standings(counts, estimates, leads, learner.model is not None, worth)


def arm_standings(learner: Learner) -> tuple[list[list[int]], list[list[float]] | None]:
    """By arm: pulls and successes as reported, and a success's worth with its relative error."""
    counts = learner.counts.arm_totals[:, :2].copy()
    counts[:, PULLS] += learner.counts.arm_waiting
    if not learner.model or learner.goal != "value":
        return counts.tolist(), None
    return counts.tolist(), reading.worth_by_arm(learner.model).tolist()


def rate_changes(learner: Learner) -> dict[int, RateChange]:
    return reading.rate_changes(learner.model)


def incident_spans(learner: Learner) -> list[range]:
    """The numbers of the decisions that were made during an outage or a flood."""
    found = learner.model.rates.incidents if learner.model else []
    return [range(first, learner.decisions if end is None else end) for first, end, _, _ in found]


def shrunk_rates(learner: Learner, user: int) -> tuple[Floats, Mask]:
    """Each arm's rate for a user, which few pulls cannot move far, and whether it is well known."""
    totals, own = learner.counts.arm_totals, learner.counts.table[user]
    overall = (totals[:, SUCCESSES].sum() + 0.5) / (totals[:, PULLS].sum() + 1)
    spread = min(overall, 1 - overall)
    if learner.model:  # its estimates are shrunk already
        known = reading.known_pulls(learner.model.rates, user)
        return learner.estimates(user), known * spread >= WELL_KNOWN_OUTCOMES
    prior = PRIOR_OUTCOMES / spread
    by_arm = (totals[:, SUCCESSES] + prior * overall) / (totals[:, PULLS] + prior)
    rates = (own[:, SUCCESSES] + prior * by_arm) / (own[:, PULLS] + prior)
    return rates, own[:, PULLS] * spread >= WELL_KNOWN_OUTCOMES


def own_rates(counts: Ints) -> list[tuple[float, float, float]]:
    """For each row of counts: the mean, and the ends of its interval."""
    columns = (observed_means(counts), *intervals(counts))
    return list(zip(*(column.tolist() for column in columns), strict=True))


def traffic(learner: Learner) -> tuple[Ints, Ints]:
    """How often each user was served, and each arm."""
    counts = learner.counts
    return tried(counts.user_totals[: len(learner.users)]), tried(counts.arm_totals)


def reasons(learner: Learner, user: int, context: Attributes | None = None) -> Reasons:
    strategy = learner.strategy
    role, shares, total_shares = strategy.influence(user)
    return Reasons(
        role,
        strategy.indexes(user, context).tolist(),
        _evidence(learner, user, shares),
        np.count_nonzero(shares, axis=0).tolist(),
        total_shares.tolist(),
        rate_changes(learner),
    )


def _evidence(learner: Learner, user: int, shares: Floats) -> list[list[Evidence]]:
    neighbours, distances = learner.strategy.graph.around(user)
    largest = np.argsort(-shares, axis=0, kind="stable")[:NEIGHBOURS_SHOWN]
    places, arms = np.nonzero(np.take_along_axis(shares, largest, axis=0))
    edges = largest[places, arms]
    counts = learner.counts.table[neighbours[edges], arms].astype(np.int64)
    columns = (distances[edges], counts[:, PULLS], observed_means(counts), shares[edges, arms])
    evidence: list[list[Evidence]] = [[] for _ in learner.arms]
    for arm, other, *figures in zip(
        arms.tolist(), neighbours[edges].tolist(), *(each.tolist() for each in columns), strict=True
    ):
        evidence[arm].append(Evidence(learner.users.names[other], *figures))
    return evidence
