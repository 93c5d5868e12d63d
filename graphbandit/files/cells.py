"""What the text of one cell means. A `ValueError` from here carries a cause for the user."""

import math
import re
from collections.abc import Iterable

from graphbandit.files.locations import shown

UNCALCULATED = "=(no saved value)"  # stands for such a cell of a workbook
UNCALCULATED_CAUSE = (
    "a cell holds a formula with no saved value; open the workbook in a spreadsheet program and "
    "save it, so that its formulas are calculated"
)
LONGEST_ID = 256
LARGEST_COUNT = 2**53
FORMULA_STARTS = ("=", "+", "-", "@")
# Spreadsheets write their booleans in the language of their menus.
REWARD_WORDS = dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai", "verdadero"), 1) | (
    dict.fromkeys(("false", "f", "no", "n", "falsch", "faux", "falso"), 0)
)
UNSTORABLE = re.compile("[\0\ud800-\udfff]")
TEXT_FORMULA = re.compile(r'="([^"]+)"')
PLAIN_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,3})?", re.ASCII | re.IGNORECASE)
GROUPED_NUMBER = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<gap>[.,'\u2019 \xa0\u202f])\d{3}((?P=gap)\d{3})*((?!(?P=gap))[.,]\d+)?",
    re.ASCII,
)


def protect(name: str) -> str:
    """An id as a CSV cell: apostrophes keep a formula as text, and outer spaces from being cut.

    What is done depends on the id without its outer apostrophes, so `unprotect` can undo it.
    """
    core = name.strip("'")
    if core != core.strip():
        return f"'{name}'"
    return f"'{name}" if core.startswith(FORMULA_STARTS) else name


def unprotect(cell: str) -> str:
    cell = cell.strip()
    if cell.startswith("'"):
        for name in (cell[1:], cell[1:-1]):
            if protect(name) == cell:
                return name
    formula = TEXT_FORMULA.fullmatch(cell)  # ="007" is how some exporters keep leading zeros
    return formula[1] if formula else cell


def checked_id(name: str) -> str:
    if not name:
        raise ValueError("the id is empty")
    if len(name) > LONGEST_ID:
        raise ValueError(f"the id {shown(name)} has {len(name):,} characters; the most is 256")
    if UNSTORABLE.search(name):
        raise ValueError(f"the id {shown(name)} holds a NUL or half of a surrogate pair")
    return name


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The one that these cells use, going by those that read one way only: 0,5 or 1.000.000."""
    marks: set[str] = set()
    for cell in cells:
        digits = cell.strip().removesuffix("%").rstrip()
        plain, grouped = PLAIN_NUMBER.fullmatch(digits), GROUPED_NUMBER.fullmatch(digits)
        if plain and not grouped:
            marks.update(mark for mark in ".," if mark in digits)
        elif grouped and not plain and grouped["gap"] in ".,":
            marks.add("." if grouped["gap"] == "," else ",")
    return marks.pop() if len(marks) == 1 else None


def parse_number(cell: str, mark: str | None, *, whole: bool = False) -> float:
    """`mark` is the file's decimal mark, if known. Only numbers such as 1,234 need it."""
    text = cell.strip().replace("\u2212", "-")
    if not text:
        raise ValueError("the cell is empty, but a number is needed")
    digits = text.removesuffix("%").rstrip()
    if grouped := GROUPED_NUMBER.fullmatch(digits):
        gap, either = grouped["gap"], PLAIN_NUMBER.fullmatch(digits)
        if either and mark is None and not (whole and not digits.endswith("000")):
            raise ValueError(
                f"the {gap!r} in {shown(text)} may mark decimals or thousands; "
                "write it with no thousands separator, or with another number of decimals"
            )
        if not either or gap != mark:
            digits = digits.replace(gap, "")
    if not PLAIN_NUMBER.fullmatch(digits):
        raise ValueError(f"{shown(text)} is not a number")
    mantissa, _, exponent = digits.replace(",", ".").lower().partition("e")
    # Moving the exponent makes 1.1% the very same float as 0.011, which dividing does not.
    number = float(f"{mantissa}e{int(exponent or 0) - 2 * text.endswith('%')}")
    if not math.isfinite(number):
        raise ValueError(f"{shown(text)} is too large")
    return number


def is_number(cell: str) -> bool:
    try:
        parse_number(cell, ".")
    except ValueError:
        return False
    return True


def parse_count(cell: str, mark: str | None) -> int:
    number = parse_number(cell, mark, whole=True)
    if "%" in cell or not (number.is_integer() and 0 <= number <= LARGEST_COUNT):
        raise ValueError(f"{shown(cell)} is not a count: a whole number, 0 or more")
    return int(number)


def parse_share(cell: str, mark: str | None) -> float:
    """A rate or a probability. Nothing from 0 to 1 has thousands, so 1,000 is 1."""
    if "%" not in cell:
        mark = "," if "," in cell else "."
    number = parse_number(cell, mark)
    if not 0 <= number <= 1:
        cure = "; write a percentage with its % sign" if 1 < number <= 100 else ""
        raise ValueError(f"{shown(cell)} is not a number from 0 to 1{cure}")
    return number


def parse_reward(cell: str) -> int:
    word = cell.strip().casefold()
    if word in REWARD_WORDS:
        return REWARD_WORDS[word]
    if not word:
        raise ValueError(
            "the reward is empty; fill in 0 where there was none, or leave out open decisions "
            "with `graphbandit export --what decisions --settled`; or give --success filled"
        )
    if is_number(word) and (number := parse_number(word, "," if "," in word else ".")) in (0, 1):
        return int(number)
    raise ValueError(
        f"{shown(cell)} is not a reward: 0 or 1, true or false, yes or no. Say what a success is "
        "with --success filled, =TEXT or '>=4', or name counts with --pulls and --successes"
    )
