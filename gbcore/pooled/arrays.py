"""Saving, restoring and rearranging the arrays that make up a model."""

from typing import Any, ClassVar, Self

import numpy as np

from gbcore.compiled import Ints
from gbcore.saved_state import packed, unpacked


class Arrays:
    """Every attribute is an array of floats, or `Arrays` itself."""

    by_arm: ClassVar[tuple[str, ...]] = ()  # the attributes whose first axis is the arm

    def __init__(self, arms: int) -> None:
        """Makes the state that knows nothing."""

    def saved(self) -> dict[str, Any]:
        return {
            name: value.saved() if isinstance(value, Arrays) else packed(value)
            for name, value in vars(self).items()
        }

    def restore(self, saved: dict[str, Any]) -> None:
        for name, value in saved.items():
            if isinstance(part := getattr(self, name), Arrays):
                part.restore(value)
            else:
                setattr(self, name, unpacked(value))

    def moved(self, origins: Ints) -> Self:
        """For other arms. `origins` has each one's old position, or -1 if it is new."""
        other, kept = type(self)(len(origins)), np.flatnonzero(origins >= 0)
        for name, value in vars(self).items():
            if name in self.by_arm:
                getattr(other, name)[kept] = value[origins[kept]]
            else:
                setattr(other, name, value.moved(origins) if isinstance(value, Arrays) else value)
        return other
