"""Writing rows as CSV or JSON Lines, so that spreadsheets and our own reader take them as meant."""

import datetime
import gzip
import io
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TextIO

from graphbandit.files.cells import protect
from graphbandit.files.locations import FilePath, Place

NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


def write_rows(
    target: TextIO | FilePath,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    format: Literal["csv", "jsonl"],
) -> int:
    """Streams the rows, and returns their number. None is an empty cell, or null."""
    if isinstance(target, str | Path):
        with replacing(target) as stream:
            return write_rows(stream, header, rows, format)
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False, default=_text).encode
    if format == "csv":
        target.write(",".join(map(_cell, header)) + "\n")
    written = 0
    for row in rows:
        if format == "csv":
            target.write(",".join(map(_cell, row)) + "\n")
        else:
            target.write(encode(dict(zip(header, row, strict=True))) + "\n")
        written += 1
    return written


def _text(value: object) -> str:
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _cell(value: object) -> str:
    if isinstance(value, dict | list):
        value = json.dumps(value, ensure_ascii=False)
    if not isinstance(value, str):
        return "" if value is None else _text(value)
    # The csv module would leave a lone CR, a semicolon and a tab unquoted.
    cell = protect(value)
    return '"' + cell.replace('"', '""') + '"' if NEEDS_QUOTES.search(cell) else cell


@contextmanager
def replacing(path: FilePath) -> Iterator[TextIO]:
    """UTF-8 text that takes the path's place only once it is whole. `.gz` is gzipped."""
    given = Path(path)
    in_place = given.exists() and not given.is_file()  # a pipe or a device cannot be replaced
    final = given if in_place else given.resolve()
    draft = final if in_place else final.with_name(f".graphbandit-{secrets.token_hex(8)}")
    try:
        stored = draft.open("wb")
    except OSError as error:
        raise Place(path).error(f"cannot write here: {error.strerror}") from None
    try:
        with stored:
            if not in_place and final.exists():
                shutil.copymode(final, draft)
            packed = gzip.GzipFile("", "wb", 6, stored) if given.suffix.lower() == ".gz" else None
            text = io.TextIOWrapper(packed or stored, "utf-8", newline="")
            try:
                yield text
            finally:
                text.detach()
                if packed:
                    packed.close()
            stored.flush()
            if not in_place:
                os.fsync(stored.fileno())
        if not in_place:
            draft.replace(final)
    finally:
        if not in_place:
            draft.unlink(missing_ok=True)
