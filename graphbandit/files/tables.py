"""One streaming reader for every table: CSV, TSV, JSON, JSON Lines, xlsx and Parquet."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from typing import TypeVar

from graphbandit.files import cells
from graphbandit.files.cells import UNCALCULATED, UNCALCULATED_CAUSE
from graphbandit.files.delimited import delimited_rows
from graphbandit.files.headers import (
    SAMPLE_ROWS,
    Row,
    extent,
    header_position,
    heading_key,
    known_headings,
    margin,
    name_last_labels,
)
from graphbandit.files.json_tables import json_rows
from graphbandit.files.json_values import read_json, starts_as_json
from graphbandit.files.locations import FileError, FilePath, Place, listed, shown
from graphbandit.files.opening import PARQUET, file_and_sheet, open_content
from graphbandit.files.parquet import parquet_rows

__all__ = ["FileError", "Progress", "Table", "open_table", "read_json"]

Progress = Callable[[float], object]
Parsed = TypeVar("Parsed")
PROGRESS_EVERY = 10_000
BAD_ROWS_SHOWN, MOST_BAD_ROWS = 5, 1_000


class Table:
    """A header, and `rows` of text that are as wide as it. `place` is at the row last read.

    `kind` is "json", "xlsx" or the delimiter.
    """

    def __init__(
        self,
        source: Iterator[Row],
        place: Place,
        kind: str,
        expected: Collection[str],
        report: Callable[[], object],
    ) -> None:
        self.place, self.file_place, self._kind = place, Place(place.file), kind
        self.is_numbered = False  # its headings are the columns' numbers
        self.bad_rows = 0
        self._faults: list[FileError] = []
        self._skip: bool | None = None
        sample = [(row, place.line) for row in islice(filter(extent, source), SAMPLE_ROWS)]
        if not sample:
            raise self.file_place.error("the file is empty")
        top = [row for row, _ in sample]
        name_last_labels(top)
        start = 0 if kind == "json" else header_position(top, expected)
        indent = 0 if kind == "json" else margin(top[start:])
        self.header = top[start][indent : extent(top[start])]
        self._pass_title(sample[: start + 1], known_headings(self.header, expected) > 0)
        self.header_place = replace(place)
        self.first_rows = [_padded(row[indent:], len(self.header)) for row in top[start + 1 :]]
        self._mark = cells.decimal_mark(chain.from_iterable(self.first_rows))
        rows = chain((row for row, place.line in sample[start + 1 :]), source)
        self.rows = self._even(self._dedented(rows, indent) if indent else rows, report)

    def _pass_title(self, top: list[tuple[Row, int]], recognised: bool) -> None:
        """Leaves `place` at the header, the last of these rows. No data may pass for a title."""
        *title, (_, header_line) = top
        width = len(self.header)
        # A list has only a blank line to set its title apart.
        set_apart = width == 1 and title and title[-1][1] < header_line - 1
        most = width - 1 if recognised or width < 4 else width - 2
        for row, self.place.line in title:
            filled = sum(1 for cell in row if cell.strip())
            if filled > most and not (set_apart or row[0].startswith("#")):
                raise self.place.error(
                    f"this looks like data, yet the header seems to be {self.place.unit} "
                    f"{header_line}; start the file with a heading for every column"
                )
        self.place.line = header_line
        if title:
            words = [" ".join(filter(None, row)) for row, _ in title]
            self.place.remark(f"took this as the header, and skipped the title {listed(words)}")

    def _dedented(self, rows: Iterator[Row], indent: int) -> Iterator[Row]:
        for row in rows:
            if stray := extent(row[:indent]):
                raise self.place.error("this cell is to the left of the table", stray)
            yield row[indent:]

    def _even(self, rows: Iterator[Row], report: Callable[[], object]) -> Iterator[Row]:
        width = len(self.header)
        for first in rows:
            for row in chain([first], islice(rows, PROGRESS_EVERY)):
                if len(row) == width and row[0].strip() > "!":  # whole, and plainly not blank
                    yield row
                elif filled := extent(row):
                    if filled > width or (len(row) < width and self._kind != "xlsx"):
                        self.reject(self._ragged(max(filled, min(len(row), width))))
                    else:
                        yield _padded(row, width)
            report()

    def collect_bad_rows(self, skip: bool) -> None:
        """From now on a bad row does not end the reading. Call `end_rows` after the last."""
        self._skip = skip

    def reject(self, fault: FileError) -> None:
        if self._skip is None:
            raise fault
        self.bad_rows += 1
        self._faults += [fault] * (len(self._faults) < BAD_ROWS_SHOWN)
        if self.bad_rows >= MOST_BAD_ROWS:
            self.end_rows()

    def end_rows(self) -> None:
        if self.bad_rows and not self._skip:
            count = f"{self.bad_rows:,}{' or more' * (self.bad_rows >= MOST_BAD_ROWS)} bad rows"
            raise FileError(
                f"{self._faults[0]}{''.join(f'. Also {each}' for each in self._causes()[1:])}. To "
                f"leave out {count if self.bad_rows > 1 else 'that row'}, give --skip-bad-rows"
            )

    def skipped_rows(self) -> str:
        return f"{self.bad_rows:,} bad row{'s' * (self.bad_rows > 1)} ({'. '.join(self._causes())})"

    def _causes(self) -> list[str]:
        """A cause that an earlier row had too is not said again."""
        causes: dict[str, list[str]] = {}
        for fault in self._faults:
            where, _, cause = str(fault).removeprefix(f"{self.place.file}, ").partition(": ")
            causes.setdefault(cause, []).append(where)
        return [
            f"{where}: {'the same' if at else cause}"
            for cause, places in causes.items()
            for at, where in enumerate(places)
        ]

    def _ragged(self, length: int) -> FileError:
        width = len(self.header)
        cause = f"the header has {width} columns, but this row has {length}"
        if length < width:
            return self.error(cause, length)
        if len(self._kind) == 1:
            cause += f"; a cell that holds {self._kind!r} needs quotes around it"
        return self.place.error(cause, length)

    def error(self, cause: str, column: int) -> FileError:
        """About a cell of the row last read."""
        return self.place.error(cause, self.header[column].strip() or column + 1)

    def find(self, name: str) -> int | None:
        """The position of a column, whatever its case and spaces."""
        key = heading_key(name)
        found = [at for at, heading in enumerate(self.header) if heading_key(heading) == key]
        if len(found) > 1:
            raise self.header_place.error(
                f"columns {found[0] + 1} and {found[1] + 1} are both named {shown(name)}; "
                "rename one"
            )
        return found[0] if found else None

    def find_any(self, names: Iterable[str]) -> int | None:
        return next((found for found in map(self.find, names) if found is not None), None)

    def columns_beside(self, ids: Collection[int]) -> list[int]:
        """The other columns, less one of row numbers with no heading, as pandas and R write."""
        others = [column for column in range(len(self.header)) if column not in ids]
        if others[:1] == [0] and not self.header[0].strip():
            self.header_place.remark("left out the first column, which has no heading")
            del others[0]
        for column in others:
            if self.header[column].strip():
                self.find(self.header[column])  # refuses a heading that is there twice
        return others

    def names_across(self, columns: Iterable[int], kind: str) -> dict[str, int]:
        """The positions of the ids that head these columns. Call it before reading rows."""
        positions: dict[str, int] = {}
        for column in columns:
            name = self.name(self.header[column], column)
            if name in positions:
                raise self.place.error(f"the {kind} {shown(name)} has two columns", column + 1)
            positions[name] = len(positions)
        return positions

    def column(self, name: str, cure: str) -> int:
        found = self.find(name)
        if found is None:
            if (
                not self.is_numbered
                and sum(map(cells.is_number, self.header)) > len(self.header) / 2
            ):
                cure = "with no header, give numbers, as in --user 1 --arm 2 --reward 3"
            raise self.header_place.error(
                f"there is no column {shown(name)}, only {listed(self.header)}; {cure}"
            )
        return found

    def text(self, cell: str) -> str:
        """JSON strings are exact. Elsewhere outer spaces and our own apostrophes are dropped."""
        if cell == UNCALCULATED:
            raise self.place.error(UNCALCULATED_CAUSE)
        return cell if self._kind == "json" else cells.unprotect(cell)

    def name(self, cell: str, column: int) -> str:
        return self._parsed(
            column, cells.checked_id, cell if cell == UNCALCULATED else self.text(cell)
        )

    def number(self, cell: str, column: int) -> float:
        return self._parsed(column, cells.parse_number, cell, self._mark_for(cell))

    def share(self, cell: str, column: int) -> float:
        return self._parsed(column, cells.parse_share, cell, self._mark_for(cell))

    def count(self, cell: str, column: int) -> int:
        if len(cell) < 16 and cell.isascii() and cell.isdigit():
            return int(cell)
        mark = self._mark_for(cell) or ("." if self._kind == "," else None)
        # Beside 950, a count written 12.000 is unlikely to be 12.
        if mark == "." and len(self._kind) == 1 and not self._mark and cell.endswith(".000"):
            mark = None if any(row[column].isdigit() for row in self.first_rows) else mark
        return self._parsed(column, cells.parse_count, cell, mark)

    def reward(self, cell: str, column: int) -> int:
        return self._parsed(column, cells.parse_reward, cell)

    def _mark_for(self, cell: str) -> str | None:
        """With nothing else to go by, a point marks decimals, except between semicolons."""
        if "," not in cell and self._kind in ("json", "xlsx"):
            return "."
        return self._mark or ("." if self._kind != ";" and "," not in cell else None)

    def _parsed(self, column: int, parse: Callable[..., Parsed], *arguments: object) -> Parsed:
        if arguments[0] == UNCALCULATED:
            raise self.error(UNCALCULATED_CAUSE, column)
        try:
            return parse(*arguments)
        except ValueError as error:
            raise self.error(str(error), column) from None


def _padded(row: Row, width: int) -> Row:
    return row[:width] + [""] * (width - len(row))


@contextmanager
def open_table(
    path: FilePath, expected: Collection[str] = (), progress: Progress | None = None
) -> Iterator[Table]:
    """`expected` are headings that help to find the header. `book.xlsx#March` names a sheet."""
    file, sheet = file_and_sheet(path)
    place = Place(path)
    with open_content(file) as content:
        if content.head().startswith(b"PK\3\4"):
            from graphbandit.files.workbooks import workbook_rows

            rows, kind = workbook_rows(content, sheet, place, expected), "xlsx"
        elif sheet is not None:
            raise place.error(f"this is no workbook, so it has no sheet {shown(sheet)}")
        elif content.head().startswith(PARQUET):
            rows, kind = parquet_rows(content, place), "json"  # its text is exact too
        elif starts_as_json(text := content.text()):
            rows, kind = json_rows(text, place, expected), "json"
        else:
            rows, kind = delimited_rows(text, place, expected)
        yield Table(
            rows, place, kind, expected, lambda: progress and progress(content.fraction_read())
        )
    if progress:
        progress(1.0)
