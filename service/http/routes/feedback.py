"""The routes that take rewards."""

import asyncio
from typing import Annotated, Any, Literal, NotRequired, Self

from pydantic import Field, ValidationError, model_validator
from typing_extensions import TypedDict

from service.deployments import decision_ids, rewarding
from service.deployments.receipts import Receipt, digest
from service.deployments.rewarding import Entry, Observation, Outcome, VisitorReward
from service.deployments.visits import Visit
from service.http.fields import (
    Amount,
    Attributes,
    Batched,
    DeploymentName,
    Model,
    Name,
    Reward,
    invalid,
)
from service.http.route import Call, new_router, open_to
from service.http.routes.decisions import IDEMPOTENCY_MILLISECONDS, IDEMPOTENT
from service.problems import Problem, unknown_decision
from service.store.keys import Role

router = new_router("reward")


class Feedback(Model):
    """Names a `decision_id`, or a `visitor`, or the `arm` of a pull that was chosen elsewhere."""

    decision_id: str | None = None
    reward: Reward | None = None
    value: Amount | None = Field(None, description="What a success was worth")
    cancel: bool = Field(False, description="In place of a reward: it was never shown")
    deployment: DeploymentName | None = None
    visitor: Name | None = Field(None, description="Rewards this person's latest decision")
    user: Name | None = None
    arm: Name | None = None
    context: Attributes = None
    event_id: Name | None = Field(None, description="Makes it count once, however often sent")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.cancel:
            if self.decision_id is None or (self.reward, self.value) != (None, None):
                raise ValueError(
                    "cancel: to cancel a decision, send its decision_id with no reward or value"
                )
        elif self.reward is None:
            raise ValueError("reward: it is required")
        elif self.value and not self.reward:
            raise ValueError(
                "value: only a success can have a value; send `reward: 1`, or leave it out"
            )
        if self.decision_id is not None:
            if self.user or self.arm or self.context or self.visitor:
                raise ValueError(
                    "decision_id: with it, leave out user, visitor, arm and context; they are known"
                )
        elif self.visitor is not None:
            if self.user or self.context:
                raise ValueError(
                    "visitor: leave out user and context, which come from the visitor's decision"
                )
        elif self.arm is None:
            raise ValueError("decision_id: it is required, unless visitor or arm is given")
        elif "visitor" in self.model_fields_set and "user" not in self.model_fields_set:
            raise ValueError("visitor: it is null; without a visitor there is nothing to reward")
        return self


class FeedbackBatch(Model):
    # An item that is malformed is rejected alone, so that it does not cost the others.
    items: Batched[Annotated[Feedback | Any, Field(union_mode="left_to_right")]]
    deployment: DeploymentName | None = Field(None, description="For items that name none")


class Recorded(TypedDict):
    status: Outcome


class ItemResult(TypedDict):
    status: Literal["recorded", "duplicate", "cancelled", "rejected"]
    code: NotRequired[str]
    detail: NotRequired[str]


class Results(TypedDict):
    results: list[ItemResult]


async def _entry(
    call: Call, item: Feedback, default: str | None, place: int = 0
) -> tuple[str, Entry]:
    """The deployment that an item is for, and what to count there."""
    if item.value is not None and call.caller.role == Role.BROWSER:
        raise Problem(
            403,
            "forbidden",
            "value: a browser key is public, so it may not send a value; use a server key",
        )
    if item.decision_id is not None:
        decision_key = decision_ids.parse(item.decision_id)
        name = await call.registry.name_of(decision_key.key)
        call.caller.require_deployment(name)
        if item.deployment not in (None, name):
            raise unknown_decision()
        return name, rewarding.Reward(
            decision_key, item.reward, item.value, _receipt(call, item, place)
        )
    assert item.reward is not None
    name = item.deployment or default or "default"
    if call.caller.role == Role.BROWSER and not item.visitor:
        detail = "a browser key must send a decision_id or a visitor; otherwise use a server key"
        raise Problem(403, "forbidden", detail)
    call.caller.require_deployment(name)
    receipt = _receipt(call, item, place)
    if item.visitor is not None:
        return name, VisitorReward(item.visitor, item.arm, item.reward, item.value, receipt)
    assert item.arm is not None
    visit = Visit(item.user, item.context)
    return name, Observation(visit, item.arm, item.reward, item.value, receipt)


def _receipt(call: Call, item: Feedback, place: int) -> Receipt | None:
    """An `event_id` comes first. A reward by `decision_id` needs none to count once."""
    is_public = call.caller.role == Role.BROWSER  # it must not use up the id of a real order
    if item.event_id is not None:
        field, kept = "event_id", call.runtime.housekeeping.retention
        identity = digest("public event" if is_public else "event", item.event_id)
    elif item.decision_id is None and (key := call.idempotency_key()):
        field, kept = "Idempotency-Key", IDEMPOTENCY_MILLISECONDS
        identity = digest("feedback", is_public, key, place)
    else:
        return None
    more: list[Any] = sorted((item.context or {}).items())
    if item.value is not None or item.visitor or item.decision_id:
        more += [item.value, bool(item.visitor), item.decision_id]
    return Receipt(
        field,
        identity,
        lambda stand_in: (item.event_id, stand_in(item.user), item.arm, item.reward, *more),
        kept,
    )


async def _submit(call: Call, name: str, entries: list[Entry]) -> list[Outcome | Problem]:
    try:
        return await call.registry.submit(name, rewarding.feedback(entries, call.browser_address()))
    except Problem as problem:
        if problem.code != "unknown_deployment":
            raise
        return [unknown_decision() if isinstance(e, rewarding.Reward) else problem for e in entries]


@router.post("/feedback", openapi_extra=IDEMPOTENT)
@open_to(Role.BROWSER)
async def feedback(call: Call, body: Feedback) -> Recorded:
    """Reports a 0 or a 1. The same reward again is a duplicate, and a different one is refused."""
    call.spend(1)
    name, entry = await _entry(call, body, None)
    [outcome] = await _submit(call, name, [entry])
    if isinstance(outcome, Problem):
        raise outcome
    return {"status": outcome}


@router.post("/feedback/batch", openapi_extra=IDEMPOTENT)
@open_to(Role.SERVER)
async def feedback_batch(call: Call, body: FeedbackBatch) -> Results:
    """Many rewards, for any deployments. After a 503, send the whole batch again."""
    outcomes: dict[int, Outcome | Problem] = {}
    groups: dict[str, dict[int, Entry]] = {}
    for place, item in enumerate(body.items):
        try:
            name, entry = await _entry(call, Feedback.model_validate(item), body.deployment, place)
            groups.setdefault(name, {})[place] = entry
        except ValidationError as error:
            outcomes[place] = invalid(error)
        except Problem as problem:
            if problem.status == 503:
                raise
            outcomes[place] = problem
    # Each deployment commits by itself, so no two batches can wait for each other's locks.
    commits = [_submit(call, name, list(entries.values())) for name, entries in groups.items()]
    answers = await asyncio.gather(*commits, return_exceptions=True)
    for entries, answer in zip(groups.values(), answers, strict=True):
        if isinstance(answer, BaseException):
            raise answer
        outcomes.update(zip(entries, answer, strict=True))
    return {"results": [_result(outcomes[place]) for place in range(len(body.items))]}


def _result(outcome: Outcome | Problem) -> ItemResult:
    if isinstance(outcome, Problem):
        return {"status": "rejected", "code": outcome.code, "detail": outcome.detail}
    return {"status": outcome}
