"""Counting rewards, each once, and ceasing to wait for those that do not come."""

from collections.abc import Sequence
from hmac import compare_digest
from typing import Literal, NamedTuple

from sqlalchemy import func, select

from gbcore import InputError
from service.deployments.batch import Batch, Job
from service.deployments.changing import user_positions
from service.deployments.decision_ids import Ticket
from service.deployments.receipts import Receipt
from service.problems import Problem, unknown_decision
from service.store import bulk
from service.store.tables import Record, Status, decisions

Outcome = Literal["recorded", "duplicate"]
EXPIRY_STEP = 10_000
EXPIRY_CHECK_MILLISECONDS = 100


class Reward(NamedTuple):
    ticket: Ticket
    reward: int


class Observation(NamedTuple):
    """A pull that the service did not choose."""

    user: str
    arm: str
    reward: int
    receipt: Receipt | None


def feedback(items: Sequence[Reward | Observation]) -> Job[list[Outcome | Problem]]:
    def run(batch: Batch) -> list[Outcome | Problem]:
        outcomes: list[Outcome | Problem] = []
        for item in items:
            try:
                outcomes.append(
                    _settle(batch, item) if isinstance(item, Reward) else _observe(batch, item)
                )
            except (Problem, InputError) as error:
                outcomes.append(Problem.of(error))
        return outcomes

    numbers = [item.ticket.number for item in items if isinstance(item, Reward)]
    events = [item.receipt for item in items if isinstance(item, Observation)]
    return Job(run, len(items), numbers, [receipt.digest for receipt in events if receipt])


def _settle(batch: Batch, item: Reward) -> Outcome:
    key, number, token = item.ticket
    if key != batch.state.key:
        raise unknown_decision()
    record = batch.records.get(number)
    if record is None and number < batch.head.pruned_through:
        raise Problem(
            404,
            "decision_pruned",
            "decision_id: that decision is past the retention period and was pruned; if its "
            "reward was never sent, send it as {user, arm, reward}",
        )
    if record is None or not compare_digest(record.token, token):
        raise unknown_decision()
    if (user := batch.state.position(record.user_id)) is None:
        raise unknown_decision()
    if record.status != Status.SETTLED:
        settle_record(batch, record, user, item.reward)
        return "recorded"
    if record.reward != item.reward:
        raise Problem(
            409,
            "conflicting_reward",
            f"reward: this decision already has the reward {record.reward}, which stands; "
            "send one reward a decision",
        )
    return "duplicate"


def settle_record(batch: Batch, record: Record, user: int, reward: int) -> None:
    """Goes by how the decision was counted, which the deployment's mode of today may not tell."""
    pulls = 0 if record.status == Status.ASSUMED_ZERO else 1
    batch.count(user, record.arm_id, pulls, reward, -1 if record.status == Status.OPEN else 0)
    batch.keep(Record(*record[:-2], int(Status.SETTLED), reward))
    batch.roll_up(record, 0, pulls, reward)
    batch.rewards[reward] += 1


def _observe(batch: Batch, item: Observation) -> Outcome:
    if item.receipt and item.receipt.earlier_answer(batch):
        return "duplicate"
    arm = batch.learner.arms[item.arm]
    [user] = user_positions(batch, [item.user], may_add=True)
    batch.count(user, arm, 1, item.reward, 0)
    batch.rewards[item.reward] += 1
    if item.receipt:
        item.receipt.keep(batch, True)
    return "recorded"


def expire(batch: Batch) -> bool:
    """Stops counting open decisions that are past the window. Returns whether more are due."""
    state = batch.state
    if batch.head.pending == 0:
        state.expired_through = batch.head.decisions
        return False
    if batch.now < state.next_expiry_check:
        return False
    start = state.expired_through
    limit = min(start + EXPIRY_STEP, batch.head.decisions)
    young = batch.connection.scalar(
        select(func.min(decisions.c.number)).where(
            decisions.c.deployment == state.key,
            decisions.c.number.between(start, limit - 1),
            decisions.c.decided_at
            > batch.now - int(state.settings["reward_window_seconds"] * 1000),
        )
    )
    end = limit if young is None else young
    if end > start:
        where = f"number >= :start AND number < :end AND status = {Status.OPEN}"
        rows = bulk.fetch(batch.connection, decisions, state.key, where, start=start, end=end)
        for record in map(Record._make, sorted(rows)):
            if (user := state.position(record.user_id)) is not None:
                batch.count(user, record.arm_id, 0, 0, -1)
                batch.keep(record._replace(status=int(Status.EXPIRED)))
    state.expired_through = end
    if end == start + EXPIRY_STEP:
        return True
    state.next_expiry_check = batch.now + EXPIRY_CHECK_MILLISECONDS
    return False
