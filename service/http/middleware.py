"""What every request passes: its id, the guard of a service with no key, metrics and the log."""

import random
import re
import time
from collections.abc import Awaitable, Iterable
from functools import lru_cache
from typing import Any

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from service import metrics
from service.http.access import is_loopback
from service.http.cross_origin import CrossOrigin
from service.http.errors import problem_response
from service.http.runtime import Runtime
from service.logs import logger
from service.problems import Problem

_REQUEST_ID = re.compile(rb"[\w.:-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_BUSY = ("/recommend", "/next", "/rank", "/feedback", "/ofrep")


class Middleware:
    def __init__(self, app: ASGIApp, runtime: Runtime, routes: Iterable[Any]) -> None:
        self._inner = app
        # FastAPI's own middleware and its search of the routes would cost a tenth of a decision.
        self._busy_routes = {
            (method, route.path): route
            for route in routes
            for method in route.methods
            if route.path.startswith(_BUSY) and not route.param_convertors
        }
        self._runtime = runtime
        self._cross_origin = CrossOrigin(
            self._app, runtime.keyring, "*" in runtime.settings.cors_origins
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._inner(scope, receive, send)
            return
        started, status = time.perf_counter(), 0
        scope["runtime"] = self._runtime
        headers = scope["header_values"] = dict(scope["headers"])
        request_id = headers.get(b"x-request-id", b"")
        if not _REQUEST_ID.fullmatch(request_id):
            request_id = b"%016x" % random.getrandbits(64)

        async def answer(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id)]
            await send(message)

        try:
            refusal = self._runtime.keyring.is_open and self._refusal(scope, headers)
            app = self._cross_origin if b"origin" in headers else self._app
            await (problem_response(refusal) if refusal else app)(scope, receive, answer)
        except ClientDisconnect:
            status = 499
        except Exception:
            logger.exception("fault", extra={"fields": {"request_id": request_id.decode()}})
            if not status:
                detail = f"a fault of ours, logged under the request id {request_id.decode()}"
                await problem_response(Problem(500, "fault", detail))(scope, receive, answer)
        self._record(scope, status, request_id, time.perf_counter() - started)

    def _app(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        if (route := self._busy_routes.get((scope["method"], scope["path"]))) is None:
            return self._inner(scope, receive, send)
        scope["route"] = route
        served: Awaitable[None] = route.app(scope, receive, send)
        return served

    def _refusal(self, scope: Scope, headers: dict[bytes, bytes]) -> Problem | None:
        """With no key, a web page that the operator visits must not drive the service."""
        cure = "no key is set, so only this machine may call; set GRAPHBANDIT_ADMIN_KEY"
        host = headers.get(b"host", b"localhost").decode("latin-1")
        if not _is_own(host):
            return Problem(403, "foreign_host", f"Host: {cure}")
        if (origin := headers.get(b"origin")) is not None:
            listed = self._runtime.settings.cors_origins
            foreign = origin.decode("latin-1") not in (f"http://{host}", *listed)
        else:  # an image or a link sends no Origin, and a GET can decide
            elsewhere = headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site")
            opened = headers.get(b"sec-fetch-dest") == b"document"
            foreign = elsewhere and (scope["path"].startswith(_BUSY) or not opened)
        if foreign:
            return Problem(403, "foreign_origin", f"Origin: {cure}, or GRAPHBANDIT_CORS_ORIGINS")
        return None

    def _record(self, scope: Scope, status: int, request_id: bytes, seconds: float) -> None:
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in _METHODS else "other"
        count, latency = _series(method, route, status)
        count.inc()
        latency.observe(seconds)
        is_change = method not in ("GET", "HEAD", "OPTIONS") and not route.startswith(_BUSY)
        if status >= 400 or is_change or self._runtime.settings.access_log:
            fields = {
                "request_id": request_id.decode(),
                "method": method,
                "route": route,
                "deployment": scope.get("path_params", {}).get("name"),
                "status": status,
                "milliseconds": round(seconds * 1000, 1),
            }
            logger.info("request", extra={"fields": fields})


@lru_cache(64)
def _is_own(host: str) -> bool:
    return is_loopback(re.sub(r":\d+$", "", host))


@lru_cache(1024)
def _series(method: str, route: str, status: int) -> tuple[Any, Any]:
    return metrics.requests.labels(method, route, status), metrics.latency.labels(route)
