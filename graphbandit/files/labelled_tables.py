"""Tables with a row for each visitor, and a column that names the one arm which would succeed."""

from collections.abc import Sequence
from functools import lru_cache, partial

from gbcore.simulation.labelled import LabelledTable
from graphbandit.files.locations import FilePath, shown
from graphbandit.files.logs.contexts import Contexts
from graphbandit.files.tables import open_table

MOST_LABELS = 1_000


def read_labelled_table(path: FilePath, label: str, context: Sequence[str]) -> LabelledTable:
    """Without `context`, all other columns are the context."""
    with open_table(path, [label, *context]) as table:
        column = table.column(label, "name the right one with --label")
        names = context or [table.header[other] for other in table.columns_beside([column])]
        reader, arm = (
            Contexts(table, names, [column]),
            lru_cache(partial(table.name, column=column)),
        )
        rows = [(reader.of(row), arm(row[column])) for row in table.rows]
        found = LabelledTable([each for each, _ in rows], [each for _, each in rows])
        if not 2 <= (labels := len(found.arms)) <= MOST_LABELS:
            raise table.file_place.error(
                f"the labels in {shown(label)} become the arms, so there must be 2 to "
                f"{MOST_LABELS:,} different ones, not {labels:,}"
            )
    return found
