"""What a success of each arm is worth, where the goal is value.

Values are skewed and few. So an arm's largest ones are capped until others bear them out, and its
mean is shrunk towards that of the other arms.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from gbcore import user_values
from gbcore.compiled import Floats, Ints
from gbcore.counts import moved
from gbcore.names import NameIndex
from gbcore.saved_state import Part

Goal = Literal["rate", "value"]
NAME = "values"
LEAST_VALUE, LARGEST_VALUE = 1e-30, 1e15  # a smaller one is learnt as 0

# An arm's row. Its largest values stand apart, in descending order, with their weights.
HELD = 4
COUNT, SUM, SQUARES, CLOCK = range(4)  # the clock counts all values so far
LARGEST, WEIGHTS = slice(4, 4 + HELD), slice(4 + HELD, 4 + 2 * HELD)
MEMORY = 2_000  # in the arm's successes, since prices change
FADED = 0.3  # the weight at which a value no longer stands apart
CAP = 2.0  # times the largest value that is not capped
COUNT_A_CAP = 30  # one more value is capped for so many
# First guesses, and their weights: of the squared coefficient of variation within an arm, and of
# the variance of the logarithm of the arms' means.
VARIATION, VARIATION_WEIGHT = 2.0, 10.0
SPREAD, SPREAD_WEIGHT = 2.0, 2.0


class Worth(NamedTuple):
    means: Floats  # [arm]: of a success. All are 1 while no value is above 0.
    variances: Floats  # [arm]: of the mean's logarithm
    variation: float  # 0 until then


class ArmValues:
    def __init__(self, arms: NameIndex) -> None:
        self._arms, self._table = arms, np.zeros((len(arms), WEIGHTS.stop))
        self._by_user = user_values.UserValues(kept=1 - 1 / MEMORY)
        self._changed: set[int] = set()
        self._worth: Worth | None = None

    def add(self, user: int, arm: int, value: float, count: int = 1) -> None:
        """So many successes that were each worth `value`."""
        row, apart = self._row_to_change(arm), min(count, HELD)
        value *= value >= LEAST_VALUE
        kept = (1 - 1 / MEMORY) ** apart
        row[: SQUARES + 1] *= kept
        row[WEIGHTS] *= kept
        _count(row, value, count - apart)
        held = [*zip(row[LARGEST].tolist(), row[WEIGHTS].tolist(), strict=True)]
        _hold(row, held + [(value, 1.0)] * apart)
        row[CLOCK] += apart
        self._add_to_user(user, arm, value, count)

    def replace(self, user: int, arm: int, old: float, new: float) -> None:
        """For a success that has turned out to be worth more."""
        row = self._row_to_change(arm)
        held = [*zip(row[LARGEST].tolist(), row[WEIGHTS].tolist(), strict=True)]
        if same := [each for each in held if each[0] == old and each[1]]:
            held.remove(same[0])
        elif old <= held[-1][0] or not held[-1][1]:
            _count(row, old, -1)
            row.clip(min=0, out=row)
        _hold(row, [*held, (new * (new >= LEAST_VALUE), 1.0)])
        self._add_to_user(user, arm, new - old, 0)

    def _add_to_user(self, user: int, arm: int, value: float, count: int) -> None:
        row = self._table[arm]
        cap = CAP * row[LARGEST].item(_witness(row[COUNT] + row[WEIGHTS].sum()).item())
        self._by_user.add(user, self._arms.names[arm], value, count, row.item(CLOCK), cap)

    def _row_to_change(self, arm: int) -> Floats:
        self._changed.add(arm)
        self._worth = None
        row: Floats = self._table[arm]
        return row

    def is_known(self) -> bool:
        return self.worth().variation > 0

    def worth(self) -> Worth:
        if self._worth is None:
            table, ones = self._table, np.ones(len(self._table))
            self._worth = Worth(ones, ones, 0.0)
            if table[:, LARGEST].any():
                self._caps = _caps(table)
                self._worth = _estimate(table, self._caps)
        return self._worth

    def worth_for(self, user: int) -> Worth:
        means, variances, variation = worth = self.worth()
        if not variation or user not in self._by_user.rows:
            return worth
        clocks = self._table[:, CLOCK]
        found = self._by_user.correction(user, self._arms, clocks, self._caps, means, variation)
        return Worth(means * found[0], variances + found[1], variation) if found else worth

    def move_arms(self, arms: NameIndex, origins: Ints) -> None:
        self._arms, self._table, self._worth = arms, moved(self._table, origins), None

    def hand_over_all(self) -> None:
        self._changed.update(np.flatnonzero(self._table.any(axis=1)).tolist())
        self._by_user.changed.update(self._by_user.rows)

    def changed_parts(self) -> Iterator[Part]:
        yield from self._by_user.changed_parts(self._arms)
        while self._changed:
            arm = self._changed.pop()
            yield Part("arm", arm, NAME, self._table[arm].tolist())

    def restore(self, part: Part) -> None:
        if part.name == NAME:
            self._table[part.owner], self._worth = part.value, None
        elif part.name == user_values.NAME:
            self._by_user.rows[part.owner] = part.value


def _count(row: Floats, value: float, weight: float) -> None:
    row[: SQUARES + 1] += weight, weight * value, weight * value**2


def _hold(row: Floats, values: list[tuple[float, float]]) -> None:
    """Keeps the largest apart, and counts the others."""
    values.sort(key=lambda each: (each[1] >= FADED, each), reverse=True)
    held = [each for each in values[:HELD] if each[1] >= FADED]
    for value, weight in values[len(held) :]:
        _count(row, value, weight)
    row[LARGEST], row[WEIGHTS] = zip(*held, *[(0, 0)] * (HELD - len(held)), strict=True)


def _estimate(table: Floats, caps: Floats) -> Worth:
    largest, weights = table[:, LARGEST], table[:, WEIGHTS]
    counts = table[:, COUNT] + weights.sum(axis=1)
    capped = np.minimum(largest, caps[:, None])
    sums = table[:, SUM] + (capped * weights).sum(axis=1)
    squares = table[:, SQUARES] + (capped**2 * weights).sum(axis=1)
    known = sums > 0
    n, means = counts[known], sums[known] / counts[known]

    scatter = np.maximum(squares[known] / means / means - n, 0).sum()
    variation = (scatter + VARIATION * VARIATION_WEIGHT) / ((n - 1).sum() + VARIATION_WEIGHT)
    trust = n / (n + variation)
    centre = np.average(np.log(means), weights=trust)
    apart = np.maximum((np.log(means) - centre) ** 2 - variation / n, 0)
    spread = (trust @ apart + SPREAD * SPREAD_WEIGHT) / (trust.sum() + SPREAD_WEIGHT)
    prior = variation / spread
    # A capped value may be the first of many, so its arm stays in doubt until more have come.
    cut_off = ((largest - capped) * weights).sum(axis=1)
    doubt = np.log1p(cut_off / np.where(known, sums, 1)) / np.maximum(counts, 1)
    return Worth(
        (sums + prior * np.exp(centre)) / (counts + prior),
        variation / (counts + prior) + doubt**2,
        float(variation),
    )


def _witness(counts: Floats) -> Ints:
    """The place of the largest value that is not capped."""
    return np.minimum(1 + counts // COUNT_A_CAP, HELD - 1).astype(np.int64)


def _caps(table: Floats) -> Floats:
    largest, places = table[:, LARGEST], _witness(table[:, COUNT] + table[:, WEIGHTS].sum(axis=1))
    witnesses = largest[np.arange(len(largest)), places]
    # An arm with too few values of its own is measured against the other arms' largest.
    others = np.quantile(largest[largest[:, 0] > 0, 0], 0.5, method="lower")
    return CAP * np.where(witnesses, witnesses, others)
