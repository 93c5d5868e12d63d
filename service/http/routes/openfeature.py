"""OpenFeature's remote evaluation protocol (OFREP): a deployment is a flag, an arm its value."""

from typing import Any, Literal

from fastapi import APIRouter
from pydantic import ConfigDict, Field, ValidationError
from starlette.responses import JSONResponse, Response
from typing_extensions import TypedDict

from gbcore.strategy import Reason
from service.http.access import Caller
from service.http.errors import headers_of
from service.http.fields import Model, invalid
from service.http.route import Call, Route, open_to
from service.http.routes.decisions import Recommend, recommend
from service.problems import Problem
from service.store.keys import Role

ERROR_CODES = {
    "unknown_deployment": "FLAG_NOT_FOUND",
    "invalid_json": "PARSE_ERROR",
    "invalid_request": "INVALID_CONTEXT",
    "unknown_user": "INVALID_CONTEXT",
    "unsupported_by_strategy": "INVALID_CONTEXT",
}
KEPT_STATUSES = (401, 403, 429, 503)


class Evaluate(Model):
    model_config = ConfigDict(extra="ignore")  # the protocol may gain fields

    context: dict[str, Any] | None = Field(
        None, description="`targetingKey` is the visitor, `user` the user, and the rest the context"
    )


class Metadata(TypedDict):
    decision_id: str
    reason: Reason


class Evaluation(TypedDict):
    key: str
    value: str
    variant: str
    reason: Literal["SPLIT"]
    metadata: Metadata


class Failure(TypedDict):
    key: str
    errorCode: Literal["FLAG_NOT_FOUND", "PARSE_ERROR", "INVALID_CONTEXT", "GENERAL"]
    errorDetails: str


class FlagRoute(Route):
    async def authorise(self, call: Call, query: dict[str, Any]) -> Caller:
        if key := call.headers.get("x-api-key"):
            return await call.identify(key.strip())
        return await super().authorise(call, query)

    def refuse(self, call: Call, problem: Problem) -> Response:
        code, status = ERROR_CODES.get(problem.code, "GENERAL"), problem.status
        if status not in KEPT_STATUSES:
            status = 404 if code == "FLAG_NOT_FOUND" else 400
        flag = call.path_params["name"][:128]
        failure = {"key": flag, "errorCode": code, "errorDetails": problem.detail}
        return JSONResponse(failure, status, headers_of(status))


router = APIRouter(
    route_class=FlagRoute,
    tags=["OpenFeature"],
    responses={status: {"model": Failure} for status in (400, 404, *KEPT_STATUSES)},
)


@router.post("/ofrep/v1/evaluate/flags/{name:path}")
@open_to(Role.BROWSER)
async def evaluate(call: Call, name: str, body: Evaluate) -> Evaluation:
    """Decides as /recommend does. Send the reward to /feedback, by `visitor`."""
    context = dict(body.context or {})
    who = {"visitor": context.pop("targetingKey", None) or None, "user": context.pop("user", None)}
    try:
        request = Recommend.model_validate({"deployment": name, "context": context, **who})
    except ValidationError as error:
        raise invalid(error) from None
    decision = await recommend(call, request)
    return {
        "key": name,
        "value": decision["arm"],
        "variant": decision["arm"],
        "reason": "SPLIT",
        "metadata": {"decision_id": decision["decision_id"], "reason": decision["reason"]},
    }
