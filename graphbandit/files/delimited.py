"""The rows of CSV and TSV."""

import csv
import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import TextIO

from graphbandit.files.headers import SAMPLE_ROWS, Row, extent, header_position, known_headings
from graphbandit.files.locations import Place

DELIMITERS = "\t;,"  # on a tie the earlier wins, as commas also turn up in numbers and in prose
NUMBERS = re.compile(r" *([-+.\de]+ +){2,}[-+.\de]+\s*|\s*")
DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)


def delimited_rows(
    text: TextIO, place: Place, expected: Collection[str]
) -> tuple[Iterator[Row], str]:
    """The rows, which move `place` as they are read, and their delimiter."""
    sample = list(islice(text, SAMPLE_ROWS))
    if sample and (declared := DECLARATION.fullmatch(sample[0])):
        delimiter, sample[0] = declared[1], "\n"
    else:
        # Ids of several columns are joined by a bar, so only a header can make it the delimiter.
        fits = {mark: _fit(sample, mark, expected) for mark in DELIMITERS + "|"}
        if fits["|"][0] < 2:
            del fits["|"]
        # Ids hold spaces too, so they separate only under a header, or between numbers.
        spaced = _fit(sample, " ", expected)
        only_numbers = all(NUMBERS.fullmatch(line) for line in sample)
        if not any(map(any, fits.values())) and (spaced[0] > 1 or (spaced[1] and only_numbers)):
            fits = {" ": spaced}
        delimiter = max(fits, key=fits.__getitem__) if any(map(any, fits.values())) else ","
    return _rows(chain(sample, text), delimiter, place), delimiter


def _fit(sample: list[str], delimiter: str, expected: Collection[str]) -> tuple[int, int]:
    """How many expected headings this delimiter finds, and how many rows of the header's width."""
    rows: list[Row] = []
    with suppress(csv.Error):  # reported when the rows are read in earnest
        rows.extend(filter(extent, csv.reader(sample, delimiter=delimiter, skipinitialspace=True)))
    if not rows:
        return 0, 0
    header, *below = rows[header_position(rows, expected) :]
    if len(header) < 2:
        return 0, 0
    return known_headings(header, expected), 1 + sum(len(row) == len(header) for row in below)


def _rows(lines: Iterator[str], delimiter: str, place: Place) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    finished = 0
    try:
        for row in reader:
            place.line = finished + 1
            finished = reader.line_num
            yield row
    except csv.Error as error:
        place.line = finished + 1
        raise place.error(
            f"a quoted cell is not closed where it should be ({error}); "
            'a quote inside a quoted cell is written twice, as ""'
        ) from None
