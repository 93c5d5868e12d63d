"""How many pulls a row stands for, and how many of them succeeded."""

import operator
import re
from collections.abc import Callable
from functools import lru_cache, partial
from itertools import chain

from graphbandit.files.cells import is_number, parse_reward
from graphbandit.files.headers import Row
from graphbandit.files.locations import FileError, shown
from graphbandit.files.logs.columns import NO_COLUMN, Columns
from graphbandit.files.tables import Table

COUNT_HEADINGS = (("pulls", "successes"), ("trials", "successes"), ("impressions", "clicks"))
WEIGHT_HEADINGS = (
    "pulls", "trials", "impressions", "impr", "impr.", "count", "n", "rows", "recipients", "sent",
    "sends", "exposures",
)  # fmt: skip
RULE = re.compile(r"\s*(>=|<=|>|<|=)\s*(.+)")
COMPARISONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
UNFILLED = ("", "na", "n/a", "nan", "nat", "null", "none", "\\n", "-")


class Outcomes:
    def __init__(self, table: Table, columns: Columns) -> None:
        self._table, self._rule = table, columns.success
        self.pulls: int | None
        self.successes: int | None
        self.pulls, self.successes = count_columns(table, columns) or (None, None)
        self.reward_column = -1
        if self.successes is None:
            self.reward_column = table.column(
                columns.reward,
                "name the reward's column with --reward, or counts with --pulls and --successes",
            )
            self.reward = lru_cache(self._reward_reader())
            self.pulls = _weight_column(table, columns, self.reward_column)
        elif columns.success or columns.visit:
            raise table.header_place.error("--success and --visit go with a log, not with counts")

    def columns(self) -> dict[str, int]:
        """By what they hold."""
        named = {"the pulls": self.pulls, "the successes": self.successes}
        if self.successes is None:
            named[f"the reward (a 1 if {self._rule})" if self._rule else "the reward"] = (
                self.reward_column
            )
        return {role: column for role, column in named.items() if column is not None}

    def of(self, row: Row) -> tuple[int, int]:
        table = self._table
        pulls = 1 if self.pulls is None else table.count(row[self.pulls], self.pulls)
        if self.successes is None:
            return pulls, pulls * self.reward(row[self.reward_column])
        successes = table.count(row[self.successes], self.successes)
        if successes > pulls:
            raise table.error(f"{successes} successes are more than {pulls} pulls", self.successes)
        return pulls, successes

    def _reward_reader(self) -> Callable[[str], int]:
        table, column = self._table, self.reward_column
        if self._rule is None:
            return partial(table.reward, column=column)
        if self._rule == "filled":
            return lambda cell: int(table.text(cell).strip().casefold() not in UNFILLED)
        rule = RULE.fullmatch(self._rule)
        if rule and rule[1] == "=":
            return lambda cell: int(table.text(cell).casefold() == rule[2].strip().casefold())
        if not (rule and is_number(rule[2]) and "," not in rule[2] and "%" not in rule[2]):
            raise FileError(
                f"--success {shown(self._rule)} is no rule; write filled, =click or '>=4'"
            )
        compare, bound = COMPARISONS[rule[1]], float(rule[2])
        return lambda cell: int(compare(table.number(cell, column), bound))


def count_columns(table: Table, columns: Columns) -> tuple[int, int] | None:
    """Where the pulls and the successes are, or None in a log."""
    if columns.successes:
        successes = table.column(columns.successes, "name the right one with --successes")
        pulls = None if columns.pulls else table.find_any(WEIGHT_HEADINGS)
        if pulls is None:
            pulls = table.column(columns.pulls or "pulls", "name the right one with --pulls")
        return pulls, successes
    if columns.pulls == NO_COLUMN:
        return None
    for headings in COUNT_HEADINGS:
        first, second = table.find(columns.pulls or headings[0]), table.find(headings[1])
        if first is None or second is None:
            continue
        if table.find(columns.reward) in (None, second):
            return first, second
        if headings == COUNT_HEADINGS[0]:
            raise table.header_place.error(
                f"with both {shown(columns.reward)} and 'pulls' and 'successes', this may be a log "
                f"or a table of counts; give --pulls {NO_COLUMN} or --successes successes"
            )
    return None


def _weight_column(table: Table, columns: Columns, reward: int) -> int | None:
    """A row that sums many impressions must not count as one pull."""
    if columns.pulls is not None:
        cure = "name the right one with --pulls"
        return None if columns.pulls == NO_COLUMN else table.column(columns.pulls, cure)
    named = {*map(table.find, (*columns.user, columns.arm, *columns.context)), reward}
    for column in map(table.find, WEIGHT_HEADINGS):
        if column is not None and column not in named:
            cells = [row[column].strip() for row in table.first_rows]
            is_index = all(map(str.isdigit, cells)) and len(cells) > 2 and _counts_up(cells)
            if not is_index and any(is_number(each) and each not in ("0", "1") for each in cells):
                many, won = shown(table.header[column]), shown(table.header[reward])
                raise table.header_place.error(
                    f"by its column {many}, a row may stand for many pulls. Give --pulls {many} if "
                    f"they all had the row's reward, add --successes {won} if that counts their "
                    f"successes, or give --pulls {NO_COLUMN} if each row is one pull"
                )
    return None


def _counts_up(cells: list[str]) -> bool:
    return list(map(int, cells)) == list(range(int(cells[0]), int(cells[0]) + len(cells)))


def number_the_columns(table: Table, columns: Columns) -> None:
    """Where the options give numbers, the columns go by those, and there may be no header."""
    outcome = columns.successes or columns.reward
    if not (columns.arm.isdigit() and outcome.isdigit()) or table.is_numbered:
        return
    first, place = table.header, int(outcome) - 1
    table.header, table.is_numbered = [str(at + 1) for at in range(len(first))], True
    if place < len(first) and _is_outcome(first[place]):
        table.rows, table.first_rows = chain([first], table.rows), [first, *table.first_rows]
    else:
        table.header_place.remark("took this row for a header, and skipped it")


def _is_outcome(cell: str) -> bool:
    try:
        parse_reward(cell)
    except ValueError:
        return not cell.strip() or any(map(str.isdigit, cell))
    return True
