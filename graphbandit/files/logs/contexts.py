"""Reading what is known of each row's visitor from some columns of a table."""

import json
import re
from collections.abc import Collection, Sequence
from functools import lru_cache

from gbcore import InputError
from gbcore.attributes import MOST_ATTRIBUTES, Attributes, Value, checked
from graphbandit.files.cells import is_number
from graphbandit.files.headers import Row, heading_key
from graphbandit.files.json_tables import CONTEXT
from graphbandit.files.locations import listed, shown
from graphbandit.files.tables import Table

# In a column of numbers. Among text, NA may be Namibia.
UNKNOWN = ("", "na", "n/a", "#n/a", "nan", "null", "none", "?", "-", "\\n")
BOOLEANS = {"true": True, "false": False}
CODE = re.compile(r"\s*(0\d|\d{17})")  # such as a postcode or an id, whose digits all count


class Contexts:
    """A column is taken for numbers if its first rows hold nothing else."""

    def __init__(self, table: Table, names: Sequence[str], taken: Collection[int]) -> None:
        self._table, self._value = table, lru_cache(100_000)(self._read_value)
        self._whole: int | None = None
        self._names: dict[int, str] = {}
        for name in names:
            self._add(name)
        if both := self._names.keys() & taken:
            raise table.header_place.error(
                f"the column {shown(self._names[min(both)])} is already the user, the arm or the "
                "outcome, so it cannot be context too; leave it out of --context"
            )
        if len(self._names) > MOST_ATTRIBUTES:
            raise table.header_place.error(
                f"that makes {len(self._names)} attributes, and a context has at most "
                f"{MOST_ATTRIBUTES}; name the ones to use with --context"
            )
        self._numbers = {column for column in self._names if self._holds_numbers(column)}
        if numbers := [self._names[column] for column in sorted(self._numbers)]:
            table.file_place.remark(
                f"took {listed(numbers)} as numbers, so requests must send numbers there too"
            )

    def _add(self, name: str) -> None:
        table, prefix = self._table, f"{CONTEXT}."
        if heading_key(name) == CONTEXT:  # its fields may have been spread over columns
            nested = {at: each for at, each in enumerate(table.header) if each.startswith(prefix)}
            if nested:
                self._names |= {at: each.removeprefix(prefix) for at, each in nested.items()}
                return
        cure = "give each its own --context" if "," in name else "name the right one with --context"
        column = table.column(name, cure)
        cells = [cell for row in table.first_rows if (cell := row[column].strip())]
        if heading_key(name) == CONTEXT and all(cell.startswith("{") for cell in cells):
            self._whole = column
        else:
            self._names[column] = name.strip().removeprefix(prefix)

    def _holds_numbers(self, column: int) -> bool:
        cells = {row[column].strip().casefold() for row in self._table.first_rows} - set(UNKNOWN)
        return bool(cells) and all(is_number(cell) and not CODE.match(cell) for cell in cells)

    def of(self, row: Row) -> Attributes | None:
        context = {name: self._value(row[column], column) for column, name in self._names.items()}
        try:
            if self._whole is not None and row[self._whole].strip():
                context = json.loads(row[self._whole]) | context
            return checked(context, "context")
        except InputError as error:
            raise self._table.place.error(error.message.removeprefix("context.")) from None
        except (ValueError, TypeError, RecursionError):
            raise self._table.error("this is not a JSON object", self._whole or 0) from None

    def _read_value(self, cell: str, column: int) -> Value | None:
        word = cell.strip().casefold()
        if column not in self._numbers:
            return BOOLEANS.get(word, self._table.text(cell) or None)
        if word in UNKNOWN:
            return None
        if not is_number(cell):
            self._table.file_place.remark(
                f"the column {shown(self._names[column])} holds some text too; it is kept as text"
            )
            return self._table.text(cell)
        return self._table.number(cell, column)
