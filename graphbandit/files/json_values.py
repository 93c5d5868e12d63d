"""JSON, as a whole document or as a stream of values."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any, TextIO

from graphbandit.files.locations import FilePath, Place, shown
from graphbandit.files.opening import PARQUET, file_and_sheet, open_content

CHUNK = 1 << 16
MARGIN = 32  # a value or a fault this near the end of the buffer may be an effect of the cut
SPACE = re.compile(r"[ \t\r\n\x1a\ufeff]*")
JSON_START = re.compile(
    r"[\s\ufeff]*(/[/*].*+\s++)*"  # a comment is refused, but as JSON
    r'(\{\s*["}]|\[\s*([\[\]{"]|-?[\d.]+\s*(,|\]\s*$)))'
)


def starts_as_json(text: TextIO) -> bool:
    """`[Draft] March` is a title, and `{name}` an id."""
    head = text.read(4096)
    text.seek(0)
    return bool(JSON_START.match(head)) or head.lstrip().startswith(("{'", "[{", "{\n", "{\r"))


def read_json(path: FilePath) -> Any:
    """One whole document, in any encoding, gzipped or not."""
    with open_content(path) as content:
        values = JsonValues(content.text(), Place(path))
        document = values.take()
        values.finish()
        return document


def read_document(path: FilePath, fields: set[str]) -> dict[str, Any] | None:
    """The file's one JSON object, if it has any of these fields. Otherwise it may be a table."""
    with open_content(file_and_sheet(path)[0]) as content:
        if content.head().startswith((b"PK\3\4", PARQUET)) or not starts_as_json(
            text := content.text()
        ):
            return None
        values = JsonValues(text, Place(path))
        if values.peek() != "{":
            return None
        document: dict[str, Any] = values.take()
        return document if fields & document.keys() and not values.peek() else None


class JsonValues:
    """Takes one value at a time from a text, and keeps `place` at the line where it starts."""

    def __init__(self, text: TextIO, place: Place, number: type[str] | None = None) -> None:
        """With `number`, a number is kept as it was written, in text of that type."""
        self._text, self._place = text, place
        self._buffer, self._position, self._ended = "", 0, False
        self._line, self._counted, self._line_start = 1, 0, 0
        self._decode = json.JSONDecoder(
            object_pairs_hook=_object, parse_int=number, parse_float=number, parse_constant=number
        ).raw_decode

    def peek(self) -> str:
        """The next character that is not a space, or nothing at the end."""
        while True:
            if space := SPACE.match(self._buffer, self._position):
                self._position = space.end()
            if self._position < len(self._buffer) or not self._read_more():
                return self._buffer[self._position : self._position + 1]

    def take(self) -> Any:
        if not self.peek():
            raise self._fault("the file ends where a value should be", self._position)
        self._move_to(self._position)
        while True:
            try:
                value, end = self._decode(self._buffer, self._position)
            except json.JSONDecodeError as error:
                cut = error.pos + MARGIN > len(self._buffer) or error.msg.startswith("Unterminated")
                if not (cut and self._read_more()):
                    raise self._fault(error.msg.removesuffix(" at"), error.pos) from None
            except RecursionError:
                raise self._place.error("the JSON is nested too deeply") from None
            except ValueError as error:
                raise self._place.error(str(error)) from None
            else:
                if end + MARGIN <= len(self._buffer) or not self._read_more():
                    self._position = end
                    return value

    def elements(self) -> Iterator[Any]:
        """Of the array that starts here."""
        self._position += 1
        more = self.peek() != "]"
        while more:
            yield self.take()
            if more := self.peek() == ",":
                self._position += 1
        if self.peek() != "]":
            raise self._fault("expecting ',' or ']'", self._position)
        self._position += 1

    def finish(self) -> None:
        if self.peek():
            raise self._fault("more follows the end of the document", self._position)

    def _read_more(self) -> bool:
        more = (
            "" if self._ended else self._text.read(max(CHUNK, len(self._buffer) - self._position))
        )
        self._ended = not more
        if more:
            self._count_lines(self._position)
            self._buffer = self._buffer[self._position :] + more
            self._line_start -= self._position
            self._position = self._counted = 0
        return not self._ended

    def _count_lines(self, position: int) -> None:
        if breaks := self._buffer.count("\n", self._counted, position):
            self._line += breaks
            self._line_start = self._buffer.rfind("\n", self._counted, position) + 1
        self._counted = position

    def _move_to(self, position: int) -> None:
        self._count_lines(position)
        self._place.line = self._line

    def _fault(self, cause: str, position: int) -> Exception:
        self._move_to(position)
        cause = cause[0].lower() + cause[1:]
        return self._place.error(f"not valid JSON: {cause}", position - self._line_start + 1)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
        raise ValueError(f"the field {shown(name)} is given twice in one object")
    return fields
