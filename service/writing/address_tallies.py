"""What each client address has lately taught a deployment. It is kept in memory alone."""

import time
from collections import OrderedDict
from dataclasses import dataclass

HALF_LIFE_SECONDS = 3600
MOST_TALLIES = 50_000


@dataclass(slots=True)
class Tally:
    """For one arm. Every figure fades."""

    time: float
    decisions: float = 0
    pulls: float = 0  # the decisions that count as a success or as a miss
    successes: float = 0
    most: float = 0  # the successes that those pulls could well have brought
    fewest: float = 0  # the successes that those decisions should have brought at least

    def faded(self, now: float) -> "Tally":
        kept, self.time = 0.5 ** ((now - self.time) / HALF_LIFE_SECONDS), now
        self.decisions *= kept
        self.pulls *= kept
        self.successes *= kept
        self.most *= kept
        self.fewest *= kept
        return self


class AddressTallies:
    def __init__(self) -> None:
        self._by_address: OrderedDict[str, dict[int, Tally]] = OrderedDict()  # least recent first
        self._by_arm: dict[int, Tally] = {}
        self._size = 0
        self.warned_at = -float("inf")

    def __len__(self) -> int:
        """The addresses that have come lately."""
        return len(self._by_address)

    def of(self, address: str, arm_id: int) -> tuple[Tally, Tally]:
        """That address's, and that of all addresses together."""
        now = time.monotonic()
        theirs = self._by_address.setdefault(address, {})
        self._by_address.move_to_end(address)
        self._size += arm_id not in theirs
        own = theirs[arm_id] = (theirs.pop(arm_id, None) or Tally(now)).faded(now)
        self._forget(now)
        return own, self._by_arm.setdefault(arm_id, Tally(now)).faded(now)

    def _forget(self, now: float) -> None:
        while len(self._by_address) > 1:
            oldest = next(iter(self._by_address.values()))
            last_seen = next(reversed(oldest.values())).time
            if self._size <= MOST_TALLIES and now - last_seen < 3 * HALF_LIFE_SECONDS:
                return
            self._size -= len(self._by_address.popitem(last=False)[1])
