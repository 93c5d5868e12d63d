"""What is known of a visitor (a *context*) or of an arm: a flat object of attributes."""

import math
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np

from gbcore.errors import InputError

Value = str | float | bool
Attributes = Mapping[str, Value]

MOST_ATTRIBUTES = 64
LONGEST_NAME, LONGEST_TEXT = 128, 512
LARGEST_NUMBER = 1e300


# What an attribute was found to change.
Finding = Literal["best_arm", "likely_best_arm", "rate", "none_found"]


class ContextCounts(NamedTuple):
    """A row of a history: pulls and their successes, or successes and their value."""

    user: int
    arm: int
    size: float
    total: float
    context: Attributes | None


class ValueLeader(NamedTuple):
    """The best single arm for the visitors with a value, or with a number from `low` to `high`."""

    value: Value | None
    low: float | None
    high: float | None
    share: float
    arm: int
    rate: float


class AttributeEffect(NamedTuple):
    name: str
    kind: Literal["text", "number"]
    effect: Finding
    too_many_values: bool
    values: list[ValueLeader]


class ContextSummary(NamedTuple):
    attributes: list[AttributeEffect]
    pairs: list[list[str]]  # of attributes that change the best arm together
    arm_attributes: dict[str, bool]  # whether each was found to matter
    crowded: bool  # there are more attributes than can be followed


def is_number(value: Value) -> bool:
    return type(value) is float or not isinstance(value, (str, bool))


def checked(given: Mapping[str, Any] | None, field: str) -> dict[str, Value] | None:
    """A copy without nulls, or None if nothing is left. Errors are said of `field`."""
    if given is None:
        return None
    if type(given) is not dict and not isinstance(given, Mapping):
        raise _invalid(field, 'give an object of names and values, such as {"country": "de"}')
    if len(given) > MOST_ATTRIBUTES:
        raise _invalid(
            field, f"there are {len(given):,} attributes, and at most {MOST_ATTRIBUTES} are allowed"
        )
    kept: dict[str, Value] = {}
    for name, value in given.items():
        if not (isinstance(name, str) and 0 < len(name) <= LONGEST_NAME and name.isprintable()):
            raise _invalid(
                field, f"an attribute's name is 1 to {LONGEST_NAME} printable characters"
            )
        kind = type(value)
        if (kind is str and len(value) <= LONGEST_TEXT and value.isascii()) or (
            (kind is float or kind is int) and -LARGEST_NUMBER <= value <= LARGEST_NUMBER
        ):
            kept[name] = value
        elif value is not None:
            kept[name] = _value(value, f"{field}.{name}")
    return kept or None


def _value(value: Any, field: str) -> Value:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, float | int | np.floating | np.integer | Decimal):
        number = int(value) if isinstance(value, int | np.integer) else float(value)
        if not abs(number) <= LARGEST_NUMBER:
            unknown = isinstance(number, float) and math.isnan(number)
            advice = "give null where it is unknown" if unknown else "it must stay within ±1e300"
            raise _invalid(field, f"that is not a finite number; {advice}")
        return number
    if not isinstance(value, str):
        cure = f"convert the {type(value).__name__} to one of those"
        if isinstance(value, Collection):
            cure = "write the parts of a list or an object as attributes of their own"
        raise _invalid(field, f"a value is text, a number, true, false or null; {cure}")
    if len(value) > LONGEST_TEXT:
        raise _invalid(
            field,
            f"the text has {len(value):,} characters, and at most {LONGEST_TEXT} are allowed; "
            "send a category, such as a URL's host",
        )
    if value.encode(errors="replace").decode() != value:
        raise _invalid(field, "the text is not valid Unicode")
    return str(value)


def _invalid(field: str, message: str) -> InputError:
    code = "invalid_context" if field.startswith("context") else "invalid_attributes"
    return InputError(code, f"{field}: {message}")
