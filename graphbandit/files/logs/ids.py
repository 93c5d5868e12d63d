"""The ids of users and arms in a table."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any
from unicodedata import normalize

from graphbandit.files.cells import checked_id, is_number
from graphbandit.files.headers import Row, heading_key
from graphbandit.files.locations import Place, listed, shown
from graphbandit.files.logs.columns import DEFAULT_COLUMNS, Columns
from graphbandit.files.logs.totals import is_total_label
from graphbandit.files.tables import Table

ANONYMOUS = ""  # the user of a row that has none
ID_HEADINGS = ("user id", "users", "segment", "id", "name")
EXPORT_HEADINGS = ("decision_id", "pending")  # there, an empty user is an anonymous visitor
MOST_USERS = 1_000_000


class Users(dict[Any, str]):
    """The id of a row's user is `users[users.cells(row)]`. Each id is checked and stored once."""

    def __init__(self, table: Table, columns: Sequence[int]) -> None:
        self.columns = columns
        self.cells: Callable[[Row], Any] = itemgetter(*columns) if columns else lambda _: ""
        if not columns or table.find_any(EXPORT_HEADINGS) is not None:
            self[""] = self[()] = ANONYMOUS
        self._table = table
        self._with_bars: dict[str, list[str]] = {}

    def __missing__(self, cells: Any) -> str:
        self[cells] = name = (
            self._table.name(cells, self.columns[0])
            if isinstance(cells, str)
            else self._joined([self._table.text(cell) for cell in cells])
        )
        return name

    def _joined(self, parts: list[str]) -> str:
        try:
            name = checked_id("|".join(parts) if any(parts) else "")
        except ValueError as error:
            raise self._table.error(str(error), self.columns[0]) from None
        if name.count("|") >= len(parts) and self._with_bars.setdefault(name, parts) != parts:
            raise self._table.error(
                f"{listed(parts)} here and {listed(self._with_bars[name])} above would both be "
                f"the user {shown(name)}; replace the | in these values",
                next(at for at, part in zip(self.columns, parts, strict=True) if "|" in part),
            )
        return name


class Pairs:
    """Reads the user and the arm of each row."""

    def __init__(self, table: Table, columns: Columns) -> None:
        unnamed = tuple(columns.user) == DEFAULT_COLUMNS.user and table.find("user") is None
        anonymous = columns.may_lack_user and unnamed
        self.users = Users(table, [] if anonymous else user_columns(table, columns))
        self.arm_column = table.column(columns.arm, "name the arm's column with --arm")
        self.arm = lru_cache(maxsize=None)(partial(table.name, column=self.arm_column))
        if self.arm_column in self.users.columns:
            raise table.error("one column cannot be both the user and the arm", self.arm_column)

    def columns(self) -> list[int]:
        return [*self.users.columns, self.arm_column]

    def of(self, row: Row) -> tuple[str, str]:
        return self.users[self.users.cells(row)], self.arm(row[self.arm_column])


def user_columns(table: Table, columns: Columns) -> list[int]:
    return [table.column(name, "name the user's columns with --user") for name in columns.user]


def id_columns(table: Table, columns: Columns) -> list[int]:
    """In a table with a row for each user, the id is the first column unless one is named."""
    if tuple(columns.user) != DEFAULT_COLUMNS.user or table.find("user") is not None:
        return user_columns(table, columns)
    column = table.find_any(ID_HEADINGS)
    if column is None or heading_key(table.header[column]) == "users":
        _refuse_counts_as_ids(table, column or 0)
    if column is None and table.header[0].strip():
        if any(map(is_number, table.header)):
            raise table.header_place.error(
                "this looks like data, not a header; start with one that names a column `user`"
            )
        table.header_place.remark(f"took the column {shown(table.header[0])} as the user's id")
    return [column or 0]


def _refuse_counts_as_ids(table: Table, column: int) -> None:
    """A report may start with a number, such as its `Users`, and name the segment further on."""
    if not (table.header[column].strip() and table.first_rows):
        return
    cells = list(zip(*table.first_rows, strict=False))
    if all(map(is_number, cells[column])) and not heading_key(table.header[column]).endswith("id"):
        for other, theirs in enumerate(cells[: len(table.header)]):
            if len(set(theirs)) == len(theirs) and not any(map(is_number, theirs)):
                raise table.header_place.error(
                    f"the user's id may be {shown(table.header[column])}, which holds numbers, or "
                    f"{shown(table.header[other])}; name it with --user"
                )


def rows_by_user(table: Table, users: Users, cure: str) -> Iterator[tuple[str, Row]]:
    lines: dict[str, int] = {}
    user = ""
    for row in table.rows:
        user = users[users.cells(row)]
        if user in lines:
            raise table.error(
                f"{shown(user)} has a row at {table.place.unit} {lines[user]} too; {cure}",
                users.columns[0],
            )
        lines[user] = table.place.line
        if len(lines) > MOST_USERS:
            raise table.place.error(f"there are more than {MOST_USERS:,} rows, which is the limit")
        yield user, row
    if is_total_label(user):
        raise replace(table.place, line=lines[user]).error(
            f"the last row, {shown(user)}, looks like a summary; delete it, or else move it up"
        )


def alike(name: str) -> str:
    """The same for ids that differ only in case, spaces or the way an accent is stored."""
    return " ".join(normalize("NFKC", name).casefold().split())


def remark_on_alike(place: Place, kind: str, names: Iterable[str]) -> None:
    groups = defaultdict(list)
    for name in names:
        groups[alike(name).replace(".|", "|").removesuffix(".")].append(name)
    if found := [group for group in groups.values() if len(group) > 1]:
        examples = ", ".join(" and ".join(map(ascii, group[:2])) for group in found[:3])
        place.remark(
            f"these {kind}s differ only in case, spaces, accents or a last dot, and are kept "
            f"apart: {examples}"
        )
