"""From bytes to a checked model, within the limits."""

import re
from collections.abc import Callable, Collection
from typing import Any, TypeVar
from urllib.parse import parse_qsl

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json
from starlette.requests import ClientDisconnect, Request

from service.http.fields import invalid
from service.problems import Problem

Checked = TypeVar("Checked", bound=BaseModel)
_ATTRIBUTE = re.compile(r"context(?:\.(.*)|\[(.*)\])", re.DOTALL)  # axios and PHP write the second
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?", re.ASCII)


def parse_query(raw: bytes, lists: Collection[str]) -> dict[str, Any]:
    try:
        text = raw.decode()
        if "%" in text or "+" in text:
            pairs = parse_qsl(text, keep_blank_values=True, errors="strict")
        else:  # the same, in a quarter of the time
            pairs = [part.partition("=")[::2] for part in text.split("&") if part]
    except UnicodeError:
        raise Problem(422, "invalid_request", "query: it is not UTF-8; re-encode it") from None
    values: dict[str, Any] = {}
    context: dict[str, Any] = {}
    for name, value in pairs:
        if name.startswith("context") and (match := _ATTRIBUTE.fullmatch(name)):
            typed = _typed(value)
            if context.setdefault(match[1] or match[2] or "", typed) != typed:
                raise _given_twice(name)
        elif (listed := name.partition("[")[0]) in lists:  # axios, jQuery and PHP add [] or [0]
            values.setdefault(listed, []).append(value)
        elif values.setdefault(name, value) != value:
            raise _given_twice(name)
    if context and values.setdefault("context", context) is not context:
        raise _given_twice("context")
    return values


def _typed(text: str) -> Any:
    """A JSON number is a number, and nothing at all is null."""
    return from_json(text) if len(text) < 400 and _NUMBER.fullmatch(text) else text or None


def _given_twice(name: str) -> Problem:
    return Problem(422, "invalid_request", f"{name[:64]}: it is given twice; give it once")


async def read_body(request: Request, limit: int) -> bytes:
    chunks: list[bytes] = []
    await pass_body(request, limit, chunks.append)
    return b"".join(chunks)


async def pass_body(request: Request, limit: int, take: Callable[[bytes], object]) -> None:
    declared = request.scope["header_values"].get(b"content-length", b"")
    size = int(declared) if declared.isdigit() else 0
    if size <= limit:
        size, has_more = 0, True
        while has_more and size <= limit:
            message = await request.receive()
            if message["type"] != "http.request":
                raise ClientDisconnect
            take(chunk := message.get("body", b""))
            size, has_more = size + len(chunk), message.get("more_body", False)
    if size > limit:
        raise Problem(
            413, "body_too_large", f"body: it is over {limit // 2**20} MiB; send it in parts"
        )


def parse_body(model: type[BaseModel], body: bytes) -> BaseModel:
    """Whatever the content type says: navigator.sendBeacon sends JSON as text/plain."""
    return validated(model, parse_json(body))


def parse_json(body: bytes) -> Any:
    try:  # model_validate_json would first build a tree of its own, of several times the size
        return from_json(body.removeprefix(b"\xef\xbb\xbf") or b"{}")
    except ValueError as error:
        raise Problem(422, "invalid_json", f"body: Invalid JSON: {error}") from None


def validated(model: type[Checked], fields: Any) -> Checked:
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise invalid(error) from None
