"""What can be read of a deployment. Nothing here decides anything."""

import math
from datetime import UTC, datetime
from typing import Literal, cast

import numpy as np
from typing_extensions import TypedDict

from gbcore.compiled import Floats
from gbcore.counts import PULLS, observed_means
from gbcore.insight.influence import Role, influence
from gbcore.insight.intervals import intervals
from gbcore.learning.learner import FeedbackMode, Learner
from gbcore.learning.strategies import StrategyName
from service.store.catalogue import Head
from service.store.tables import MILLION
from service.writing.batch import Batch

UnknownUsers = Literal["reject", "add"]
INFINITIES: dict[float, Literal["inf", "-inf"]] = {math.inf: "inf", -math.inf: "-inf"}
NEIGHBOURS_SHOWN = 5


class Summary(TypedDict):
    name: str
    strategy: StrategyName
    feedback: FeedbackMode
    reward_window_seconds: float
    unknown_users: UnknownUsers
    holdout: float
    seed: int
    created_at: str
    arm_count: int
    user_count: int
    shortened_distances: int


class Description(Summary):
    arms: list[str]
    retired_arms: list[str]
    users: list[str]


class Stats(TypedDict):
    decisions: int
    pulls: int
    successes: int
    pending: int
    lp_solves: int
    lp_failures: int


class Evidence(TypedDict):
    user: str
    distance: float
    pulls: int
    mean: float
    share: float


class ArmExplanation(TypedDict):
    arm: str
    pulls: int
    successes: int
    pending: int
    mean: float
    estimate: float
    index: float | Literal["inf", "-inf"]
    leads: bool
    retired: bool
    low: float
    high: float
    neighbours: list[Evidence]
    neighbour_count: int
    neighbour_share: float


class Explanation(TypedDict):
    user: str
    strategy: str
    neighbours_role: Role
    arms: list[ArmExplanation]


def timestamp(milliseconds: int) -> str:
    moment = datetime.fromtimestamp(milliseconds / 1000, UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def summarise(head: Head) -> Summary:
    return {
        "name": head.name,
        "strategy": head.strategy,
        "feedback": head.feedback,
        "reward_window_seconds": head.reward_window_seconds,
        "unknown_users": head.unknown_users,
        "holdout": head.holdout_share / MILLION,
        "seed": head.seed,
        "created_at": timestamp(head.created_at),
        "arm_count": head.arm_count,
        "user_count": head.user_count,
        "shortened_distances": head.shortened,
    }


def describe(batch: Batch) -> Description:
    arms = list(zip(batch.learner.arms, batch.learner.active, strict=True))
    return {
        **summarise(batch.head),
        "arms": [arm for arm, active in arms if active],
        "retired_arms": [arm for arm, active in arms if not active],
        "users": batch.learner.users.names.copy(),
    }


def stats(batch: Batch) -> Stats:
    return cast(Stats, batch.totals())


def explain(batch: Batch, name: str) -> Explanation:
    learner = batch.learner
    user = learner.users[name]
    counts, active = learner.counts.table[user], learner.active
    means, estimates = observed_means(counts), learner.strategy.estimates(user)
    indexes = learner.strategy.indexes(user).tolist()
    leads = active & (estimates == estimates[active].max(initial=0))
    low, high = intervals(counts)
    role, shares, total_shares = influence(learner.strategy, user)
    evidence, speakers = _evidence(learner, user, shares), np.count_nonzero(shares, axis=0)
    arms = [
        ArmExplanation(
            arm=arm_name,
            pulls=pulls,
            successes=successes,
            pending=pending,
            mean=float(means[arm]),
            estimate=float(estimates[arm]),
            index=INFINITIES.get(indexes[arm], indexes[arm]),
            leads=bool(leads[arm]),
            retired=not active[arm],
            low=float(low[arm]),
            high=float(high[arm]),
            neighbours=evidence[arm],
            neighbour_count=int(speakers[arm]),
            neighbour_share=float(total_shares[arm]),
        )
        for arm, (arm_name, (pulls, successes, pending)) in enumerate(
            zip(learner.arms, counts.tolist(), strict=True)
        )
    ]
    return {"user": name, "strategy": learner.strategy_name, "neighbours_role": role, "arms": arms}


def _evidence(learner: Learner, user: int, shares: Floats) -> list[list[Evidence]]:
    """For each arm, the neighbours with the largest shares."""
    neighbours, distances = learner.strategy.graph.around(user)
    largest = np.argsort(-shares, axis=0, kind="stable")[:NEIGHBOURS_SHOWN]
    places, arms = np.nonzero(np.take_along_axis(shares, largest, axis=0))
    edges = largest[places, arms]
    counts = learner.counts.table[neighbours[edges], arms]
    columns = (
        arms, neighbours[edges], distances[edges], counts[:, PULLS], observed_means(counts),
        shares[edges, arms],
    )  # fmt: skip
    names = learner.users.names
    evidence: list[list[Evidence]] = [[] for _ in learner.arms]
    for arm, other, distance, pulls, mean, share in zip(
        *(c.tolist() for c in columns), strict=True
    ):
        evidence[arm].append(
            Evidence(user=names[other], distance=distance, pulls=pulls, mean=mean, share=share)
        )
    return evidence
