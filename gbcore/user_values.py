"""Users whose successes are worth clearly more or less than others' are, on some arm or all."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from gbcore.compiled import Floats
from gbcore.saved_state import Part

NAME = "own values"
SURPRISE = 12.0  # a deviance, from which a user's own values are believed
LEAST_COUNT = 3.0


class UserValues:
    """A pair's row is a count, a sum without the largest value, that value, and the arm's clock."""

    def __init__(self, kept: float) -> None:
        self.kept = kept  # of a weight, with each value of its arm
        self.rows: dict[int, dict[str, list[float]]] = {}
        self.changed: set[int] = set()

    def add(
        self, user: int, arm: str, value: float, count: float, clock: float, cap: float
    ) -> None:
        """With a `count` of 0, `value` is added to the user's earlier successes."""
        rows = self.rows.setdefault(user, {})
        weight, total, largest = self._today(rows.get(arm), clock)
        if count > 0 and value > largest:
            total += min(largest, cap) + (count - 1) * min(value, cap)
            largest = value
        else:
            total += max(count, 1) * min(value, cap)
        rows[arm] = [weight + count, total, largest, clock]
        self.changed.add(user)

    def _today(self, row: list[float] | None, clock: float) -> tuple[float, float, float]:
        if row is None or row[3] > clock:  # the arm was retired, and has begun anew
            return 0.0, 0.0, 0.0
        kept = self.kept ** (clock - row[3])
        return row[0] * kept, row[1] * kept, row[2] * kept

    def correction(
        self,
        user: int,
        arms: Mapping[str, int],
        clocks: Floats,
        caps: Floats,
        means: Floats,
        variation: float,
    ) -> tuple[Floats, Floats] | None:
        """Factors for the arms' means, and more variance. None while the user is like others."""
        own, apart = [], []
        for name, row in self.rows.get(user, {}).items():
            if (arm := arms.get(name)) is not None:
                count, total, largest = self._today(row, clocks.item(arm))
                shape = count / variation
                ratio = (total + min(largest, caps.item(arm))) / means.item(arm) / variation
                ratio = (ratio + 0.5) / (shape + 0.5)
                own.append((arm, shape, math.log(ratio)))
                if count >= LEAST_COUNT and 2 * shape * (ratio - 1 - math.log(ratio)) > SURPRISE:
                    apart.append(math.log(ratio) ** 2)
        if not apart:
            return None
        # A user who differs on one arm may differ as much on those that it has hardly tried.
        spread = sum(apart) / len(apart)
        factors, variances = np.ones(len(means)), np.full(len(means), spread)
        for arm, shape, logarithm in own:
            variances[arm] = 1 / (shape + 1 / spread)
            factors[arm] = math.exp(logarithm * shape * variances[arm])
        return factors, variances

    def changed_parts(self, arms: Mapping[str, int]) -> Iterator[Part]:
        while self.changed:
            user = self.changed.pop()
            self.rows[user] = {arm: row for arm, row in self.rows[user].items() if arm in arms}
            yield Part("user", user, NAME, self.rows[user])
