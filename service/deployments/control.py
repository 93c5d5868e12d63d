"""The control group: a share of decisions that shows the arm which ran before."""

from pydantic_core import to_json

from gbcore.compiled import Mask
from gbcore.insight.control_lift import BUCKETS
from gbcore.strategy import Plan
from service.store.tables import MILLION, Origin, Record
from service.writing.batch import Batch


def arm_among(batch: Batch, eligible: Mask) -> int | None:
    """The control arm's position. Where it is not eligible, a decision is in neither group."""
    settings = batch.state.settings
    if not settings["control_share"]:
        return None
    arm = batch.state.arms.positions.get(settings["control_arm_id"])
    return arm if arm is not None and eligible[arm] else None


def _draws(batch: Batch, digest: str | None, number: int) -> tuple[float, int]:
    """The coin and the bucket. A sticky visitor always draws the same."""
    if digest and batch.state.sticky:
        return int(digest[:12], 16) / 16**12, int(digest[12:20], 16) % BUCKETS
    return batch.learner.control_coin(), number % BUCKETS


def is_drawn(batch: Batch, visitor: str | None) -> bool:
    coin, _ = _draws(batch, batch.digest_of(visitor), 0)
    return bool(coin < batch.state.settings["control_share"] / MILLION)


def probability(batch: Batch, plan: Plan, choices: int, control_arm: int | None) -> float:
    """That the arm of this plan would be shown, before the coins were tossed."""
    if control_arm is None and not batch.learner.holdout:
        return 1.0
    control = 0.0 if control_arm is None else batch.state.settings["control_share"] / MILLION
    holdout = batch.learner.holdout
    is_own = plan.own_arm in (None, plan.arm)
    outside = (1 - holdout) * is_own + holdout / choices
    return float(control * (plan.arm == control_arm) + (1 - control) * outside)


def enrolled(batch: Batch, record: Record) -> Record:
    """Counts it for the comparison. The holdout is neither the strategy nor the control."""
    if record.reason == "holdout" or record.origin == Origin.WITHHELD:
        return record
    settings = batch.state.settings
    _, bucket = _draws(batch, record.visitor, record.number)
    cell = settings["control_arm_id"], settings["control_share"], bucket
    batch.keep(record := record._replace(control=to_json(cell).decode()))
    batch.add_to_control(record, (1, 0, 0))
    return record
