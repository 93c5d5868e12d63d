"""What the successes of a log were worth."""

import heapq
from collections import defaultdict
from collections.abc import Callable

from graphbandit.files.headers import Row
from graphbandit.files.locations import FilePath
from graphbandit.files.logs.columns import Columns
from graphbandit.files.logs.reading import Log, read_rows
from graphbandit.files.tables import Table

ValueRow = tuple[str | None, str, int, float]  # as `Client.import_counts` takes
LARGEST_APART = 4  # of each arm, so that the service can tell one enormous order from many


def value_in(table: Table, row: Row, column: int | None, successes: int) -> float | None:
    """None where the cell is empty, or nothing succeeded."""
    if column is None or not row[column].strip():
        return None
    if (value := table.number(row[column], column)) < 0:
        raise table.error("a value is 0 or more; leave refunds out", column)
    if value and not successes:
        raise table.error("only a success has a value, and this row has none", column)
    return value if successes else None


def read_values(path: FilePath, columns: Columns) -> list[ValueRow]:
    """From a log or a table of counts, where the column holds a row's sum."""

    def reader(log: Log) -> Callable[[Row, int], float]:
        column = log.table.column(columns.value or "value", "name the right one with --value")
        return lambda row, successes: value_in(log.table, row, column, successes) or 0.0

    sums: dict[tuple[str, str], list[float]] = defaultdict(lambda: [0, 0.0])
    largest: dict[str, list[tuple[float, str]]] = defaultdict(list)
    for (user, arm), _, successes, value in read_rows(path, columns, reader):
        if successes == 1:
            heapq.heappush(largest[arm], (value, user))
            if len(largest[arm]) <= LARGEST_APART:
                continue
            value, user = heapq.heappop(largest[arm])
        sums[user, arm][0] += successes
        sums[user, arm][1] += value
    # Rounded, so that the same rows in another order are the same import.
    rows = [(user or None, arm, int(n), round(sum_, 6)) for (user, arm), (n, sum_) in sums.items()]
    rows += [(user or None, arm, 1, value) for arm in largest for value, user in largest[arm]]
    return [row for row in rows if row[2]]
