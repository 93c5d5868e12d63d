"""Finding the header among the first rows of a table."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

Row = list[str]
SAMPLE_ROWS = 200
TITLE_ROWS = 30
NOT_CONTENT = re.compile(r"[\s\x1a\ufeff\u200b]*")  # \x1a ends a file from DOS
WORD_GAPS = re.compile(r"[\s_\-\ufeff\u200b]+")


def heading_key(heading: str) -> str:
    """`Zip Code`, `zip_code` and `ZIPCODE` are one heading."""
    return WORD_GAPS.sub("", heading).casefold()


def extent(row: Row) -> int:
    """The number of cells up to the last that holds something: 0 for a blank row."""
    length = len(row)
    while length and NOT_CONTENT.fullmatch(row[length - 1]):
        length -= 1
    return length


def known_headings(row: Iterable[str], expected: Collection[str]) -> int:
    return len(set(map(heading_key, row)) & set(map(heading_key, expected)))


def header_position(rows: Sequence[Row], expected: Collection[str]) -> int:
    """The first row with expected headings, or else the first that is as wide as most."""
    extents = [extent(row) for row in rows]
    widths = Counter(extents)
    usual = max(widths, key=lambda width: (width > 1, widths[width], width))
    full = next((at for at, row in enumerate(rows) if sum(map(bool, row)) >= usual > 1), len(rows))

    def merit(position: int) -> tuple[int, bool]:
        known = min(known_headings(rows[position], expected), 2)
        # One known word in a title of one cell, or below a full row, is chance.
        if known == 1 and (position > full or extents[position] < min(usual, 2)):
            known = 0
        return known, extents[position] >= usual

    return max(range(min(len(rows), TITLE_ROWS)), key=merit)


def name_last_labels(rows: Sequence[Row]) -> None:
    """Gives a heading to a matrix's labels where they come last, or its header would look short."""
    header, width = rows[0], extent(rows[0])
    labels = {row[width] for row in rows[1:] if len(row) > width}
    if len(header) > width and len(labels) > 1 and labels <= set(header[:width]):
        header[width] = "user"


def margin(rows: Sequence[Row]) -> int:
    """How many empty columns there are to the left of all these rows."""
    return min(next(at for at, cell in enumerate(row) if extent([cell])) for row in rows)
