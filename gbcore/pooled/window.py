"""The latest rewards, to which the model is fitted again and again."""

from collections.abc import Iterator

import numpy as np

from gbcore.compiled import Floats
from gbcore.saved_state import Part, damaged, packed, unpacked

# A row's columns. DECISION is that decision's number, or HISTORY. SERIAL names the arm. The pair's
# pooled RATE and its VARIANCE are kept so that a replica can take the same step. From VALUES on,
# the user and each attribute have a number, a digest of their text, or NaN.
DECISION, SERIAL, SLOT, PULLS, WINS, RATE, VARIANCE, VALUES = range(8)
HISTORY = -1

ROWS_A_PART = 8  # so that saving a reward does not rewrite all those before it
MOST_ROWS = 49_152  # the parts' names come round again after so many


class Window:
    """Rows are numbered from the first ever. It holds those from `start` up to `end`."""

    def __init__(self, name: str, generation: int = 0) -> None:
        self.name = name
        self.generation = generation  # grows when rows are changed, so that replicas read them all
        self.start = self.end = self._saved = 0
        self._table = np.full((ROWS_A_PART, VALUES + 1), np.nan)

    def __len__(self) -> int:
        return self.end - self.start

    def rows(self) -> Floats:
        return self._table[: len(self)]

    def add_row(self, values: list[float]) -> Floats:
        at = self.end - self.start
        height, width = self._table.shape
        if at >= height or len(values) > width:
            self.make_room(at + 1, len(values))
        row: Floats = self._table[at]
        row[: len(values)] = values
        self.end += 1
        return row

    def add_rows(self, rows: Floats) -> None:
        (count, width), at = rows.shape, len(self)
        self.make_room(at + count, width)
        self._table[at : at + count, :width] = rows
        self.end += count

    def make_room(self, rows: int, width: int) -> None:
        height, old_width = self._table.shape
        if rows > height or width > old_width:
            height = max(height, min(rows + rows // 2, max(MOST_ROWS, rows)))
            table = np.full((height, max(width, old_width)), np.nan)
            table[: len(self), :old_width] = self.rows()
            self._table = table

    def drop_before(self, start: int) -> None:
        if (dropped := min(start, self.end) - self.start) > 0:
            kept = len(self) - dropped
            self._table[:kept] = self._table[dropped : len(self)]
            self._table[kept : len(self)] = np.nan
        self.start, self.end = start, max(self.end, start)
        self._saved = max(self._saved, start)

    def rewrite(self) -> None:
        """Hands all rows over again."""
        self.generation, self._saved = self.generation + 1, self.start

    def changed_parts(self) -> Iterator[Part]:
        if self._saved < self.end:
            numbers = range(self._saved // ROWS_A_PART, (self.end - 1) // ROWS_A_PART + 1)
            self._saved = self.end
            for number in numbers:
                start = max(number * ROWS_A_PART, self.start)
                rows = self.rows()[start - self.start : (number + 1) * ROWS_A_PART - self.start]
                name = f"{self.name} {number % (MOST_ROWS // ROWS_A_PART + 1)}"
                yield Part("deployment", 0, name, {"start": start, "rows": packed(rows)})

    def restore_parts(self, parts: list[Part]) -> None:
        values = [part.value for part in parts if part.name.startswith(self.name)]
        for value in sorted(values, key=lambda value: value["start"]):
            if value["start"] > self.end:
                raise damaged()
            self.add_rows(unpacked(value["rows"])[self.end - value["start"] :])
        self._saved = self.end
