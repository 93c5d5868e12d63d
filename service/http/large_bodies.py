"""Bodies of up to hundreds of megabytes.

One goes to a file, and is parsed in a process of its own, since parsing holds the interpreter lock.
Its long list of rows is parsed piece by piece: as Python objects it would take ten times its size.
"""

import asyncio
import gc
import multiprocessing
import re
import secrets
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pydantic import BaseModel
from pydantic_core import from_json
from starlette.requests import Request

from service import limits
from service.http.parsing import parse_body, parse_json, pass_body, read_body, validated
from service.http.spooling import no_room
from service.problems import Problem

IN_PROCESS_BYTES = limits.BODY_BYTES
PIECE_BYTES = 2**20
_ROWS = re.compile(rb'"(counts|edges)"\s*:\s*(\[)\s*\[')
_END_OF_ROWS, _END_OF_ROW = re.compile(rb"\]\s*\]"), re.compile(rb"\]\s*,")


class _MisreadError(Exception):
    """What was taken for the end of a row lies inside a name, or the JSON is broken."""


async def receive(request: Request, model: type[BaseModel], turn: asyncio.Lock) -> BaseModel:
    declared = request.headers.get("content-length", "")
    if declared.isdigit() and int(declared) <= IN_PROCESS_BYTES:
        return parse_body(model, await read_body(request, IN_PROCESS_BYTES))
    try:
        with TemporaryDirectory() as folder:
            with (path := Path(folder, "body")).open("wb") as file:
                await pass_body(request, limits.BULK_BODY_BYTES, file.write)
            return await parse_file(model, path, turn)
    except OSError as error:
        raise no_room(error) from None


async def parse_file(model: type[BaseModel], path: Path, turn: asyncio.Lock) -> BaseModel:
    if path.stat().st_size <= IN_PROCESS_BYTES:
        return parse_body(model, path.read_bytes())
    async with turn:
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), gc.disable)
        try:
            return await asyncio.wrap_future(pool.submit(parse_in_pieces, model, path))
        except BrokenProcessPool:
            raise Problem(
                413, "body_too_large", "body: there is not enough memory to read it; send less"
            ) from None
        finally:
            pool.shutdown(wait=False)


def parse_in_pieces(model: type[BaseModel], path: Path) -> BaseModel:
    body = path.read_bytes()
    if len(body) > limits.BULK_VALUES and sum(map(body.count, b",[{")) > limits.BULK_VALUES:
        raise Problem(
            413, "body_too_large", f"body: it holds over {limits.BULK_VALUES:,} values; send fewer"
        )
    if (start := _ROWS.search(body)) and (end := _END_OF_ROWS.search(body, start.end())):
        mark, name = secrets.token_hex(16), start[1].decode()
        # A refusal may be due to a wrong cut too, so the whole body has the last word.
        with suppress(Problem, _MisreadError):
            fields = parse_json(body[: start.start(2)] + f'"{mark}"'.encode() + body[end.end() :])
            for holder in (fields, isinstance(fields, dict) and fields.get("graph")):
                if isinstance(holder, dict) and holder.get(name) == mark:
                    holder[name] = _rows(body, start.end(2), end.start() + 1)
                    return validated(model, fields)
    return parse_body(model, body)


def _rows(body: bytes, first: int, last: int) -> Iterator[Any]:
    """A piece that parses began and ended outside any text, so it was cut rightly."""
    while first < last:
        cut = _END_OF_ROW.search(body, first + PIECE_BYTES, last)
        try:
            rows = from_json(b"[%b]" % body[first : cut.start() + 1 if cut else last])
        except ValueError:
            raise _MisreadError from None
        yield from rows
        first = cut.end() if cut else last
