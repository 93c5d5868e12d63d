"""All that a log or a table of counts can teach a deployment."""

from typing import NamedTuple

from graphbandit.files.json_tables import CONTEXT
from graphbandit.files.logs import (
    Columns,
    ContextRow,
    PairCounts,
    read_context_counts,
    read_counts,
    summed,
)
from graphbandit.files.places import FilePath
from graphbandit.files.tables import Progress, open_table
from graphbandit.files.values import ValueRow, read_values


class History(NamedTuple):
    counts: PairCounts
    by_context: list[ContextRow]  # the same again, if there are columns of context
    values: list[ValueRow]


def read_history(
    path: FilePath, columns: Columns, value: str | None, goal: str | None, progress: Progress
) -> History:
    """The column `value` is looked for, unless another is named, only where that is the goal."""
    if columns.context:
        counts = summed(by_context := read_context_counts(path, columns, progress))
    else:
        counts, by_context = read_counts(path, columns, progress), []
        _remark_on_unused_context(path, columns)
    if value is None and goal != "value":
        return History(counts, by_context, [])
    return History(counts, by_context, read_values(path, columns, value or "value", bool(value)))


def _remark_on_unused_context(path: FilePath, columns: Columns) -> None:
    with open_table(path, [*columns.headings, CONTEXT]) as table:
        column = table.find(CONTEXT)
        if column is not None and any(row[column].startswith("{") for row in table.first_rows):
            table.file_place.remark(
                f"left out the context; to learn from it, add --context {CONTEXT}"
            )
