"""The routes that decide."""

from collections.abc import Callable
from typing import Annotated, Any, Self

from fastapi import Query
from pydantic import Field, model_validator
from typing_extensions import TypedDict

from service import limits
from service.deployments import deciding
from service.deployments.deciding import Decision, RequestOptions
from service.deployments.receipts import Receipt, StandIn, digest
from service.deployments.visits import Visit
from service.http.fields import (
    Arms,
    Attributes,
    Batched,
    Count,
    DeploymentName,
    Model,
    Name,
    Reward,
    Row,
    Users,
    Visitor,
)
from service.http.route import Call, new_router, open_to
from service.store.keys import Role

router = new_router("decide")
IDEMPOTENCY_MILLISECONDS = 24 * 3600 * 1000
VISITORS: Any = {"visitor": True, "requests": {"__all__": {"visitor"}}}  # no receipt holds them
IDEMPOTENT: dict[str, Any] = {
    "parameters": [
        {
            "name": "Idempotency-Key",
            "in": "header",
            "description": "Repeated with the same key within a day, a request counts once",
            "schema": {"type": "string", "maxLength": 256},
        }
    ]
}


class Deciding(Model):
    deployment: DeploymentName = "default"
    arms: Arms | None = Field(None, description="Choose only among these")
    exclude: Arms | None = Field(None, description="Choose none of these")


class Recommend(Visitor, Deciding):
    pass


class RecommendBatch(Deciding):
    users: Batched[Name] | None = None
    requests: Batched[Visitor] | None = Field(None, description="In place of `users`")

    @model_validator(mode="before")
    @classmethod
    def _nothing_misplaced(cls, fields: Any) -> Any:
        for name in ("context", "visitor") if isinstance(fields, dict) else ():
            if name in fields:
                raise ValueError(f"{name}: in a batch it goes in each item of `requests`")
        return fields

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.users is None) == (self.requests is None):
            raise ValueError("users: give either `users` or `requests`, but not both")
        return self


class Rank(Recommend):
    count: Annotated[Count, Field(le=limits.ARMS)]


class Next(Deciding):
    users: Users | None = Field(None, description="Those who can be reached now")


class NextBatch(Next):
    count: Count
    capacity: dict[Name, Annotated[int, Field(ge=0)]] | None = Field(
        None, max_length=limits.USERS, description="Only these users, each at most so often"
    )


class Decisions(TypedDict):
    decisions: list[Decision]


class Replay(Model):
    rows: Batched[Row[tuple[Name | None, Name, Reward]]] = Field(description="user, arm and reward")
    contexts: Batched[Attributes] | None = Field(None, description="One for each row")

    @model_validator(mode="after")
    def _one_each(self) -> Self:
        if self.contexts is not None and len(self.contexts) != len(self.rows):
            raise ValueError("contexts: give one for each row, with null where a row has none")
        return self


class Matches(TypedDict):
    matched: list[int]


def _receipt(call: Call, request: Model) -> Receipt | None:
    if not (key := call.idempotency_key()):
        return None
    # What the public sends must not collide with, or reveal, what servers have asked.
    identity = digest("request", call.caller.role == Role.BROWSER, key)
    route, asked = call.scope["route"].path, request.model_dump(exclude_none=True, exclude=VISITORS)
    return Receipt(
        "Idempotency-Key",
        identity,
        lambda stand_in: (route, _with_users(asked, stand_in)),
        IDEMPOTENCY_MILLISECONDS,
    )


def _with_users(asked: dict[str, Any], stand_in: StandIn) -> dict[str, Any]:
    changes: dict[str, Callable[[Any], Any]] = {
        "user": stand_in,
        "users": lambda users: list(map(stand_in, users)),
        "requests": lambda requests: [_with_users(each, stand_in) for each in requests],
        "capacity": lambda capacity: {stand_in(user): most for user, most in capacity.items()},
        "rows": lambda rows: [(stand_in(user), *rest) for user, *rest in rows],
    }
    return {name: changes[name](it) if name in changes else it for name, it in asked.items()}


def _options(call: Call, request: Deciding, cost: int = 1) -> RequestOptions:
    call.caller.require_deployment(request.deployment)
    call.spend(cost)
    may_add_users = call.caller.role > Role.BROWSER
    receipt = _receipt(call, request)
    return RequestOptions(
        request.arms, request.exclude, may_add_users, receipt, call.method == "GET"
    )


@router.get("/recommend", openapi_extra=IDEMPOTENT)
@open_to(Role.BROWSER)
async def recommend(call: Call, query: Annotated[Recommend, Query()]) -> Decision:
    """Which arm to show this user."""
    job = deciding.recommend([query.visit(call.browser_address())], _options(call, query))
    return (await call.decide(query.deployment, job))[0]


@router.post("/recommend", openapi_extra=IDEMPOTENT)
@open_to(Role.BROWSER)
async def recommend_by_post(call: Call, body: Recommend) -> Decision:
    """Which arm to show this user."""
    return await recommend(call, body)


@router.get("/next", openapi_extra=IDEMPOTENT)
@open_to(Role.SERVER)
async def choose_next(call: Call, query: Annotated[Next, Query()]) -> Decision:
    """Whom to contact, and with which arm."""
    job = deciding.choose_next(1, query.users, _options(call, query))
    return (await call.decide(query.deployment, job))[0]


@router.post("/next", openapi_extra=IDEMPOTENT)
@open_to(Role.SERVER)
async def choose_next_by_post(call: Call, body: Next) -> Decision:
    """Whom to contact, and with which arm."""
    return await choose_next(call, body)


@router.post("/recommend/batch", openapi_extra=IDEMPOTENT)
@open_to(Role.SERVER)
async def recommend_batch(call: Call, body: RecommendBatch) -> Decisions:
    """A decision for each user, in order: all of them or none."""
    visits = [Visit(user) for user in body.users or ()]
    visits += [request.visit() for request in body.requests or ()]
    job = deciding.recommend(visits, _options(call, body))
    return {"decisions": await call.decide(body.deployment, job)}


@router.post("/next/batch", openapi_extra=IDEMPOTENT)
@open_to(Role.SERVER)
async def choose_next_batch(call: Call, body: NextBatch) -> Decisions:
    """As `count` calls of /next. A user may come more than once, up to its `capacity`."""
    job = deciding.choose_next(body.count, body.users, _options(call, body), body.capacity)
    return {"decisions": await call.decide(body.deployment, job)}


@router.post("/rank", openapi_extra=IDEMPOTENT)
@open_to(Role.BROWSER)
async def rank(call: Call, body: Rank) -> Decisions:
    """Up to `count` distinct arms, each with the `slot` to show it in."""
    options, page = _options(call, body, cost=body.count), []
    try:
        job = deciding.rank(body.visit(call.browser_address()), body.count, options)
        page = await call.decide(body.deployment, job)
    finally:
        call.refund(body.count - max(len(page), 1))
    return {"decisions": page}


@router.post("/deployments/{name}/replay", openapi_extra=IDEMPOTENT)
async def replay(call: Call, name: str, body: Replay) -> Matches:
    """Offers rows of a randomised log. Only those whose arm the strategy picks leave a trace."""
    contexts = body.contexts or [None] * len(body.rows)
    rows = [
        (Visit(user, context), arm, reward)
        for (user, arm, reward), context in zip(body.rows, contexts, strict=True)
    ]
    job = deciding.replay(rows, _receipt(call, body))
    return {"matched": await call.decide(name, job)}
