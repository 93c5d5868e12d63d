"""All that a log or a table of counts can teach a deployment."""

from dataclasses import replace
from typing import NamedTuple

from graphbandit.files.json_tables import CONTEXT
from graphbandit.files.locations import FilePath
from graphbandit.files.logs.columns import Columns
from graphbandit.files.logs.reading import (
    ContextRow,
    PairCounts,
    read_context_counts,
    read_counts,
    summed,
)
from graphbandit.files.logs.values import ValueRow, read_values
from graphbandit.files.tables import Progress, open_table


class History(NamedTuple):
    counts: PairCounts
    by_context: list[ContextRow]  # the same again, if there are columns of context
    values: list[ValueRow]


def read_history(path: FilePath, columns: Columns, goal: str | None, progress: Progress) -> History:
    """The column `value` is looked for, unless another is named, only where that is the goal."""
    with open_table(path, [*columns.headings, CONTEXT]) as table:
        column, has_values = table.find(CONTEXT), table.find("value") is not None
        has_context = column is not None and any(row[column][:1] == "{" for row in table.first_rows)
    if goal == "value" and has_values:
        columns = replace(columns, value=columns.value or "value")
    if columns.context:
        counts = summed(by_context := read_context_counts(path, columns, progress))
    else:
        counts, by_context = read_counts(path, columns, progress), []
    if has_context and not columns.context:
        table.file_place.remark(f"to learn from its context too, add --context {CONTEXT}")
    if goal == "value" and not columns.value:
        table.file_place.remark(
            "there is no column 'value', so only the rates are learnt; to name another with "
            "--value, start a new deployment"
        )
    return History(counts, by_context, read_values(path, columns) if columns.value else [])
