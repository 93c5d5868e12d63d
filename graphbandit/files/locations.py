"""Where in a file the reader is, and what it tells the user from there."""

import logging
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from graphbandit.errors import GraphBanditError

FilePath = str | Path
SHOWN_CHARACTERS = 60
SHOWN_NAMES = 12


class FileError(GraphBanditError):
    """A file cannot be used. The message names the file, the line, the column and the cause."""


@dataclass(slots=True)
class Place:
    """Moves along as rows are read. Line 0 is the file as a whole."""

    file: FilePath
    line: int = 0
    unit: str = "line"

    def __str__(self) -> str:
        return f"{self.file}, {self.unit} {self.line}" if self.line else str(self.file)

    def error(self, cause: str, column: str | int | None = None) -> FileError:
        where = str(self) if column is None else f"{self}, column {column!r}"
        return FileError(f"{where}: {cause}")

    def remark(self, text: str) -> None:
        _warn_once(f"{self}: {text}")


@lru_cache(maxsize=64)
def _warn_once(text: str) -> None:
    """A command may read a file twice. Unless logging is set up, this goes to standard error."""
    logging.getLogger("graphbandit.files").warning(text)


def shown(text: str) -> str:
    """Quoted, short and on one line."""
    return repr(text if len(text) <= SHOWN_CHARACTERS else text[:SHOWN_CHARACTERS] + "...")


def listed(names: list[str]) -> str:
    more = f" and {len(names) - SHOWN_NAMES:,} more" if len(names) > SHOWN_NAMES else ""
    return ", ".join(map(shown, names[:SHOWN_NAMES])) + more
