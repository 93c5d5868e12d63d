"""Finding totals that the user and the arm do not give away, since they look like any other row's.

Their label is in another column, such as the date, or only their place in the table marks them.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from graphbandit.files.headers import Row
from graphbandit.files.logs.totals import (
    LEAST_PULLS,
    MOST_PAIRS,
    Pair,
    Tally,
    is_marked,
    is_total_label,
)
from graphbandit.files.tables import Table


class CountedRow(NamedTuple):
    number: int  # among the table's rows
    line: int
    pair: Pair
    tally: Tally
    labels: tuple[tuple[int, str], ...]  # column and cell, where that suggests a total


class Found(NamedTuple):
    certain: list[CountedRow]
    doubtful: list[CountedRow]


class Subtotals:
    def __init__(self, table: Table, taken: Collection[int]) -> None:
        self._table = table
        self._rows: list[CountedRow] = []
        self._columns = [
            column
            for column in range(len(table.header))
            if column not in taken
            and not all(_suggests_a_total(row[column], column) for row in table.first_rows)
        ]

    def note(self, number: int, row: Row, pair: Pair, tally: Tally) -> None:
        labels = tuple((at, row[at]) for at in self._columns if _suggests_a_total(row[at], at))
        if labels or number < MOST_PAIRS:
            self._rows.append(CountedRow(number, self._table.place.line, pair, tally, labels))

    def by_label(self, counts: Mapping[Pair, Tally]) -> Found:
        groups: dict[tuple[int, ...], list[CountedRow]] = defaultdict(list)
        for row in self._rows:
            if row.labels:
                groups[tuple(column for column, _ in row.labels)].append(row)
        labelled = _by_pair(row for rows in groups.values() for row in rows)
        plain = {pair: less(counts[pair], tally) for pair, tally in labelled.items()}
        found = Found([], [])
        for rows in groups.values():
            sums = {pair: tally for pair, tally in _by_pair(rows).items() if plain[pair][0]}
            says_so = [row for row in rows if any(is_total_label(it) for _, it in row.labels)]
            if not all(plain[pair] == tally for pair, tally in sums.items()):
                found.doubtful.extend(says_so)
            elif sums and says_so:
                found.certain.extend(rows)
            elif sum(pulls for pulls, _ in sums.values()) >= LEAST_PULLS:
                found.doubtful.extend(rows)
        return found

    def by_place(self, gone: Collection[int], totals: Collection[Pair]) -> list[CountedRow]:
        """As in a pivot table: all rows form groups, each under or above its own sum."""
        rows = [row for row in self._rows if row.number not in gone and row.pair not in totals]
        return _heads(rows) or _heads(rows[::-1])


def less(tally: Tally, part: Tally) -> Tally:
    return tally[0] - part[0], tally[1] - part[1]


@lru_cache(maxsize=4096)
def _suggests_a_total(cell: str, column: int) -> bool:
    """An empty cell does so only in the first column."""
    return is_marked(cell) and not (column and not any(map(str.isalpha, cell)))


def _by_pair(rows: Iterable[CountedRow]) -> dict[Pair, Tally]:
    sums: dict[Pair, Tally] = {}
    for row in rows:
        pulls, successes = sums.get(row.pair, (0, 0))
        sums[row.pair] = pulls + row.tally[0], successes + row.tally[1]
    return sums


def _heads(rows: Sequence[CountedRow]) -> list[CountedRow]:
    heads, left = [], (0, 0)
    for row in rows:
        if left == (0, 0) and row.tally != left:
            heads.append(row)
            left = row.tally
        elif min(left := less(left, row.tally)) < 0:
            return []
    is_clear = len(rows) > 2 * len(heads) > 2 and max(heads[0].tally) >= LEAST_PULLS
    return heads if left == (0, 0) and is_clear else []
