"""Feature vectors from a table with a row for each user."""

from array import array
from collections.abc import Iterator
from unicodedata import normalize

import numpy as np

from gbcore.compiled import Floats
from graphbandit.files.cells import is_number
from graphbandit.files.locations import listed, shown
from graphbandit.files.logs.columns import Columns
from graphbandit.files.logs.ids import Users, id_columns, rows_by_user
from graphbandit.files.tables import Table

MOST_CATEGORIES = 20


def is_feature_table(table: Table, columns: Columns) -> bool:
    """Numbers beside the user's id. Three columns that end in shares may as well be edges."""
    ids = [table.find(name) for name in columns.user]
    others = [
        cell for row in table.first_rows for column, cell in enumerate(row) if column not in ids
    ]
    maybe_edges = len(table.header) == 3 and all(
        row[-1].strip().startswith(("0", ".", "1.0")) or row[-1].strip() == "1"
        for row in table.first_rows
    )
    return None not in ids and sum(map(is_number, others)) > len(others) / 2 and not maybe_edges


def read_features(table: Table, columns: Columns) -> tuple[list[str], Floats]:
    """The users, and their features `[user][feature]`. A category becomes a column of 0 and 1."""
    ids = Users(table, id_columns(table, columns))
    features = [_Feature(table, column) for column in table.columns_beside(ids.columns)]
    users = []
    for user, row in rows_by_user(
        table, ids, "repeat --user to join columns, or for a log use --from history"
    ):
        users.append(user)
        for feature in features:
            feature.add(row[feature.column])
    vectors = [vector for feature in features for vector in feature.vectors()]
    if users and not vectors:
        raise table.header_place.error("there is no column of features beside the user's id")
    table.file_place.remark(
        f"took {listed([table.header[each.column] for each in features])} as the users' features"
    )
    return users, np.array(vectors).T


class _Feature:
    """A column of numbers, or one of categories, as most of its first cells are."""

    def __init__(self, table: Table, column: int) -> None:
        self._table, self.column = table, column
        filled = [row[column] for row in table.first_rows if row[column].strip()]
        self._numeric = 2 * sum(map(is_number, filled)) >= len(filled) > 0
        self._values = array("d")
        self._categories: dict[str, int] = {}

    def add(self, cell: str) -> None:
        if self._numeric:
            self._values.append(self._table.number(cell, self.column))
            return
        category = normalize("NFKC", cell).strip().casefold()
        self._values.append(self._categories.setdefault(category, len(self._categories)))

    def vectors(self) -> Iterator[Floats]:
        values, place = np.array(self._values), self._table.header_place
        heading, categories = self._table.header[self.column], list(self._categories)
        if self._numeric:
            yield values
        elif len(set(categories) - {""}) == sum(values != self._categories.get("", -1)):
            place.remark(f"left out the column {shown(heading)}, as no two users share its text")
        elif len(categories) > MOST_CATEGORIES:
            raise place.error(
                f"{len(categories):,} different texts are too many for a feature; group them "
                f"into at most {MOST_CATEGORIES}, or delete the column",
                heading,
            )
        else:
            place.remark(f"read the column {shown(heading)} as categories: {listed(categories)}")
            # Of two categories, the second says nothing that the first does not.
            for category in range(len(categories) if len(categories) > 2 else 1):
                yield (values == category).astype(np.float64)
