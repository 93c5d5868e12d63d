"""Sending a long answer while it is written. A slow caller then holds no transaction."""

import asyncio
import os
import tempfile
import threading
from collections.abc import AsyncIterator, Generator
from contextlib import closing

from starlette.responses import Response, StreamingResponse

from service.problems import Problem
from service.writing.registry import Registry

PATIENCE_SECONDS = 0.5  # an answer that is ready by then is sent with its length
POLL_SECONDS = 0.02
CHUNK_BYTES = 2**20


class Spool:
    """A temporary file that one thread appends to while another reads."""

    def __init__(self) -> None:
        try:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed once it is sent)
        except OSError as error:
            raise no_room(error) from None
        self._turn = threading.Lock()
        self.written = self.sent = 0

    def fill(self, chunks: Generator[bytes]) -> None:
        with closing(chunks):
            for chunk in chunks:
                with self._turn:
                    if self._file.closed:  # the caller has gone
                        return
                    try:
                        self._file.seek(0, os.SEEK_END)
                        self.written += self._file.write(chunk)
                        self._file.flush()
                    except OSError as error:
                        raise no_room(error) from None

    def read(self) -> bytes:
        with self._turn:
            self._file.seek(self.sent)
            self.sent += len(chunk := self._file.read(CHUNK_BYTES))
        return chunk

    def close(self) -> None:
        with self._turn:
            self._file.close()


async def spooled_response(
    registry: Registry, chunks: Generator[bytes], media_type: str
) -> Response:
    """A failure after the first byte ends the connection, which no client takes for the end."""
    spool, headers = Spool(), {"Cache-Control": "no-store"}
    filling = asyncio.ensure_future(registry.chore(spool.fill, chunks))
    await asyncio.wait([filling], timeout=PATIENCE_SECONDS)
    while not (filling.done() or spool.written):
        await asyncio.sleep(POLL_SECONDS)
    if filling.done():
        if error := filling.exception():
            spool.close()
            raise error
        headers["Content-Length"] = str(spool.written)

    async def sent() -> AsyncIterator[bytes]:
        with closing(spool):
            while not filling.done() or spool.sent < spool.written:
                if spool.sent < spool.written:
                    yield spool.read()
                    await asyncio.sleep(0)
                else:
                    await asyncio.sleep(POLL_SECONDS)
            filling.result()

    return StreamingResponse(sent(), headers=headers, media_type=media_type)


def no_room(error: OSError) -> Problem:
    return Problem(503, "no_room", f"the server cannot write a temporary file: {error.strerror}")
