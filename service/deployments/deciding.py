"""Making decisions."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NotRequired

from typing_extensions import TypedDict

from gbcore.compiled import Mask
from gbcore.learning.ranking import fill_page
from gbcore.strategy import Plan, Reason
from service import metrics
from service.deployments.changing import user_positions
from service.deployments.decision_ids import decision_id, new_token
from service.deployments.receipts import Receipt
from service.deployments.rewarding import settle_record
from service.problems import Problem, unknown_decision
from service.store.tables import Record, Status
from service.writing.batch import Batch, Job

OPEN, ASSUMED_ZERO = int(Status.OPEN), int(Status.ASSUMED_ZERO)


class Decision(TypedDict):
    decision_id: str
    deployment: str
    user: str
    arm: str
    reason: Reason
    slot: NotRequired[int]  # in /rank, from 1


class RequestOptions(NamedTuple):
    """What every deciding request has."""

    arms: Sequence[str] | None
    exclude: Sequence[str] | None
    may_add_users: bool
    receipt: Receipt | None
    in_query: bool = False


def recommend(users: Sequence[str], options: RequestOptions) -> Job[list[Decision]]:
    def decide(batch: Batch, eligible: Mask) -> list[Record]:
        plan_arm = batch.learner.plan_arm
        return [
            _take(batch, _timed(plan_arm, user, eligible), eligible)
            for user in user_positions(batch, users, options.may_add_users)
        ]

    return _job(decide, len(users), options)


def choose_next(
    count: int, users: Sequence[str] | None, options: RequestOptions
) -> Job[list[Decision]]:
    def decide(batch: Batch, eligible: Mask) -> list[Record]:
        available, plan_pair = batch.learner.available(users), batch.learner.plan_pair
        return [
            _take(batch, _timed(plan_pair, available, eligible), eligible) for _ in range(count)
        ]

    return _job(decide, count, options)


def rank(name: str, count: int, options: RequestOptions) -> Job[list[Decision]]:
    def decide(batch: Batch, eligible: Mask) -> list[Record]:
        [user] = user_positions(batch, [name], options.may_add_users)

        def decide_one(left: Mask) -> tuple[Plan, Record]:
            plan = _timed(batch.learner.plan_arm, user, left)
            return plan, _take(batch, plan, left)

        records = fill_page(batch.learner, user, eligible, count, decide_one)
        page = [record._replace(slot=slot) for slot, record in enumerate(records, 1)]
        for record in page:
            batch.keep(record)
        return page

    return _job(decide, count, options)


def replay(rows: Sequence[tuple[str, str, int]], receipt: Receipt | None) -> Job[list[int]]:
    """Offers logged (user, arm, reward) rows, and answers with the places of those that matched.

    A row counts only if the strategy picks its arm. Otherwise the plan is dropped, without trace.
    """

    def run(batch: Batch) -> list[int]:
        if receipt and (earlier := receipt.earlier_answer(batch)) is not None:
            return list(earlier)
        learner = batch.learner
        eligible = learner.eligible(None, None)
        arms = batch.state.arms
        offers = [(learner.users[user], arms.id_of(arm), reward) for user, arm, reward in rows]
        matched = []
        for place, (user, arm, reward) in enumerate(offers):
            plan = _timed(learner.plan_arm, user, eligible)
            if arms.used[plan.arm] == arm:
                settle_record(batch, _take(batch, plan, eligible), reward)
                learner.end_feedback(observed=False)
                matched.append(place)
        if receipt:
            receipt.keep(batch, matched)
        return matched

    return Job(run, len(rows), receipts=[receipt.digest] if receipt else ())


def _job(
    decide: Callable[[Batch, Mask], list[Record]], weight: int, options: RequestOptions
) -> Job[list[Decision]]:
    receipt = options.receipt

    def run(batch: Batch) -> list[Decision]:
        if receipt and (numbers := receipt.earlier_answer(batch)) is not None:
            batch.read_records(numbers)
            return [_answer(batch, batch.records.get(number)) for number in numbers]
        if options.in_query and options.exclude:
            _refuse_joined(batch, options.exclude)
        records = decide(batch, batch.learner.eligible(options.arms, options.exclude))
        if receipt:
            receipt.keep(batch, [record.number for record in records])
        return [_answer(batch, record) for record in records]

    return Job(run, weight, receipts=[receipt.digest] if receipt else ())


def _refuse_joined(batch: Batch, exclude: Sequence[str]) -> None:
    """Taken as one unknown name, `a,b` would be harmless, and both arms served."""
    arms = batch.state.arms.ids
    for name in exclude:
        if name not in arms and any(part.strip(' []"') in arms for part in name.split(",")):
            raise Problem(
                422,
                "invalid_request",
                f"exclude: {name!r} looks like a list; give each arm by itself, as "
                "exclude=a&exclude=b, or send the list in the body of a POST",
            )


def _timed(planner: Callable[[Any, Mask], Plan], whom: Any, eligible: Mask) -> Plan:
    started = time.perf_counter()
    plan = planner(whom, eligible)
    if plan.lp_solves:
        metrics.lp_seconds.observe(time.perf_counter() - started)
    return plan


def _take(batch: Batch, plan: Plan, eligible: Mask) -> Record:
    learner, state = batch.learner, batch.state
    record = Record(
        learner.decisions,
        new_token(),
        state.user_ids[plan.user],
        state.arms.used.item(plan.arm),
        plan.reason,
        batch.now,
        state.settings["holdout_share"],
        int(eligible.sum()) if plan.reason == "holdout" else None,
        ASSUMED_ZERO if learner.clicks_only else OPEN,
        None,
    )
    batch.take(plan)
    batch.keep(record)
    batch.roll_up(record, 1, learner.clicks_only, 0)
    batch.reasons[plan.reason] += 1
    return record


def _answer(batch: Batch, record: Record | None) -> Decision:
    state = batch.state
    if record is None or (user := state.position(record.user_id)) is None:
        raise unknown_decision()
    if (arm := state.arms.names.get(record.arm_id)) is None:
        raise unknown_decision()
    decision: Decision = {
        "decision_id": decision_id(state.key, record),
        "deployment": batch.name,
        "user": batch.learner.users.names[user],
        "arm": arm,
        "reason": record.reason,  # type: ignore[typeddict-item]
    }
    if record.slot:
        decision["slot"] = record.slot
    return decision
