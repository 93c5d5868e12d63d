"""The form in which a learner hands over what changed in its state, and takes it back.

Whoever stores these need not know what they mean, so a strategy can gain state by itself.
"""

import base64
from typing import Any, Literal, NamedTuple

import numpy as np

from gbcore.compiled import Floats, Ints

Scope = Literal["deployment", "arm", "user"]


class Part(NamedTuple):
    """A named piece of state. It replaces the last one with the same scope, owner and name."""

    scope: Scope
    owner: int  # the position of the arm or the user; 0 for the deployment
    name: str
    value: Any  # anything that JSON can hold


class Pairs(NamedTuple):
    """What is known of some pairs of a user and an arm."""

    users: Ints
    arms: Ints
    counts: Ints  # [pair]: pulls, successes, pending, and how many of the pulls await a click
    state: Floats  # [pair]: the strategy's own numbers, or NaN where it has stored none


def packed(array: Floats) -> dict[str, Any]:
    """An array as JSON, to the last bit."""
    return {"shape": array.shape, "data": base64.b64encode(array.astype("<f8").tobytes()).decode()}


def unpacked(value: dict[str, Any]) -> Floats:
    numbers = np.frombuffer(base64.b64decode(value["data"]), "<f8")
    return numbers.astype(np.float64).reshape(value["shape"])
