"""Which arms were eligible. Each set is stored once, and a decision holds its number."""

import hashlib

from pydantic_core import to_json

from gbcore.compiled import Ints

LEASE = 20_000  # decisions, for which a set is kept without being written again
MOST_REMEMBERED = 1_000


class ArmSets:
    def __init__(self) -> None:
        self._kept_until: dict[int, int] = {}
        self.unsaved: dict[int, tuple[int, str, int]] = {}

    def number_of(self, arm_ids: Ints, last_decision: int) -> int:
        number = int.from_bytes(hashlib.blake2b(arm_ids.data, digest_size=7).digest()) >> 3
        self.keep(number, arm_ids, last_decision)
        return number

    def keep(self, number: int, arm_ids: Ints, last_decision: int) -> None:
        """Sees to it that the set outlives that decision."""
        if self._kept_until.get(number, -1) < last_decision:
            if len(self._kept_until) >= MOST_REMEMBERED:
                self._kept_until.clear()
            until = self._kept_until[number] = last_decision + LEASE
            self.unsaved[number] = number, to_json(arm_ids.tolist()).decode(), until
