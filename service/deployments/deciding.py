"""Making decisions."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, NotRequired

import numpy as np
from pydantic_core import to_json
from typing_extensions import TypedDict

from gbcore.compiled import Mask
from gbcore.learning.ranking import fill_page
from gbcore.names import unknown_name
from gbcore.strategy import Plan, Reason
from service import metrics
from service.deployments import address_limits, control, visitors
from service.deployments.decision_ids import decision_id, new_token
from service.deployments.receipts import Receipt
from service.deployments.rewarding import settle_record
from service.deployments.visits import Visit, positions_for
from service.problems import Problem, unknown_decision
from service.store.tables import Origin, Record, Status
from service.writing.batch import Batch
from service.writing.job import Job

OPEN, ASSUMED_ZERO = int(Status.OPEN), int(Status.ASSUMED_ZERO)
BROWSER, WITHHELD = int(Origin.BROWSER), int(Origin.WITHHELD)
NOBODY = Visit(None)
_new_record: Callable[[tuple[Any, ...]], Record] = partial(tuple.__new__, Record)  # the quickest


class Decision(TypedDict):
    decision_id: str
    deployment: str
    user: str | None
    arm: str
    reason: Reason
    slot: NotRequired[int]  # in /rank, from 1
    payload: NotRequired[Any]  # where the arm has one


class RequestOptions(NamedTuple):
    """What every deciding request has."""

    arms: Sequence[str] | None
    exclude: Sequence[str] | None
    may_add_users: bool
    receipt: Receipt | None
    in_query: bool = False


class Offer(NamedTuple):
    """The arms that a request may be given."""

    eligible: Mask
    choices: int
    arm_set: int
    control_arm: int | None  # where there is a control, and its arm is eligible


def _offer(batch: Batch, eligible: Mask, decisions: int) -> Offer:
    is_usual = decisions == 1 and eligible is batch.learner.strategy.every_arm
    offer: Offer | None = batch.full_offer if is_usual else None
    if offer and offer.eligible is eligible:
        batch.state.arm_sets.keep(offer.arm_set, batch.state.arms.used, batch.learner.decisions + 1)
        return offer
    arm_ids = batch.state.arms.used[eligible]
    arm_set = batch.state.arm_sets.number_of(arm_ids, batch.learner.decisions + decisions)
    offer = Offer(eligible, len(arm_ids), arm_set, control.arm_among(batch, eligible))
    if is_usual:
        batch.full_offer = offer
    return offer


def recommend(visits: Sequence[Visit], options: RequestOptions) -> Job[list[Decision]]:
    def decide(batch: Batch, offer: Offer) -> list[Record]:
        plan_arm, eligible, records = batch.learner.plan_arm, offer.eligible, []
        users = positions_for(batch, visits, options.may_add_users)
        take = _take if offer.control_arm is None else _decide
        for user, visit in zip(users, visits, strict=True):
            if visit.visitor and (again := visitors.sticky(batch, visit.visitor, eligible)):
                records += again
            else:
                plan = _timed(batch, plan_arm, user, eligible, visit.context)
                records.append(take(batch, plan, offer, visit))
        return records

    return _job(decide, len(visits), options, visits)


def choose_next(
    count: int,
    users: Sequence[str] | None,
    options: RequestOptions,
    capacity: Mapping[str, int] | None = None,
) -> Job[list[Decision]]:
    def decide(batch: Batch, offer: Offer) -> list[Record]:
        if capacity is not None:
            return _within_capacity(batch, offer, count, users, capacity)
        available, plan_pair = batch.learner.available(users), batch.learner.plan_pair
        return [
            _decide(batch, _timed(batch, plan_pair, available, offer.eligible), offer)
            for _ in range(count)
        ]

    return _job(decide, count, options)


def _within_capacity(
    batch: Batch,
    offer: Offer,
    count: int,
    users: Sequence[str] | None,
    capacity: Mapping[str, int],
) -> list[Record]:
    learner = batch.learner
    left = {learner.users[user]: most for user, most in capacity.items()}
    allowed = left.keys() if users is None else {learner.users[user] for user in users}
    available = np.array(sorted(user for user in allowed if left.get(user)), np.int64)
    records: list[Record] = []
    while len(records) < count and available.size:
        everyone = len(available) == len(learner.users)
        plan = _timed(batch, learner.plan_pair, None if everyone else available, offer.eligible)
        records.append(_decide(batch, plan, offer))
        left[plan.user] -= 1
        if not left[plan.user]:
            available = available[available != plan.user]
    return records


def rank(visit: Visit, count: int, options: RequestOptions) -> Job[list[Decision]]:
    def decide(batch: Batch, offer: Offer) -> list[Record]:
        learner, eligible = batch.learner, offer.eligible
        [user] = positions_for(batch, [visit], options.may_add_users)
        if page := visitors.sticky(batch, visit.visitor, eligible, min(count, offer.choices)):
            return page
        first = learner.decisions

        def offer_for(place: int) -> Offer:
            """The control has the first slot only."""
            control_arm = None if place else offer.control_arm
            return offer._replace(choices=offer.choices - place, control_arm=control_arm)

        def decide_one(left: Mask) -> tuple[Plan, tuple[Plan, Record]]:
            now = offer_for(learner.decisions - first)
            plan = _or_control(
                batch, _timed(batch, learner.plan_arm, user, left, visit.context), now, visit
            )
            return plan, (plan, _take(batch, plan, now, visit))

        made = fill_page(learner, user, eligible, count, decide_one)
        for place, (plan, record) in enumerate(made):
            _, choices, _, control_arm = offer_for(place)
            chance = control.probability(batch, plan, choices, control_arm)
            page.append(record._replace(number=first + place, slot=place + 1, probability=chance))
            batch.keep(page[-1])
        if offer.control_arm is not None:
            page[0] = control.enrolled(batch, page[0])
        return page

    return _job(decide, count, options, [visit] * count)


def replay(rows: Sequence[tuple[Visit, str, int]], receipt: Receipt | None) -> Job[list[int]]:
    """Offers logged (visit, arm, reward) rows, and answers with the places of those that matched.

    A row counts only if the strategy picks its arm. Otherwise the plan is dropped, without trace.
    """

    def run(batch: Batch) -> list[int]:
        if receipt and (earlier := receipt.earlier_answer(batch)) is not None:
            return list(earlier)
        learner = batch.learner
        if learner.goal == "value":
            raise Problem(
                422,
                "invalid_request",
                'rows: a replay cannot use values; use a deployment whose `goal` is "rate"',
            )
        eligible = learner.eligible(None, None)
        offer = _offer(batch, eligible, len(rows))._replace(control_arm=None)
        arms, visits = batch.state.arms, [visit for visit, _, _ in rows]
        offered = [arms.id_of(arm) for _, arm, _ in rows]
        if batch.state.settings["unknown_users"] == "add":  # a replay adds nobody
            for visit in visits:
                if visit.user and visit.user not in learner.users:
                    raise unknown_name("user", visit.user, learner.users.names)
        users, matched = positions_for(batch, visits, may_add=True), []
        for place, (visit, _, reward) in enumerate(rows):
            plan = _timed(batch, learner.plan_arm, users[place], eligible, visit.context)
            if arms.used[plan.arm] == offered[place]:
                settle_record(batch, _take(batch, plan, offer, visit), reward)
                learner.end_feedback(observed=False)
                matched.append(place)
        if receipt:
            receipt.keep(batch, matched)
        return matched

    return Job(run, len(rows), receipts=[receipt.digest] if receipt else ())


def _job(
    decide: Callable[[Batch, Offer], list[Record]],
    weight: int,
    options: RequestOptions,
    visits: Sequence[Visit] = (),
) -> Job[list[Decision]]:
    receipt = options.receipt

    def answers(batch: Batch, records: Sequence[Record | None]) -> list[Decision]:
        decisions = [_answer(batch, record) for record in records]
        for decision, visit in zip(decisions, visits, strict=False):
            decision["user"] = decision["user"] or visit.user  # a stranger's name is not stored
        return decisions

    def run(batch: Batch) -> list[Decision]:
        if receipt and (numbers := receipt.earlier_answer(batch)) is not None:
            batch.read_records(numbers)
            earlier = [batch.records.get(number) for number in numbers]
            for record, visit in zip(earlier, visits, strict=False):
                if visitors.is_another_visitors(batch, record, visit.visitor):
                    raise receipt.reused()
            return answers(batch, earlier)
        if options.in_query and options.exclude:
            _refuse_joined(batch, options.exclude)
        eligible = batch.learner.eligible(options.arms, options.exclude)
        records = decide(batch, _offer(batch, eligible, weight))
        if receipt:
            receipt.keep(batch, [record.number for record in records])
        return answers(batch, records)

    asking = [visit.visitor for visit in visits if visit.visitor]
    return Job(run, weight, receipts=[receipt.digest] if receipt else (), asking=asking)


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


def _timed(batch: Batch, planner: Callable[..., Plan], *arguments: Any) -> Plan:
    batch.check_work(started := time.perf_counter())
    plan = planner(*arguments)
    if plan.lp_solves:
        metrics.lp_seconds.observe(time.perf_counter() - started)
    return plan


def _decide(batch: Batch, plan: Plan, offer: Offer, visit: Visit = NOBODY) -> Record:
    record = _take(batch, _or_control(batch, plan, offer, visit), offer, visit)
    return record if offer.control_arm is None else control.enrolled(batch, record)


def _or_control(batch: Batch, plan: Plan, offer: Offer, visit: Visit) -> Plan:
    if offer.control_arm is None or not control.is_drawn(batch, visit.visitor):
        return plan
    own_arm = plan.arm if plan.own_arm is None else plan.own_arm
    return Plan(plan.user, offer.control_arm, "control", own_arm=own_arm)


def _take(batch: Batch, plan: Plan, offer: Offer, visit: Visit) -> Record:
    learner, state, reason = batch.learner, batch.state, plan.reason
    _, context, visitor, address = visit
    clicks_only, origin = learner.counts.clicks_only, None
    if address is not None:
        origin = BROWSER if address_limits.admit(batch, address, plan.user, plan.arm) else WITHHELD
    record = _new_record((
        learner.decisions,
        new_token(),
        state.user_ids[plan.user],
        state.arms.used.item(plan.arm),
        reason,
        batch.now,
        state.holdout_share,
        offer.choices if reason == "holdout" else None,
        ASSUMED_ZERO if clicks_only else OPEN,
        None,  # reward
        None,  # slot
        to_json(context).decode() if context else None,
        None,  # value
        visitor and batch.digest_of(visitor),
        batch.now if visitor else None,
        control.probability(batch, plan, offer.choices, offer.control_arm),
        offer.arm_set,
        None,  # control
        origin,
    ))  # fmt: skip
    if origin == WITHHELD:
        learner.decisions += 1
    else:
        learner.take(plan)
        batch.totals["pulls" if clicks_only else "pending"] += 1
    batch.keep(record)
    batch.roll_up(record, 1, clicks_only, 0)
    batch.reasons[reason] += 1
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
    if "payload" in (details := state.arms.details.get(arm, {})):
        decision["payload"] = details["payload"]
    return decision
