"""What can be read of a deployment. Nothing here decides anything."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Literal, cast

from typing_extensions import TypedDict

from gbcore.learning.learner import FeedbackMode
from gbcore.learning.strategies import StrategyName
from gbcore.names import ANONYMOUS
from gbcore.values import Goal
from service.deployments.decision_ids import prefix
from service.store.catalogue import Head
from service.store.tables import MILLION
from service.writing.batch import Batch

UnknownUsers = Literal["reject", "add", "anonymous"]


class Summary(TypedDict):
    name: str
    strategy: StrategyName
    feedback: FeedbackMode
    reward_window_seconds: float
    unknown_users: UnknownUsers
    holdout: float
    sticky_seconds: float
    goal: Goal
    control_arm: str | None
    control_share: float
    seed: int
    created_at: str
    arm_count: int
    user_count: int
    shortened_distances: int


class Description(Summary):
    decision_id_prefix: str
    arms: list[str]
    retired_arms: list[str]
    users: list[str]
    details: dict[str, dict[str, Any]]  # of the arms in use that have any


class Stats(TypedDict):
    decisions: int
    pulls: int
    successes: int
    pending: int
    value: float
    withheld: int
    lp_solves: int
    lp_failures: int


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
        "sticky_seconds": head.sticky_seconds,
        "goal": head.goal,
        "control_arm": head.control_arm,
        "control_share": head.control_share / MILLION,
        "seed": head.seed,
        "created_at": timestamp(head.created_at),
        "arm_count": head.arm_count,
        "user_count": head.user_count,
        "shortened_distances": head.shortened,
    }


def named(users: Sequence[str]) -> list[str]:
    return [user for user in users if user != ANONYMOUS]


def describe(batch: Batch) -> Description:
    arms = batch.state.arms
    return {
        **summarise(batch.head),
        "decision_id_prefix": prefix(batch.state.key),
        "arms": arms.in_use(),
        "retired_arms": [name for name in arms.ids if name in arms.retired],
        "users": named(batch.learner.users.names),
        "details": arms.details.copy(),
    }


def stats(batch: Batch) -> Stats:
    return cast(Stats, batch.stats())
