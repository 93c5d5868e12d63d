"""What is known of each arm for one visitor."""

import math
from typing import Literal, NotRequired, cast

import numpy as np
from typing_extensions import TypedDict

from gbcore.compiled import Ints
from gbcore.insight.explanation import RateChange, own_rates, reasons, standings
from gbcore.strategy import Role
from service.deployments.visits import Visit, positions_for
from service.reports.views import timestamp
from service.store import learning
from service.writing.batch import Batch

INFINITIES: dict[float, Literal["inf", "-inf"]] = {math.inf: "inf", -math.inf: "-inf"}


class Change(TypedDict):
    """When an arm's rate was last seen to move by itself, and its rate over all users."""

    time: str
    before: float
    after: float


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
    changed: Change | None
    # Where the goal is value: the sum over this user's successes, the estimate for one success,
    # and that for one decision.
    value: NotRequired[float]
    success_value: NotRequired[float]
    expected_value: NotRequired[float]


class Explanation(TypedDict):
    user: str | None
    strategy: str
    neighbours_role: Role
    arms: list[ArmExplanation]


def described(change: RateChange, created_at: int) -> Change:
    """A change that a saved `Bandit` brought along has no time of day."""
    time = timestamp(change.time if change.time > 10**11 else created_at)
    return {"time": time, "before": change.before, "after": change.after}


def explain(batch: Batch, visit: Visit) -> Explanation:
    learner, ids = batch.learner, batch.state.arms
    if visit.user and batch.state.settings["unknown_users"] != "anonymous":
        user = learner.users[visit.user]
    else:
        [user] = positions_for(batch, [visit], may_add=False)
    counts, estimates, leads, _, worth = standings(learner, user, visit.context)
    why = reasons(learner, user, visit.context)
    rows = np.vstack([counts, _retired_counts(batch, user)])
    names = [*learner.arms, *(arm for arm in ids.ids if arm in ids.retired)]
    arms = [
        ArmExplanation(
            arm=arm,
            pulls=pulls,
            successes=successes,
            pending=pending,
            mean=mean,
            estimate=mean,
            index="inf",
            leads=False,
            retired=arm in ids.retired,
            low=low,
            high=high,
            neighbours=[],
            neighbour_count=0,
            neighbour_share=0.0,
            changed=None,
        )
        for arm, (pulls, successes, pending), (mean, low, high) in zip(
            names, rows.tolist(), own_rates(rows), strict=True
        )
    ]
    for arm, index in enumerate(why.indexes):
        arms[arm].update(
            {
                "estimate": float(estimates[arm]),
                "index": INFINITIES.get(index, index),
                "leads": bool(leads[arm]),
                "neighbours": [cast(Evidence, each._asdict()) for each in why.neighbours[arm]],
                "neighbour_count": why.neighbour_counts[arm],
                "neighbour_share": why.neighbour_shares[arm],
                "changed": described(why.changes[arm], batch.head.created_at)
                if arm in why.changes
                else None,
            }
        )
    if worth is not None:
        _add_values(batch, user, arms, worth.tolist())
    arms.sort(key=lambda arm: ids.ids[arm["arm"]])
    name = learner.strategy_name
    return {"user": visit.user, "strategy": name, "neighbours_role": why.role, "arms": arms}


def _add_values(batch: Batch, user: int, arms: list[ArmExplanation], worth: list[float]) -> None:
    user_id = batch.state.user_ids[user]
    sums = learning.read_values(batch.connection, batch.state.key, range(user_id, user_id + 1))
    for place, arm in enumerate(arms):
        arm["value"] = sums.get((user_id, batch.state.arms.ids[arm["arm"]]), 0.0)
        own = arm["value"] / max(arm["successes"], 1)
        arm["success_value"] = own if arm["retired"] else worth[place]
        arm["expected_value"] = arm["estimate"] * arm["success_value"]


def _retired_counts(batch: Batch, user: int) -> Ints:
    ids = batch.state.arms
    retired = [arm_id for arm_id in ids.names if arm_id not in ids.positions]
    stored = {}
    if retired:
        batch.save_learning()
        user_id = batch.state.user_ids[user]
        pairs = learning.read_pairs(batch.connection, batch.head, "user_id = :id", id=user_id)
        stored = dict(zip(pairs.arms.tolist(), pairs.counts[:, :3].tolist(), strict=True))
    return np.array([stored.get(arm_id, [0, 0, 0]) for arm_id in retired], np.int64).reshape(-1, 3)
