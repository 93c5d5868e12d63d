"""Rows from a table of pandas, Polars or PyArrow, or a dict of lists, without importing any."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gbcore.attributes import checked
from gbcore.errors import InputError
from gbcore.values import checked_value

Cell = tuple[Any, Any, tuple[Any, ...]]  # a user or None, an arm, and the items of a context


class Tallies(NamedTuple):
    pulls: Counter[Cell]
    successes: Counter[Cell]
    values: dict[Cell, list[float]]  # of each success


def plain(value: Any) -> Any:
    """Python's own number, boolean or text for one of NumPy's."""
    return value.item() if isinstance(value, np.generic) else value


def tallies(
    table: Any, arm: str, reward: str, user: str | None, context: Sequence[str], value: str | None
) -> Tallies:
    arms, rewards = _column(table, arm), _column(table, reward)
    users, amounts = (
        [None] * len(arms) if it is None else _column(table, it) for it in (user, value)
    )
    attributes = [_column(table, name) for name in context]
    if any(len(each) != len(arms) for each in (rewards, users, amounts, *attributes)):
        raise InputError("invalid_table", "the table's columns have different lengths")
    found = Tallies(Counter(), Counter(), {})
    for row, (who, shown, won, amount, *values) in enumerate(
        zip(users, arms, rewards, amounts, *attributes, strict=True)
    ):
        if shown is None:
            raise InputError("invalid_table", f"row {row}: the column {arm!r} is empty")
        if won not in (0, 1):
            raise InputError(
                "invalid_reward",
                f"row {row}: the column {reward!r} holds {won!r}, and a reward is the number 0 "
                "or 1; convert the column, or drop the rows that have no reward yet",
            )
        known = checked(dict(zip(context, values, strict=True)), "context") or {}
        # With its type, since True would otherwise be the same key as 1.
        items = tuple((name, value, isinstance(value, bool)) for name, value in known.items())
        cell = _name(who), _name(shown), items
        found.pulls[cell] += 1
        found.successes[cell] += int(won)
        if amount is not None:
            amount = checked_value(amount, won, f"row {row}: the column {value!r}")
        if won and value is not None:
            found.values.setdefault(cell, []).append(amount or 0.0)
    return found


def _column(table: Any, name: str) -> list[Any]:
    """With None for each kind of missing value."""
    if isinstance(table, list | tuple | str):
        raise InputError("invalid_table", "give a DataFrame, or a dict with a list for each column")
    names = list(getattr(table, "column_names", None) or getattr(table, "columns", table))
    if names.count(name) != 1:
        fault = "more than one column" if name in names else "no column"
        raise InputError("invalid_table", f"the table has {fault} {name!r}; it has {names[:20]}")
    column = table[name]
    for method in ("to_list", "to_pylist", "tolist"):
        if hasattr(column, method):
            column = getattr(column, method)()
            break
    return [None if _is_missing(value) else plain(value) for value in column]


def _is_missing(value: Any) -> bool:
    return type(value).__name__ == "NAType" or value != value


def _name(value: Any) -> Any:
    """pandas turns a column of whole numbers into floats if it has a gap."""
    return int(value) if isinstance(value, float) and value.is_integer() else value
