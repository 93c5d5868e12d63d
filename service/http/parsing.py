"""From bytes to a checked model, within the limits."""

import asyncio
import gc
import multiprocessing
import re
from collections.abc import Collection
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any
from urllib.parse import parse_qsl

from pydantic import BaseModel, ValidationError
from pydantic_core import from_json
from starlette.requests import Request

from service import limits
from service.http.fields import invalid
from service.problems import Problem

IN_PROCESS_BYTES = limits.BODY_BYTES
_ATTRIBUTE = re.compile(r"context(?:\.(.*)|\[(.*)\])", re.DOTALL)  # axios and PHP write the second
_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?", re.ASCII)


def parse_query(raw: bytes, lists: Collection[str]) -> dict[str, Any]:
    try:
        pairs = parse_qsl(raw.decode(), keep_blank_values=True, errors="strict")
    except UnicodeError:
        raise Problem(422, "invalid_request", "query: it is not UTF-8; encode it so") from None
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
    declared = request.headers.get("content-length", "")
    size = int(declared) if declared.isdigit() else 0
    chunks = []
    if size <= limit:
        size = 0
        async for chunk in request.stream():
            chunks.append(chunk)
            if (size := size + len(chunk)) > limit:
                break
    if size > limit:
        raise Problem(
            413, "body_too_large", f"body: it is over {limit // 2**20} MiB; send it in parts"
        )
    return b"".join(chunks)


def parse_body(model: type[BaseModel], body: bytes) -> BaseModel:
    """Whatever the content type says: navigator.sendBeacon sends JSON as text/plain."""
    if len(body) > limits.BULK_VALUES and sum(map(body.count, b",[{")) > limits.BULK_VALUES:
        raise Problem(
            413, "body_too_large", f"body: it holds over {limits.BULK_VALUES:,} values; send fewer"
        )
    try:  # model_validate_json would first build a tree of its own, of several times the size
        fields = from_json(body.removeprefix(b"\xef\xbb\xbf") or b"{}")
    except ValueError as error:
        raise Problem(422, "invalid_json", f"body: Invalid JSON: {error}") from None
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise invalid(error) from None


async def parse_large_body(model: type[BaseModel], body: bytes, turn: asyncio.Lock) -> BaseModel:
    """In a process of its own, since parsing holds the interpreter lock and much memory."""
    async with turn:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), gc.disable)
        try:
            return await asyncio.wrap_future(pool.submit(parse_body, model, body))
        except BrokenProcessPool:
            raise Problem(
                413, "body_too_large", "body: there is not enough memory to read it; send less"
            ) from None
        finally:
            pool.shutdown(wait=False)
