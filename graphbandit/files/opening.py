"""From a path to its bytes or its text: pipes, gzip and encodings, all told by content."""

import atexit
import codecs
import gzip
import io
import os
import re
import shutil
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import BinaryIO, TextIO, cast

from graphbandit.files.locations import FilePath, Place

CHUNK = 1 << 20
PARQUET = b"PAR1\x15"
# The command's --encoding, for its files that are not Unicode.
ENCODING: ContextVar[str | None] = ContextVar("encoding", default=None)
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"SQLite format 3": "an SQLite database",
    b"```": "Markdown (it starts with a code fence)",
    b"%PDF-": "a PDF",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
}
NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]"  # not in Windows-1252
    rb"|[\xc0-\xff][\xa1-\xff]{3}"  # more accented letters in a row than Western words have
    rb"|[\xa1-\xff]{4}|(?<![^,;\t\n\"])[\xa1-\xff]{2}(?![^,;\t\r\n\"])"  # Korean or Chinese
    rb"|\x83.\x83|([\x82-\x9f][\xa1-\xff]){2}"  # Shift JIS
)
# Only the UTF-8 that Western text does not spell by chance, as French does with \xe9\xa0\xbb.
UTF8_LETTER = re.compile(
    rb"(?<![\x80-\xff])(?:[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe2-\xe7\xea-\xef][\x80-\xbf]{2})"
)


@dataclass(frozen=True)
class Content:
    """The bytes of a file, unpacked and seekable."""

    path: FilePath
    stream: BinaryIO
    stored: BinaryIO

    def head(self) -> bytes:
        self.stream.seek(0)
        head = self.stream.read(256)
        self.stream.seek(0)
        return head

    def fraction_read(self) -> float:
        return self.stored.tell() / max(os.fstat(self.stored.fileno()).st_size, 1)

    def text(self) -> TextIO:
        encoding = self._encoding()
        self.stream.seek(0)
        return io.TextIOWrapper(self.stream, encoding, newline="")

    def _chunks(self) -> Iterator[bytes]:
        self.stream.seek(0)
        return iter(partial(self.stream.read, CHUNK), b"")

    def _encoding(self) -> str:
        """Checks every byte, as the first odd one may come after a million rows were used."""
        head = self.head()
        for magic, kind in OTHER_FORMATS.items():
            if head.startswith(magic):
                raise Place(self.path).error(f"this is {kind}; save it as CSV or xlsx")
        marked = _marked_encoding(head)
        line = self._first_bad_line(marked or "utf-8")
        if line is None:
            return marked or "utf-8"
        if not marked and (given := ENCODING.get()):
            if (line := self._first_bad_line(given)) is not None:
                raise Place(self.path, line).error(f"this is not {given}; check --encoding")
            return given
        if not marked:
            self._check_western(line)
            Place(self.path).remark(
                f"it is not UTF-8 (line {line}), so it was read as Windows-1252; if accents come "
                "out wrong, give --encoding"
            )
            return "cp1252"
        name = marked.removesuffix("-sig").upper()
        raise Place(self.path, line).error(f"the file starts as {name}, but is damaged here")

    def _first_bad_line(self, encoding: str) -> int | None:
        decoder, line = codecs.getincrementaldecoder(encoding)(), 1
        try:
            for chunk in self._chunks():
                text = decoder.decode(chunk)
                if (nul := text.find("\0")) >= 0:
                    raise self._not_text(line + text.count("\n", 0, nul))
                line += text.count("\n")
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as error:
            return line + error.object[: error.start].decode(error.encoding, "replace").count("\n")
        return None

    def _check_western(self, first_bad_line: int) -> None:
        line = 1
        for chunk in self._chunks():
            chunk += self.stream.readline(CHUNK)
            if (nul := chunk.find(b"\0")) >= 0:
                raise self._not_text(line + chunk.count(b"\n", 0, nul))
            if not chunk.isascii():
                if found := UTF8_LETTER.search(chunk):
                    good = line + chunk.count(b"\n", 0, found.start())
                    raise Place(self.path, first_bad_line).error(
                        f"the file mixes UTF-8 (line {good}) with another encoding (here); "
                        "save it all as UTF-8"
                    )
                if found := NOT_WESTERN.search(chunk):
                    raise Place(self.path, line + chunk.count(b"\n", 0, found.start())).error(
                        "the encoding is not UTF-8, UTF-16 or Windows-1252; save it as UTF-8, "
                        f"or name it with --encoding{_guess(chunk)}"
                    )
            line += chunk.count(b"\n")

    def _not_text(self, line: int) -> Exception:
        return Place(self.path, line).error("there is a NUL here: the file is damaged or not text")


def _guess(text: bytes) -> str:
    """Only a hint: on a few ids, such guesses are often wrong."""
    from charset_normalizer import from_bytes

    best = from_bytes(text[: text.rfind(b"\n", 0, 1 << 16) + 1 or None]).best()
    return f" (it may be {best.encoding})" if best else ""


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # UTF-16 with no mark: every other byte of its commas, digits and Latin letters is zero.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > max(len(head) // 8, 1):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


@contextmanager
def open_content(path: FilePath) -> Iterator[Content]:
    """`-` is standard input. A pipe is kept in a temporary file, so it can be read again."""
    try:
        stored = _rereadable(path).open("rb")
    except OSError as error:
        raise Place(path).error(error.strerror or str(error)) from None
    with stored:
        packed = stored.read(2) == b"\x1f\x8b"
        stored.seek(0)
        try:
            with cast(BinaryIO, gzip.GzipFile(fileobj=stored)) if packed else stored as stream:
                yield Content(path, stream, stored)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise Place(path).error(f"the gzip file is cut short or damaged ({error})") from None


def file_and_sheet(path: FilePath) -> tuple[FilePath, str | None]:
    """`book.xlsx#March` names a sheet, unless there is a file of that very name."""
    file, _, sheet = str(path).rpartition("#")
    with suppress(OSError):  # opening the file will name the cause
        if Path(file).is_file() and not Path(path).exists():
            return file, sheet
    return path, None


def _rereadable(path: FilePath) -> Path:
    if str(path) == "-":
        return _spooled("-", id(sys.stdin))
    status = Path(path).stat()
    if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
        return Path(path)
    return _spooled(str(path), status.st_ino)


@cache
def _spooled(path: str, _identity: int) -> Path:
    with tempfile.NamedTemporaryFile(prefix="graphbandit-", delete=False) as copy:
        atexit.register(Path(copy.name).unlink, missing_ok=True)
        if path == "-":
            shutil.copyfileobj(sys.stdin.buffer, copy)
        else:
            with Path(path).open("rb") as pipe:
                shutil.copyfileobj(pipe, copy)
    return Path(copy.name)
