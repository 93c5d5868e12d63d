"""Graphs from tables that state distances: a labelled matrix, or a list of edges."""

import re
from array import array
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from gbcore import Graph, InputError
from gbcore.graph.neighbours import SYMMETRY_TOLERANCE
from graphbandit.files.cells import is_number
from graphbandit.files.headers import SAMPLE_ROWS, Row, heading_key
from graphbandit.files.locations import FileError, listed, shown
from graphbandit.files.logs.ids import alike
from graphbandit.files.tables import Table

DISTANCE_HEADINGS = ("distance", "dist", "weight", "similarity")
END_HEADINGS = (("source", "target"), ("from", "to"), ("user1", "user2"), ("user_a", "user_b"))
CONVERSION = "convert each entry to a distance, as 1 - similarity (=1-B2 in a spreadsheet)"
MOST_EDGES = 5_000_000
ZERO_OR_ONE = re.compile(r"\s*([01]([.,]0*)?)\s*")
ROUNDING = 1e-6  # what a computed diagonal may be off by


class Entries:
    """The distances read so far, with the line of each."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._first, self._second, self._lines = array("q"), array("q"), array("q")
        self._distances = array("d")

    def add(self, users: Sequence[str], first: int, second: int, cell: str, column: int) -> None:
        try:
            distance = self._table.share(cell, column)
        except FileError as error:
            pair = f"{shown(users[first])} and {shown(users[second])}"
            raise FileError(f"{error} (the distance between {pair})") from None
        if first != second:
            if len(self._lines) >= 2 * MOST_EDGES:  # a pair may be given both ways
                raise self._table.place.error(f"this is past the limit of {MOST_EDGES:,} edges")
            self._first.append(first)
            self._second.append(second)
            self._distances.append(distance)
            self._lines.append(self._table.place.line)
        elif distance > ROUNDING:
            raise self._table.error(
                f"{shown(users[first])} is at {shown(cell)} from itself, but must be at 0; "
                f"if these are similarities, {CONVERSION}",
                column,
            )

    def graph(self, users: Sequence[str]) -> Graph:
        first, second = np.array(self._first, np.int64), np.array(self._second, np.int64)
        try:
            return Graph.from_positions(users, first, second, np.array(self._distances))
        except InputError as error:
            raise self._clash(users) or self._table.place.error(str(error)) from None

    def _clash(self, users: Sequence[str]) -> FileError | None:
        seen: dict[frozenset[int], tuple[float, int]] = {}
        entries = zip(self._first, self._second, self._distances, self._lines, strict=True)
        for first, second, distance, line in entries:
            earlier, where = seen.setdefault(frozenset((first, second)), (distance, line))
            if abs(earlier - distance) > SYMMETRY_TOLERANCE:
                place = replace(self._table.place, line=line)
                return place.error(
                    f"the distance between {shown(users[first])} and {shown(users[second])} is "
                    f"{distance} here and {earlier} at {place.unit} {where}, but must be symmetric"
                )
        return None


def is_matrix(table: Table) -> bool:
    return _labelled_by(table) is not None


def _labelled_by(table: Table) -> int | None:
    """The column that repeats the headings, in whatever case."""
    headings = [alike(table.text(each)) for each in table.header]
    for column in range(len(headings)):
        others = set(headings) - {headings[column]}
        cells = [alike(table.text(row[column])) for row in table.first_rows]
        found = len(others.intersection(cells)) if column else sum(it in others for it in cells)
        is_label = not column or not all(map(is_number, cells))
        if is_label and found > min(len(others), len(cells)) / 2:
            return column
    return None


def may_be_a_matrix(table: Table) -> bool:
    """Square, with zeros down its diagonal, whatever the labels say."""
    columns = list(zip(*table.first_rows, strict=False))[: len(table.header)]
    numbers = [it for it in columns if all(is_number(cell) or not cell.strip() for cell in it)]
    rows = min(len(table.first_rows), SAMPLE_ROWS)
    if len(numbers) == rows + 1:  # the labels are numbers too
        numbers = numbers[1:]
    is_square = len(numbers) == rows > 1 or len(numbers) > rows >= SAMPLE_ROWS - 1
    return is_square and all(ZERO_OR_ONE.fullmatch(numbers[at][at]) for at in range(rows))


def matrix_graph(table: Table) -> Graph:
    """Rows and columns are matched by label. One triangle is enough."""
    label = _labelled_by(table) or _label_column(table)
    columns = [column for column in range(len(table.header)) if column != label]
    positions = table.names_across(columns, "user")
    users = list(positions)
    if len(users) ** 2 > 2 * MOST_EDGES:
        raise table.header_place.error(
            f"a matrix of {len(users):,} users has more than the limit of {MOST_EDGES:,} pairs; "
            "list only each user's nearest, as edges"
        )
    spelt = {alike(user): user for user in users}
    entries, unread = Entries(table), dict(positions)
    given = np.eye(len(users), dtype=bool)
    for row in table.rows:
        user = next(iter(unread), None) if label is None else table.name(row[label], label)
        if user is None:
            raise table.place.error(f"there are more rows than the {len(users)} users")
        if user not in positions and len(spelt) == len(users) and alike(user) in spelt:
            table.file_place.remark(
                "the rows' labels differ from the headings in case; the headings stand"
            )
            user = spelt[alike(user)]
        if user not in unread:
            cause = "has a row above already" if user in positions else "has no column"
            raise table.error(f"{shown(user)} {cause}; the columns are {listed(users)}", label or 0)
        first = unread.pop(user)
        _refuse_similarity(table, row, columns[first], user)
        for second, column in enumerate(columns):
            if row[column].strip():
                entries.add(users, first, second, row[column], column)
                given[first, second] = True
    if unread:
        raise table.header_place.error(f"the matrix has no row for {listed(list(unread))}")
    if missing := int((~(given | given.T)).sum()) // 2:
        table.file_place.remark(
            f"pairs with both cells empty ({missing:,}) are at their shortest path, or else at 1"
        )
    return entries.graph(users)


def _label_column(table: Table) -> int | None:
    """None if only the columns are labelled, and the rows follow their order."""
    header, first = table.header, table.first_rows[0]
    numbers = all(map(is_number, header))
    if len(header) < 2 or (numbers and not all(cell.strip().isdigit() for cell in header)):
        raise table.header_place.error(
            "a matrix needs the users' ids in its first row and column; "
            "if this is a list of edges, say so with --from edges"
        )
    if not header[0].strip() or not is_number(first[0]):
        return 0
    named = table.find("user")
    return 0 if named is None and first[0] in header[1:] else named


def _refuse_similarity(table: Table, row: Row, column: int, user: str) -> None:
    """Comes before the row's other cells, which may well be negative in a correlation."""
    if is_number(row[column]) and abs(table.number(row[column], column) - 1) < ROUNDING:
        raise table.error(
            f"{shown(user)} has 1 on the diagonal, so this is a similarity matrix; {CONVERSION}",
            column,
        )


def is_edge_list(table: Table) -> bool:
    return any(table.find(name) is not None for name in ("distance", "dist", "similarity")) and (
        len(table.header) == 3 or _named_ends(table) is not None
    )


def edge_graph(table: Table) -> Graph:
    """Two users and their distance in each row. Three columns need no header."""
    headless = len(table.header) == 3 and is_number(table.header[2])
    one, other, distance = (0, 1, 2) if headless else _edge_columns(table)
    rows = table.rows
    if headless:
        rows, table.header = chain([table.header], rows), ["", "", ""]
    users: list[str] = []
    positions: dict[str, int] = {}

    def position(row: Row, column: int) -> int:
        user = table.name(row[column], column)
        if user not in positions:
            positions[user] = len(users)
            users.append(user)
        return positions[user]

    entries = Entries(table)
    for row in rows:
        entries.add(users, position(row, one), position(row, other), row[distance], distance)
    return entries.graph(users)


def _named_ends(table: Table) -> list[int] | None:
    for names in END_HEADINGS:
        ends = [column for column in map(table.find, names) if column is not None]
        if len(ends) == 2:
            return ends
    return None


def _edge_columns(table: Table) -> tuple[int, int, int]:
    named = [column for column, heading in enumerate(table.header) if heading.strip()]
    distance = table.find_any(DISTANCE_HEADINGS)
    ends = _named_ends(table)
    if distance is None and len(named) == 3:
        distance = [column for column in named if column not in (ends or ())][-1]
    ends = ends or [column for column in named if column != distance]
    if distance is None or len(ends) != 2:
        raise table.header_place.error(
            "an edge list has three columns, or among others `source`, `target` and `distance`; "
            f"here they are {listed(table.header)}"
        )
    heading = heading_key(table.header[distance])
    if "similar" in heading or "correl" in heading:
        raise table.error(f"these are similarities; {CONVERSION}", distance)
    if "dist" not in heading:
        table.header_place.remark(
            f"read {shown(table.header[distance])} as a distance: 0 is alike, and 1 unrelated"
        )
    return ends[0], ends[1], distance
