"""What has been observed: settled pulls, their successes, and decisions that are still open."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gbcore.compiled import Floats, Ints, Positions, compiled, compiled_inline, compiled_long

PULLS, SUCCESSES, PENDING = range(3)
NARROW_LIMIT = 2**30  # of a count in 32 bits, so that two can be added
_AS_A_PULL = np.array([1, 0, -1])

Number = TypeVar("Number", bound=np.generic)


class Counts:
    """Tables go by user first, so that a neighbour's arms lie together in memory.

    They have spare rows of zeros, so that a user's first visit does not copy them. A decision
    that awaits a click is pending here, and is also in `waiting`.

    `table` has 32 bits for a count, which halves it, until one needs more. Convert its counts
    before multiplying them.
    """

    def __init__(self, users: int, arms: int) -> None:
        self.table: NDArray[Any] = np.zeros((users, arms, 3), np.int32)
        self.waiting: Positions = np.zeros((users, arms), np.int32)
        self.user_totals: Ints = np.zeros((users, 3), np.int64)  # with `retired_tries` as pulls
        self.arm_totals: Ints = np.zeros((arms, 3), np.int64)
        self.arm_waiting: Ints = np.zeros(arms, np.int64)
        self.retired_tries: Ints = np.zeros(users, np.int64)
        self.clicks_only = False

    def make_room(self, users: int) -> bool:
        """Returns whether the tables moved."""
        if users <= len(self.table):
            return False
        rows = users + users // 8
        self.table, self.waiting = with_rows(self.table, rows), with_rows(self.waiting, rows)
        self.user_totals = with_rows(self.user_totals, rows)
        self.retired_tries = with_rows(self.retired_tries, rows)
        return True

    def widen_for(self, count: int) -> bool:
        """Returns whether the table moved."""
        if count < NARROW_LIMIT or self.table.dtype == np.int64:
            return False
        self.table = self.table.astype(np.int64)
        return True

    def of_users(self, users: Ints) -> "Counts":
        """A copy of their rows, with the arms' totals of everyone."""
        other = Counts(0, 0)
        for name in ("table", "waiting", "user_totals", "retired_tries"):
            setattr(other, name, getattr(self, name)[users])
        other.arm_totals, other.arm_waiting = self.arm_totals.copy(), self.arm_waiting.copy()
        other.clicks_only = self.clicks_only
        return other

    def move_arms(self, origins: Ints) -> None:
        leaving = np.setdiff1d(np.arange(len(self.arm_totals)), origins)
        self.user_totals -= self.table[:, leaving].sum(axis=1)
        self.table, self.waiting = moved(self.table, origins, 1), moved(self.waiting, origins, 1)
        self.arm_totals = moved(self.arm_totals, origins)
        self.arm_waiting = moved(self.arm_waiting, origins)

    def set_retired_tries(self, user: int, tries: int) -> None:
        self.user_totals[user, PULLS] += tries - self.retired_tries[user]
        self.retired_tries[user] = tries

    def add(self, user: int, arm: int, pulls: int, successes: int, pending: int) -> bool:
        """Returns False, and changes nothing, if the counts would be impossible or not fit."""
        return _add(
            self.table, self.user_totals, self.arm_totals, user, arm, pulls, successes, pending
        )

    def any_pending(self) -> bool:
        return _any_pending(self.arm_totals)

    def add_waiting(self, user: int, arm: int, change: int) -> None:
        self.waiting[user, arm] += change
        self.arm_waiting[arm] += change

    def reported(self, users: Ints | int | slice, arms: Ints | slice) -> Ints:
        """Rows of (pulls, successes, pending, waiting), where a waiting decision is a pull."""
        waiting = self.waiting[users, arms][..., None]
        return np.concatenate([self.table[users, arms] + waiting * _AS_A_PULL, waiting], axis=-1)

    def assign(self, users: Ints, arms: Ints, reported: Ints) -> None:
        """Overwrites pairs with rows as `reported` gives them. The table may move."""
        waiting = reported[:, 3]
        values = reported[:, :3] - waiting[:, None] * _AS_A_PULL
        self.widen_for(values.max(initial=0))
        _assign(self.table, self.user_totals, self.arm_totals, users, arms, values)
        more = waiting - self.waiting[users, arms]
        if more.any():  # pages that are never written take no memory
            np.add.at(self.arm_waiting, arms, more)
            self.waiting[users, arms] = waiting


def with_rows(table: NDArray[Number], rows: int) -> NDArray[Number]:
    longer = np.zeros((rows, *table.shape[1:]), table.dtype)
    longer[: len(table)] = table
    return longer


def moved(table: NDArray[Number], origins: Ints, axis: int = 0) -> NDArray[Number]:
    """A table for other arms. `origins` has each one's old position, or -1 if it is new."""
    shape = (*table.shape[:axis], len(origins), *table.shape[axis + 1 :])
    if (origins < 0).all():
        return np.zeros(shape, table.dtype)
    result = table.take(origins, axis)
    np.moveaxis(result, axis, 0)[origins < 0] = 0
    return result


@compiled
def _add(
    table: Ints,
    user_totals: Ints,
    arm_totals: Ints,
    user: int,
    arm: int,
    pulls: int,
    successes: int,
    pending: int,
) -> bool:
    if not 0 <= table[user, arm, SUCCESSES] + successes <= table[user, arm, PULLS] + pulls:
        return False
    if table[user, arm, PENDING] + pending < 0:
        return False
    largest = max(table[user, arm, PULLS] + pulls, table[user, arm, PENDING] + pending)
    if largest >= NARROW_LIMIT and table.itemsize < 8:
        return False
    for column, change in enumerate((pulls, successes, pending)):
        table[user, arm, column] += change
        user_totals[user, column] += change
        arm_totals[arm, column] += change
    return True


@compiled
def _any_pending(arm_totals: Ints) -> bool:
    return bool(arm_totals[:, PENDING].any())


@compiled_long
def _assign(
    table: Ints, user_totals: Ints, arm_totals: Ints, users: Ints, arms: Ints, values: Ints
) -> None:
    for row in range(len(users)):
        user, arm = users[row], arms[row]
        for column in range(3):
            change = values[row, column] - table[user, arm, column]
            table[user, arm, column] += change
            user_totals[user, column] += change
            arm_totals[arm, column] += change


@compiled_inline
def tries(table: Ints, user: int, arm: int) -> int:
    """The paper's N: an open decision counts, at the mean of the settled ones."""
    return int(table[user, arm, PULLS] + table[user, arm, PENDING])


@compiled_inline
def mean(table: Ints, user: int, arm: int) -> float:
    return float(table[user, arm, SUCCESSES] / max(table[user, arm, PULLS], 1))


def observed_means(counts: Ints) -> Floats:
    """For any slice of a table that keeps its last axis."""
    means: Floats = counts[..., SUCCESSES] / np.maximum(counts[..., PULLS], 1)
    return means


def tried(counts: Ints) -> Ints:
    """`tries`, for any slice of a table that keeps its last axis."""
    total: Ints = counts[..., PULLS] + counts[..., PENDING]
    return total
