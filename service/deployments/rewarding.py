"""Counting rewards, each once."""

from collections.abc import Sequence
from hmac import compare_digest
from typing import Literal, NamedTuple

from gbcore import InputError
from service.deployments.decision_ids import DecisionKey
from service.deployments.receipts import Receipt
from service.deployments.visitors import Visit, positions_for
from service.problems import Problem, unknown_decision
from service.store.tables import Record, Status
from service.writing.batch import Batch, Job

Outcome = Literal["recorded", "duplicate"]


class Reward(NamedTuple):
    decision_key: DecisionKey
    reward: int


class Observation(NamedTuple):
    """A pull that the service did not choose."""

    visit: Visit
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
        batch.learner.end_feedback(observed=bool(events))
        return outcomes

    numbers = [item.decision_key.number for item in items if isinstance(item, Reward)]
    events = [item.receipt for item in items if isinstance(item, Observation)]
    return Job(run, len(items), numbers, [receipt.digest for receipt in events if receipt])


def _settle(batch: Batch, item: Reward) -> Outcome:
    key, number, token = item.decision_key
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
    if record is None or not compare_digest(record.token, token) or not batch.state.knows(record):
        raise unknown_decision()
    if record.status != Status.SETTLED:
        settle_record(batch, record, item.reward)
        return "recorded"
    if record.reward != item.reward:
        raise Problem(
            409,
            "conflicting_reward",
            f"reward: this decision already has the reward {record.reward}, which stands; "
            "send one reward a decision",
        )
    return "duplicate"


def settle_record(batch: Batch, record: Record, reward: int) -> None:
    """Goes by how the decision was counted, which the deployment's mode of today may not tell."""
    pulls, pending, waiting = 1, -(record.status == Status.OPEN), 0
    if record.status == Status.ASSUMED_ZERO:
        late_clicks = batch.learner.late_clicks
        pulls, waiting = 0, -late_clicks.is_waiting(record.number)
        if reward:
            late_clicks.add_click(record.number, record.decided_at, batch.now)
    batch.count_for(record, pulls, reward, pending, waiting)
    batch.keep(record._replace(status=int(Status.SETTLED), reward=reward))
    batch.roll_up(record, 0, pulls, reward)
    batch.rewards[reward] += 1


def _observe(batch: Batch, item: Observation) -> Outcome:
    if item.receipt and item.receipt.earlier_answer(batch):
        return "duplicate"
    arm_id = batch.state.arms.id_of(item.arm)
    [user] = positions_for(batch, [item.visit], may_add=True)
    batch.count(user, arm_id, (1, item.reward, 0, 0), context=item.visit.context)
    batch.rewards[item.reward] += 1
    if item.receipt:
        item.receipt.keep(batch, True)
    return "recorded"
