"""The ids under which arms are stored. The learner has only those in use, in the order of id."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from gbcore.attributes import Attributes
from gbcore.compiled import Ints
from gbcore.names import unknown_name

Details = dict[str, Any]


def stored(details: Details | None) -> str | None:
    given = {field: value for field, value in (details or {}).items() if value is not None}
    return to_json(given).decode() if given else None


class ArmIds:
    def __init__(self, next_id: int) -> None:
        self.next_id = next_id
        self.names: dict[int, str] = {}
        self.ids: dict[str, int] = {}
        self.retired: set[str] = set()
        self.used: Ints = np.zeros(0, np.int64)  # by position
        self.positions: dict[int, int] = {}
        self.details: dict[str, Details] = {}  # of those in use that have any

    def update(self, rows: Iterable[Any]) -> None:
        """Takes in rows of the table `arms`."""
        used = set(self.positions)
        for arm_id, name, retired, _, details in sorted(rows):
            if self.ids.setdefault(name, arm_id) != arm_id:
                raise ValueError("the stored arms are damaged")
            self.names[arm_id] = name
            self.next_id = max(self.next_id, arm_id + 1)
            self.details.pop(name, None)
            if details and not retired:
                self.details[name] = from_json(details)
            if retired:
                self.retired.add(name)
                used.discard(arm_id)
            else:
                self.retired.discard(name)
                used.add(arm_id)
        self.used = np.array(sorted(used), np.int64)
        self.positions = {arm_id: place for place, arm_id in enumerate(self.used.tolist())}

    def in_use(self) -> list[str]:
        return [self.names[arm_id] for arm_id in self.positions]

    def attributes(self) -> dict[str, Attributes]:
        """Of the arms in use that have any."""
        details = self.details.items()
        return {name: each["attributes"] for name, each in details if "attributes" in each}

    def id_of(self, name: str) -> int:
        if name not in self.ids:
            raise unknown_name("arm", name, self.in_use())
        return self.ids[name]
