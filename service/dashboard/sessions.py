"""Who may see the dashboard: signing in, the cookie, and the route that checks it.

Browsers send a cookie to every port of a host, so it does not hold the key. It holds its expiry
and a random part, signed with the key's digest: any replica can check that, and revoking the key
ends the session. Signing out stores the signature, which every replica then refuses.
"""

import hmac
import re
import secrets
import time
from typing import Any
from urllib.parse import quote

from fastapi import APIRouter
from starlette.responses import Response

from service.dashboard.forms import read_form
from service.dashboard.rendering import redirect, render
from service.http.access import ADMIN, Caller
from service.http.route import Call, Route, open_to
from service.problems import Problem
from service.store.keys import Role, digest_of, end_session, has_ended, list_keys

COOKIE = "graphbandit_session"
SESSION_SECONDS = 12 * 3600
_TOKEN = re.compile(r"(([0-9]{1,12})\.[0-9a-f]{16})\.([0-9a-f]{64})")
_OWN_PAGE = re.compile(r"/(dashboard/[!-~]*|\?[!-~]*)?")


class PageRoute(Route):
    """Takes the cookie as well as a bearer key, and refuses in HTML."""

    async def authorise(self, call: Call, query: dict[str, Any]) -> Caller:
        if call.method == "POST":
            _require_same_origin(call)
        if "authorization" in call.headers:
            return await super().authorise(call, {})
        if await _session(call):
            return ADMIN
        return await call.identify(None)

    def refuse(self, call: Call, problem: Problem) -> Response:
        if problem.code not in ("unauthorized", "forbidden"):
            return render(call, "error.html", {"detail": problem.detail}, problem.status)
        query = call.scope["query_string"].decode("latin-1")
        wanted = quote(call.scope["path"]) + (f"?{query}" if query else "")
        complaint = problem.detail if "authorization" in call.headers else None
        return _form(call, wanted if call.method == "GET" else "/", complaint, problem.status)


def new_page_router() -> APIRouter:
    return APIRouter(route_class=PageRoute, include_in_schema=False)


router = new_page_router()


@router.post("/dashboard/sign-in")
@open_to(Role.ANYONE)
async def sign_in(call: Call) -> Response:
    _require_same_origin(call)
    fields = await read_form(call)
    key, wanted = fields.get("key", "").strip(), fields.get("next", "/")
    if not key:
        return _form(call, wanted, "enter an admin key", 422)
    try:
        (await call.identify(key)).require(Role.ADMIN)
    except Problem as problem:
        complaint = problem.detail if problem.status == 403 else "that key is unknown or revoked"
        return _form(call, wanted, complaint, problem.status)
    response = redirect(call, wanted[1:] if _OWN_PAGE.fullmatch(wanted) else "")
    begin_session(call, response, key)
    return response


@router.post("/dashboard/sign-out")
@open_to(Role.ANYONE)
async def sign_out(call: Call) -> Response:
    _require_same_origin(call)
    if token := await _session(call):
        await call.registry.query(end_session, token[3], 1000 * int(token[2]))
    response = redirect(call)
    _set_cookie(call, response, "", 0)
    return response


def begin_session(call: Call, response: Response, key: str) -> None:
    session = f"{int(time.time()) + SESSION_SECONDS}.{secrets.token_hex(8)}"
    _set_cookie(call, response, f"{session}.{_signature(digest_of(key), session)}", SESSION_SECONDS)


def _form(call: Call, wanted: str, complaint: str | None, status: int) -> Response:
    return render(call, "sign_in.html", {"wanted": wanted, "complaint": complaint}, status)


def _signature(digest: str, session: str) -> str:
    return hmac.digest(digest.encode(), f"dashboard {session}".encode(), "sha256").hex()


def _set_cookie(call: Call, response: Response, token: str, seconds: int) -> None:
    # Behind a proxy that ends TLS, only the browser's Origin may tell of it.
    secure = call.scope["scheme"] == "https" or call.headers.get("origin", "").startswith("https:")
    response.set_cookie(COOKIE, token, seconds, secure=secure, httponly=True, samesite="strict")


async def _session(call: Call) -> re.Match[str] | None:
    token = _TOKEN.fullmatch(call.cookies.get(COOKIE, ""))
    if not token or int(token[2]) < time.time():
        return None
    stored = await call.registry.query(list_keys)
    digests = [key.digest for key in stored if key.role == "admin" and key.revoked_at is None]
    if given := call.runtime.settings.admin_key:
        digests.append(digest_of(given.get_secret_value().strip()))
    is_signed = any(hmac.compare_digest(token[3], _signature(each, token[1])) for each in digests)
    return token if is_signed and not await call.registry.query(has_ended, token[3]) else None


def _require_same_origin(call: Call) -> None:
    """A request with neither header is not a browser's, so no other site can have caused it."""
    if site := call.headers.get("sec-fetch-site"):
        own = site == "same-origin"
    else:
        host = call.headers.get("host")
        own = call.headers.get("origin") in (None, f"http://{host}", f"https://{host}")
    if not own:
        raise Problem(403, "foreign_origin", "another site sent this form; use the dashboard's own")
