"""The form in which a learner hands over what changed in its state, and takes it back.

Whoever stores these need not know what they mean, so a strategy can gain state by itself.
"""

import base64
import zlib
from typing import Any, Literal, NamedTuple

import numpy as np

from gbcore.compiled import Floats, Ints

SMALL_BYTES = 16_384  # a smaller array is not worth compressing

Scope = Literal["deployment", "arm", "user"]


class Part(NamedTuple):
    """A named piece of state. It replaces the last one with the same scope, owner and name."""

    scope: Scope
    owner: int  # the position of the arm or the user; 0 for the deployment
    name: str
    value: Any  # anything that JSON can hold; None where the part is no longer used


class Pairs(NamedTuple):
    """What is known of some pairs of a user and an arm."""

    users: Ints
    arms: Ints
    counts: Ints  # [pair]: pulls, successes, pending, and how many of the pulls await a click
    state: Floats  # [pair]: the strategy's own numbers, or NaN where it has stored none


def packed(array: Floats) -> dict[str, Any]:
    """An array as JSON, to the last bit."""
    field, data = "data", array.astype("<f8").tobytes()
    if len(data) > SMALL_BYTES:
        field, data = "zlib", zlib.compress(data, 1)
    return {"shape": array.shape, field: base64.b64encode(data).decode()}


def unpacked(value: dict[str, Any]) -> Floats:
    data = base64.b64decode(value.get("zlib") or value["data"])
    numbers = np.frombuffer(zlib.decompress(data) if "zlib" in value else data, "<f8")
    return numbers.astype(np.float64).reshape(value["shape"])


def damaged() -> ValueError:
    return ValueError("the learner's stored state is damaged")
