"""Errors as RFC 9457 has them."""

from http import HTTPStatus
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from service.problems import Problem

MEDIA_TYPE = "application/problem+json"
PROBLEM_SCHEMA = {
    "type": "object",
    "required": ["type", "title", "status", "code", "detail"],
    "properties": {
        "type": {"type": "string"},
        "title": {"type": "string"},
        "status": {"type": "integer"},
        "code": {"type": "string", "description": "Stable, for programs"},
        "detail": {"type": "string", "description": "The field, the cause and the cure"},
    },
}
PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {"content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}}
    for status in (401, 403, 404, 409, 413, 422, 429, 503)
}
PROBLEM_RESPONSES[400] = {
    "description": "Not HTTP, or a URL over 64 KiB",
    "content": {"text/plain": {}},
}
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "1"},
}


def problem_response(problem: Problem) -> Response:
    content = {
        "type": "about:blank",
        "title": HTTPStatus(problem.status).phrase,
        "status": problem.status,
        "code": problem.code,
        "detail": problem.detail,
    }
    return JSONResponse(content, problem.status, headers_of(problem.status), MEDIA_TYPE)


def headers_of(status: int) -> dict[str, str]:
    return {"Cache-Control": "no-store", **_HEADERS.get(status, {})}


async def no_such_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    if error.status_code != 405:
        return problem_response(Problem(404, "unknown_route", "there is no such route; see /docs"))
    path = request.scope["path"]
    routes = [route for route in request.app.routes if route.path_regex.match(path)]
    allowed = ", ".join(sorted({m for route in routes for m in getattr(route, "methods", ["GET"])}))
    response = problem_response(Problem(405, "method_not_allowed", f"this route takes {allowed}"))
    response.headers["Allow"] = allowed
    return response
