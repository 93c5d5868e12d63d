"""How a call travels: its encoding, when it is tried again, and what its answer means."""

import json
import random
import time
from decimal import Decimal
from typing import Any
from uuid import UUID

import httpx

from graphbandit.calls import Answer, Call
from graphbandit.errors import GraphBanditError, ServiceError, UnreachableError

DEFAULT_URL = "http://127.0.0.1:8000"
PASSING = (429, 502, 503, 504)
LONGEST_PAUSE = 4.0
GRACE_SECONDS = 2  # an answer is waited for so long past its deadline, to cancel it
Outcome = httpx.Response | httpx.RequestError


def http_options(url: str, key: str | None, timeout: float | None) -> dict[str, Any]:
    try:
        address = httpx.URL(url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise GraphBanditError(f"{url!r} is not the URL of a service, such as {DEFAULT_URL}")
    key = (key or "").strip()
    if not (key.isascii() and key.isprintable()):
        raise GraphBanditError("the key holds a character that no key has; copy it again")
    return {
        "base_url": address,
        "headers": {"Authorization": f"Bearer {key}"} if key else {},
        "timeout": httpx.Timeout(timeout, connect=min(timeout or 5, 5)),
        "trust_env": address.host not in ("localhost", "127.0.0.1", "::1"),  # no proxy for these
    }


def request_of(call: Call[Any], http: httpx.Client | httpx.AsyncClient) -> httpx.Request:
    # NumPy's numbers and arrays have `tolist`.
    content = None if call.body is None else json.dumps(call.body, default=_plain)
    headers = {"Content-Type": "application/json", **call.headers}
    timeout = http.timeout if call.deadline is None else call.deadline + GRACE_SECONDS
    return http.build_request(
        call.method, call.path, params=call.query, content=content, headers=headers, timeout=timeout
    )


def _plain(value: Any) -> Any:
    if isinstance(value, UUID):
        return str(value)
    if isinstance(value, Decimal):
        return float(value)
    if not hasattr(value, "tolist"):
        raise TypeError(f"a {type(value).__name__} cannot be sent as JSON")
    return value.tolist()


def pause_after(
    call: Call[Any], outcome: Outcome, attempt: int, retries: int, start: float
) -> float | None:
    """Seconds until the next attempt, or None if this outcome is final."""
    never_sent = isinstance(outcome, httpx.ConnectError | httpx.ConnectTimeout)
    if attempt >= retries or not (call.repeatable or never_sent):
        return None
    pause = 0.2 * 2.0 ** min(attempt, 10)
    if isinstance(outcome, httpx.Response):
        if outcome.status_code not in PASSING:
            return None
        if (asked := outcome.headers.get("retry-after", "")).isdigit():
            pause = max(pause, int(asked))
    pause = min(pause, LONGEST_PAUSE) * random.uniform(1, 1.25)
    too_late = call.deadline is not None and time.monotonic() + pause > start + call.deadline
    return None if too_late else pause


def answer_of(call: Call[Answer], outcome: Outcome) -> Answer:
    response = checked(outcome)
    try:
        return call.read(None if response.status_code == 204 else response.json())
    except (ValueError, LookupError, TypeError):
        raise _foreign(response) from None


def checked(outcome: Outcome) -> httpx.Response:
    if isinstance(outcome, httpx.RequestError):
        raise UnreachableError(
            f"no answer from {_site(outcome.request)} ({str(outcome) or type(outcome).__name__}); "
            "is `graphbandit serve` running there?"
        ) from outcome
    if outcome.is_success:
        return outcome
    try:
        problem = json.loads(outcome.read())
        error = ServiceError(outcome.status_code, problem["code"], problem["detail"])
    except (ValueError, LookupError, TypeError):
        error = _foreign(outcome)
    raise error


def _foreign(response: httpx.Response) -> ServiceError:
    return ServiceError(
        response.status_code,
        "unexpected_answer",
        f"{_site(response.request)} answered {response.status_code} {response.reason_phrase}, "
        "and not as graphbandit does; check the URL, and that the service behind it is up",
    )


def _site(request: httpx.Request) -> str:
    return f"{request.url.scheme}://{request.url.netloc.decode()}"
