"""Each user's wins and losses on each arm, as they would be today for a plain request."""

import numpy as np

from gbcore.compiled import Floats, Ints, Positions, Records
from gbcore.counts import moved, with_rows


class PairCounts:
    """A pair has `old`, times its arm's scales, plus what its rewards in the window come to.

    Only users with such rewards have a place in `recent`. The place 0 stays empty.
    """

    def __init__(self, old: Floats) -> None:
        self.old = old  # [user][arm][wins, losses]
        self.changed: set[tuple[int, int]] = set()  # the pairs whose `old` must be stored
        self.set_recent(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((2, 0)))

    def set_recent(self, users: Ints, arms: Ints, counts: Floats) -> None:
        self.places = np.zeros(len(self.old), np.int32)
        self.places[users] = 1
        present = np.flatnonzero(self.places)
        self.places[present], self.used = np.arange(len(present)) + 1, len(present) + 1
        self.recent = np.zeros((self.used + self.used // 8 + 8, *self.old.shape[1:]))
        _add(self.recent, self.places[users], arms, counts)

    def listed(self) -> Floats:
        """`recent` as rows of a user, an arm, wins and losses."""
        users = np.flatnonzero(self.places)
        rows, arms = np.nonzero(self.recent[self.places[users]].any(axis=2))
        return np.column_stack([users[rows], arms, self.recent[self.places[users[rows]], arms]])

    def give_place(self, user: int) -> bool:
        """Returns whether `recent` moved."""
        self.places[user], self.used = self.used, self.used + 1
        if is_full := self.used > len(self.recent):
            self.recent = with_rows(self.recent, 2 * self.used)
        return is_full

    def today(self, users: Ints, arms: Ints, table: Records) -> Floats:
        counts: Floats = self.old[users, arms] * scales_of(table)[arms]
        return np.maximum(counts + self.recent[self.places[users], arms], 0)

    def add_old(self, users: Ints, arms: Ints, counts: Floats, table: Records) -> None:
        """`counts` go by row, and are today's."""
        _add(self.old, users, arms, (counts / scales_of(table)[arms]).T)

    def mark(self, users: Ints, arms: Ints) -> None:
        self.changed.update(zip(users.tolist(), arms.tolist(), strict=True))

    def keep_scales_in_range(self, table: Records) -> None:
        """Moves an arm's scales into its pairs before they leave the range of floats."""
        scales = scales_of(table)
        for arm in np.flatnonzero(np.abs(np.log(scales)).max(axis=1) > 200).tolist():
            table["win_scale"][arm] = table["loss_scale"][arm] = 1
            if arm < self.old.shape[1]:
                users = np.flatnonzero(self.old[:, arm].any(axis=1))
                self.old[users, arm] *= scales[arm]
                self.mark(users, np.full(len(users), arm))

    def make_room(self, users: int) -> None:
        if users > len(self.old):
            self.old, self.places = with_rows(self.old, users), with_rows(self.places, users)

    def move_arms(self, origins: Ints) -> None:
        self.old, self.recent = moved(self.old, origins, 1), moved(self.recent, origins, 1)


def _add(table: Floats, rows: Ints | Positions, arms: Ints, counts: Floats) -> None:
    cells = 2 * (rows * np.int64(table.shape[1]) + arms)
    for column in range(2):  # along one axis, NumPy is many times quicker
        np.add.at(table.reshape(-1), cells + column, counts[column].astype(float))


def scales_of(table: Records) -> Floats:
    return np.column_stack([table["win_scale"], table["loss_scale"]])
