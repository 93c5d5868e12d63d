"""A route that FastAPI documents but does not run.

FastAPI's dependency solver costs as much as the rest of a request, and its errors echo the input.
An endpoint here takes `call`, its path parameters, and at most one model, as `query` or `body`.
"""

from collections.abc import Awaitable, Callable
from typing import Any, TypeVar, get_type_hints

from fastapi import APIRouter
from fastapi.routing import APIRoute
from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic_core import to_json
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from gbcore import InputError
from service import limits
from service.http import large_bodies, parsing
from service.http.access import ADMIN, Caller, client_of, is_among
from service.http.errors import PROBLEM_RESPONSES, problem_response
from service.http.fields import DeploymentName, invalid
from service.http.runtime import Runtime
from service.problems import Problem, database_unavailable, unknown_deployment
from service.store.engines.database import FAILURES
from service.store.keys import Role
from service.writing.job import Job, Result
from service.writing.registry import Registry

Endpoint = TypeVar("Endpoint", bound=Callable[..., Any])
LISTS = ("arms", "exclude", "users", "columns")  # the parameters that may be repeated in a query
_JSON = [(b"content-type", b"application/json"), (b"cache-control", b"no-store")]
_NAME = TypeAdapter[str](DeploymentName)


def open_to(role: Role) -> Callable[[Endpoint], Endpoint]:
    """Without this, a route is for admins alone."""

    def mark(endpoint: Endpoint) -> Endpoint:
        vars(endpoint)["role"] = role
        return endpoint

    return mark


def bulky(endpoint: Endpoint) -> Endpoint:
    vars(endpoint)["body_limit"] = limits.BULK_BODY_BYTES
    return endpoint


class Call(Request):
    runtime: Runtime
    registry: Registry
    caller: Caller

    def header(self, name: bytes) -> str:
        """Quicker than `headers`, and empty where there is none."""
        value: bytes = self.scope["header_values"].get(name, b"")
        return value.decode("latin-1")

    def browser_address(self) -> str | None:
        """Of a caller with a public key, unless the operator trusts that address."""
        if self.caller.role != Role.BROWSER:
            return None
        host, trusted = (
            self.client.host if self.client else "",
            self.runtime.settings.trusted_addresses,
        )
        return None if trusted and is_among(host, trusted) else client_of(host)

    def spend(self, cost: int) -> None:
        if (address := self.browser_address()) is not None:
            self.runtime.rate_limit.spend(self.caller, address, cost)

    def refund(self, cost: int) -> None:
        if (address := self.browser_address()) is not None:
            self.runtime.rate_limit.refund(self.caller, address, cost)

    def idempotency_key(self) -> str | None:
        key = self.header(b"idempotency-key")
        if len(key) > 256:
            raise Problem(422, "invalid_request", "Idempotency-Key: it has over 256 characters")
        return key or None

    def decide(self, name: str, job: Job[Result]) -> Awaitable[Result]:
        """Submits work that is dropped if the caller hangs up."""
        job.caller_left = self.is_disconnected
        return self.registry.submit(name, job)

    async def identify(self, key: str | None) -> Caller:
        keyring = self.runtime.keyring
        if keyring.is_open and not key:
            return ADMIN
        if key and keyring.find(key) is None and not keyring.is_open:
            await self.runtime.check_database()  # the key may have been made this moment
        if caller := (key and keyring.find(key)) or (keyring.is_open and ADMIN):
            return caller
        cause = "the key is unknown or revoked" if key else "this needs a key"
        raise Problem(401, "unauthorized", f"{cause}; send one as `Authorization: Bearer KEY`")


class Route(APIRoute):
    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        super().__init__(path, endpoint, **options)
        hints = get_type_hints(endpoint)
        self.role: Role = vars(endpoint).get("role", Role.ADMIN)
        self._body_limit: int = vars(endpoint).get("body_limit", limits.BODY_BYTES)
        self._query: type[BaseModel] | None = hints.get("query")
        self._body: type[BaseModel] | None = hints.get("body")
        self._fields = frozenset(getattr(self._query or self._body, "model_fields", ()))
        self.app = self._serve

    async def authorise(self, call: Call, query: dict[str, Any]) -> Caller:
        scheme, _, key = call.header(b"authorization").partition(" ")
        if scheme.lower() == "bearer":
            return await call.identify(key.strip())
        caller = await call.identify(query.get("key"))
        if caller.role != Role.BROWSER and not call.runtime.keyring.is_open:
            raise Problem(
                401,
                "unauthorized",
                "key: only a browser key may go in a URL, where logs would keep it; "
                "send this one as `Authorization: Bearer KEY`",
            )
        return caller

    def refuse(self, call: Call, problem: Problem) -> Response:
        return problem_response(problem)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        call = Call(scope, receive)
        call.runtime = scope["runtime"]
        call.registry = call.runtime.registry
        call.caller = Caller(Role.ANYONE)
        try:
            raw = scope["query_string"]
            query = parsing.parse_query(raw, LISTS) if raw else {}
            if self.role != Role.ANYONE:
                call.caller = await self.authorise(call, query)
                call.caller.require(self.role)
            answer = await self.endpoint(call, **await self._arguments(call, query))
        except (Problem, InputError) as error:
            answer = self.refuse(call, _fit_for(call.caller, Problem.of(error)))
        except FAILURES:
            answer = self.refuse(call, database_unavailable())
        if isinstance(answer, Response):
            await answer(scope, receive, send)
            return
        body = to_json(answer)
        headers = [*_JSON, (b"content-length", b"%d" % len(body))]
        status = self.status_code or 200
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body", "body": body})

    async def _arguments(self, call: Call, query: dict[str, Any]) -> dict[str, Any]:
        arguments: dict[str, Any] = dict(call.path_params)
        try:
            if "name" in arguments:
                _NAME.validate_python(arguments["name"])
        except ValidationError:
            raise unknown_deployment(arguments["name"]) from None
        if isinstance(query.get("context"), dict) and "context" not in self._fields:
            raise Problem(422, "invalid_request", "context: this route does not take it in the URL")
        try:
            if self._query:
                known = {name: query[name] for name in query if name in self._fields}
                arguments["query"] = self._query.model_validate(known, strict=False)
            if self._body:
                arguments["body"] = await self._read_body(call, self._body, query)
        except ValidationError as error:
            raise invalid(error) from None
        return arguments

    async def _read_body(
        self, call: Call, model: type[BaseModel], query: dict[str, Any]
    ) -> BaseModel:
        if self._body_limit > limits.BODY_BYTES:
            body = await large_bodies.receive(call, model, call.runtime.parsing_turn)
        else:
            body = parsing.parse_body(model, await parsing.read_body(call, self._body_limit))
        for name in query:
            if name in self._fields:
                _take_from_query(body, name, query[name])
        return body


def _take_from_query(body: BaseModel, name: str, value: Any) -> None:
    """A filter in the query of a POST must not be ignored in silence."""
    if name != "deployment":
        raise Problem(422, "invalid_request", f"{name}: on POST this goes in the JSON body")
    if name in body.model_fields_set and getattr(body, name) != value:
        raise Problem(422, "invalid_request", "deployment: the query and the body disagree")
    type(body).__pydantic_validator__.validate_assignment(body, name, value)


def _fit_for(caller: Caller, problem: Problem) -> Problem:
    """A public key must not be a way to list users or arms."""
    if caller.role == Role.BROWSER and problem.code in ("unknown_user", "unknown_arm"):
        kind = problem.code.removeprefix("unknown_")
        return Problem(problem.status, problem.code, f"there is no such {kind}; add it first")
    return problem


def new_router(tag: str) -> APIRouter:
    return APIRouter(route_class=Route, tags=[tag], responses=PROBLEM_RESPONSES)
