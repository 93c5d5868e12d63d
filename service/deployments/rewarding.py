"""Counting rewards and cancellations, each once."""

from collections.abc import Sequence
from hmac import compare_digest
from typing import Literal, NamedTuple

from gbcore import InputError
from service.deployments import address_limits, visitors
from service.deployments.decision_ids import DecisionKey
from service.deployments.receipts import Receipt
from service.deployments.visits import Visit, positions_for
from service.problems import Problem, unknown_decision
from service.store.tables import Origin, Record, Status
from service.writing.batch import Batch, context_of
from service.writing.job import Job

Outcome = Literal["recorded", "duplicate", "cancelled"]


class Reward(NamedTuple):
    decision_key: DecisionKey
    reward: int | None  # None cancels the decision
    value: float | None = None
    receipt: Receipt | None = None


class VisitorReward(NamedTuple):
    visitor: str
    arm: str | None
    reward: int
    value: float | None
    receipt: Receipt | None


class Observation(NamedTuple):
    """A pull that the service did not choose."""

    visit: Visit
    arm: str
    reward: int
    value: float | None
    receipt: Receipt | None


Entry = Reward | VisitorReward | Observation


def feedback(items: Sequence[Entry], address: str | None = None) -> Job[list[Outcome | Problem]]:
    """`address` is that of a browser whose influence is bounded."""

    def run(batch: Batch) -> list[Outcome | Problem]:
        outcomes: list[Outcome | Problem] = []
        for item in items:
            try:
                outcomes.append(_count(batch, item, address))
            except (Problem, InputError) as error:
                outcomes.append(Problem.of(error))
        batch.learner.end_feedback(observed)
        return outcomes

    numbers = [item.decision_key.number for item in items if isinstance(item, Reward)]
    receipts = [item.receipt for item in items]
    people = [item.visitor for item in items if isinstance(item, VisitorReward)]
    observed = any(isinstance(item, Observation) for item in items)
    digests = [receipt.digest for receipt in receipts if receipt]
    return Job(run, len(items), numbers, digests, rewarded=people)


def _count(batch: Batch, item: Entry, address: str | None) -> Outcome:
    if isinstance(item, Observation):
        return _observe(batch, item)
    if isinstance(item, VisitorReward):
        return _reward_visitor(batch, item, address)
    record = _find(batch, item.decision_key)
    if item.reward is None:
        return _cancel(batch, record, address)
    if item.receipt and item.receipt.earlier_answer(batch) is not None:
        return "duplicate"
    outcome = _reward(batch, record, item.reward, item.value, item.receipt, address)
    if item.receipt:
        item.receipt.keep(batch, record.number)
    return outcome


def _find(batch: Batch, decision_key: DecisionKey) -> Record:
    key, number, token = decision_key
    if key != batch.state.key:
        raise unknown_decision()
    record = batch.records.get(number)
    if record is None and number < batch.head.pruned_through:
        raise Problem(
            404,
            "decision_pruned",
            "decision_id: that decision was deleted after the retention period; if its "
            "reward was never sent, send it as {user, arm, reward}",
        )
    if record is None or not compare_digest(record.token, token) or not batch.state.knows(record):
        raise unknown_decision()
    return record


def _reward(
    batch: Batch,
    record: Record,
    reward: int,
    value: float | None,
    receipt: Receipt | None,
    address: str | None,
) -> Outcome:
    is_new_order = receipt is not None and receipt.field == "event_id"
    if record.status == Status.CANCELLED:
        raise Problem(
            409,
            "decision_cancelled",
            "decision_id: this decision was cancelled, so it takes no reward; if it was shown "
            "after all, send the pull as {user, arm, reward}",
        )
    if record.status != Status.SETTLED:
        pulls = int(record.status != Status.ASSUMED_ZERO)
        if address is not None and not address_limits.admit_reward(
            batch, address, record, pulls, reward
        ):
            _withhold(batch, record)
        else:
            settle_record(batch, record, reward, value)
        return "recorded"
    if record.reward != reward:
        raise _conflict(f"reward: this decision already has the reward {record.reward}")
    if not value or (_rounded(value) == record.value and not is_new_order):
        return "duplicate"
    if record.value and not is_new_order:
        raise _conflict(
            f"value: this decision already has the value {record.value:g}",
            "to add a second order, send it with an `event_id` of its own",
        )
    _raise_value(batch, record, value)
    return "recorded"


def _withhold(batch: Batch, record: Record) -> None:
    """In clicks mode it stays a miss, or the clicks that were let in would be all that is left."""
    if record.status == Status.ASSUMED_ZERO:
        settle_record(batch, record, 0)
    else:
        _uncount(batch, record)
    batch.keep(record._replace(status=int(Status.SETTLED), reward=1, origin=int(Origin.WITHHELD)))


def _conflict(fact: str, cure: str = "send only one reward for each decision") -> Problem:
    return Problem(409, "conflicting_reward", f"{fact}, and that cannot be changed; {cure}")


def settle_record(batch: Batch, record: Record, reward: int, value: float | None = None) -> None:
    """Goes by how the decision was counted, which the deployment's mode of today may not tell."""
    pulls, pending, waiting = 1, -(record.status == Status.OPEN), 0
    if record.status == Status.ASSUMED_ZERO:
        late_clicks = batch.learner.late_clicks
        pulls, waiting = 0, -late_clicks.is_waiting(record.number)
        if reward and record.origin != Origin.WITHHELD:
            late_clicks.add_click(record.number, record.decided_at, batch.now)
    batch.count_for(record, pulls, reward, pending, waiting)
    batch.keep(record := record._replace(status=int(Status.SETTLED), reward=reward))
    batch.roll_up(record, 0, pulls, reward)
    batch.rewards[reward] += 1
    if (value := _value_of(batch, reward, value)) is not None:
        _raise_value(batch, record, value)


def _value_of(batch: Batch, reward: int, value: float | None) -> float | None:
    """Where the goal is value, a success without one has earned nothing so far."""
    if not reward:
        return None
    return 0.0 if value is None and batch.learner.goal == "value" else value


def _raise_value(batch: Batch, record: Record, more: float) -> None:
    old = record.value or 0.0
    new = _rounded(old + more)
    if record.origin != Origin.WITHHELD:
        added, context = (int(record.value is None), new - old), context_of(record)
        batch.add_value(record.user_id, record.arm_id, *added, context, record.number)
    batch.roll_up(record, 0, 0, 0, new - old, new**2 - old**2)
    batch.keep(record._replace(value=new))


def _rounded(value: float) -> float:
    """To digits that survive SQLite's JSON, so that a stored value is known again."""
    return float(f"{value:.14g}")


def _cancel(batch: Batch, record: Record, address: str | None) -> Outcome:
    if record.status == Status.CANCELLED:
        return "duplicate"
    if record.status == Status.SETTLED:
        raise _conflict(
            f"cancel: this decision already has the reward {record.reward}",
            "cancel only what was never shown",
        )
    is_a_miss = record.status == Status.ASSUMED_ZERO
    if is_a_miss and address and not address_limits.admit_reward(batch, address, record, -1, 0):
        raise Problem(429, "rate_limited", "this address has cancelled too many decisions")
    _uncount(batch, record)
    batch.keep(record._replace(status=int(Status.CANCELLED), visitor=None, given_at=None))
    return "cancelled"


def _uncount(batch: Batch, record: Record) -> None:
    counted = int(record.status == Status.ASSUMED_ZERO)
    waiting = counted and batch.learner.late_clicks.is_waiting(record.number)
    batch.count_for(record, -counted, 0, -(record.status == Status.OPEN), -waiting)
    batch.roll_up(record, -1, -counted, 0)


def _reward_visitor(batch: Batch, item: VisitorReward, address: str | None) -> Outcome:
    receipt = item.receipt
    if receipt and (number := receipt.earlier_answer(batch)) is not None:
        batch.read_records([number])
        if visitors.is_another_visitors(batch, batch.records.get(number), item.visitor):
            raise receipt.reused()
        return "duplicate"
    record = visitors.latest(batch, item.visitor, item.arm)
    outcome = _reward(batch, record, item.reward, item.value, receipt, address)
    if receipt:
        receipt.keep(batch, record.number)
    return outcome


def _observe(batch: Batch, item: Observation) -> Outcome:
    if item.receipt and item.receipt.earlier_answer(batch):
        return "duplicate"
    arm_id = batch.state.arms.id_of(item.arm)
    [user] = positions_for(batch, [item.visit], may_add=True)
    batch.count(user, arm_id, (1, item.reward, 0, 0), context=item.visit.context)
    batch.rewards[item.reward] += 1
    if (value := _value_of(batch, item.reward, item.value)) is not None:
        batch.add_value(batch.state.user_ids[user], arm_id, 1, value, item.visit.context)
    if item.receipt:
        item.receipt.keep(batch, True)
    return "recorded"
