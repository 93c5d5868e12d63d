"""What has been observed: settled pulls, their successes, and decisions that are still open."""

import numpy as np

from gbcore.compiled import Floats, Ints, compiled, compiled_inline, compiled_long

PULLS, SUCCESSES, PENDING = range(3)


class Counts:
    """Tables go by user first, so that a neighbour's arms lie together in memory.

    They have spare rows of zeros, so that a user's first visit does not copy them.
    """

    def __init__(self, users: int, arms: int) -> None:
        self.table: Ints = np.zeros((users, arms, 3), np.int64)
        self.user_totals: Ints = np.zeros((users, 3), np.int64)
        self.arm_totals: Ints = np.zeros((arms, 3), np.int64)
        self.settled = 0

    def make_room(self, users: int, arms: int) -> bool:
        """Returns whether the tables moved."""
        rows, columns, _ = self.table.shape
        if users <= rows and arms == columns:
            return False
        more_rows = users + users // 8 - rows if users > rows else 0
        self.table = np.pad(self.table, ((0, more_rows), (0, arms - columns), (0, 0)))
        self.user_totals = np.pad(self.user_totals, ((0, more_rows), (0, 0)))
        self.arm_totals = np.pad(self.arm_totals, ((0, arms - columns), (0, 0)))
        return True

    def add(self, user: int, arm: int, pulls: int, successes: int, pending: int) -> bool:
        """Returns False, and changes nothing, if the counts would become impossible."""
        if not _add(
            self.table, self.user_totals, self.arm_totals, user, arm, pulls, successes, pending
        ):
            return False
        self.settled += pulls
        return True

    def assign(self, users: Ints, arms: Ints, values: Ints) -> None:
        """Overwrites pairs with stored rows of (pulls, successes, pending)."""
        _assign(self.table, self.user_totals, self.arm_totals, users, arms, values)
        self.settled = int(self.arm_totals[:, PULLS].sum())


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
    for column, change in enumerate((pulls, successes, pending)):
        table[user, arm, column] += change
        user_totals[user, column] += change
        arm_totals[arm, column] += change
    return True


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
