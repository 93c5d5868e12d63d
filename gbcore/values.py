"""What each user's successes on each arm were worth. It is kept under every strategy, so that
imed-pooled can start from it."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

from gbcore.attributes import ContextCounts
from gbcore.errors import InputError
from gbcore.saved_state import Part

Goal = Literal["rate", "value"]
NAME = "own values"
LEAST_VALUE, LARGEST_VALUE = 1e-30, 1e15  # a smaller one is learnt as 0


def checked_value(value: Any, reward: Any, field: str = "value") -> float:
    is_number = isinstance(value, Real | Decimal) and not isinstance(value, bool)
    if not is_number:
        kind = type(value).__name__
        raise InputError("invalid_value", f"{field}: give a number, and not the {kind} {value!r}")
    if value != value or not 0 <= value <= LARGEST_VALUE:
        raise InputError(
            "invalid_value",
            f"{field}: it must be a number from 0 to 1e15; if some values can be negative, "
            "add the same amount to all",
        )
    if value and reward == 0:
        raise InputError("invalid_value", f"{field}: only a success has one; give the reward 1")
    return float(value)


class ValueTotals:
    """A pair's row is a count, the sum without the largest value, and that value."""

    def __init__(self) -> None:
        self.rows: dict[int, dict[str, list[float]]] = {}  # by user, and by the arm's name
        self.changed: set[int] = set()

    def add(self, user: int, arm: str, count: int, total: float) -> None:
        rows, arm = self.rows.setdefault(user, {}), str(arm)  # as JSON would name it
        counted, rest, largest = rows.get(arm, [0, 0, 0])[:3]
        most = max(largest, total / max(count, 1))
        rows[arm] = [counted + count, max(rest + largest + total - most, 0), most]
        self.changed.add(user)

    def history(self, arms: Mapping[str, int]) -> list[ContextCounts]:
        """The largest value has a row of its own, so that it can be capped."""
        arms = {str(name): arm for name, arm in arms.items()}
        return [
            ContextCounts(user, arms[arm], size, total, None)
            for user, rows in sorted(self.rows.items())
            for arm, (count, rest, largest, *_) in sorted(rows.items(), key=str)
            for size, total in ((max(count - 1, 0), rest), (min(count, 1), largest))
            if arm in arms and (size or total)
        ]

    def changed_parts(self, arms: Mapping[str, int]) -> Iterator[Part]:
        names = set(map(str, arms)) if self.changed else ()
        while self.changed:
            user = self.changed.pop()
            self.rows[user] = {arm: row for arm, row in self.rows[user].items() if arm in names}
            yield Part("user", user, NAME, self.rows[user])
