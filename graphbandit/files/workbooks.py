"""The rows of an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.utils.cell import coordinate_to_tuple

from graphbandit.files.cells import UNCALCULATED
from graphbandit.files.headers import TITLE_ROWS, Row, extent, known_headings
from graphbandit.files.locations import FileError, Place, listed, shown
from graphbandit.files.opening import Content

# A formula with no value, unless it is one of empty text.
UNSAVED = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?\br="([A-Z]+\d+)"[^>]*>'
    rb"<f\b[^>]*?(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>"
)
CHUNK = 1 << 20


def workbook_rows(
    content: Content, sheet_name: str | None, place: Place, expected: Collection[str]
) -> Iterator[Row]:
    """The rows of the one sheet that is meant, which move `place` as they are read."""
    packed = io.BytesIO(content.stream.read())
    with _faults_named(place), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(packed, read_only=True, data_only=True)
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if sheet_name is None:
            sheet_name = _meant(sheets, place, expected)
    if sheet_name not in sheets:
        raise place.error(f"there is no sheet {shown(sheet_name)}, only {listed(list(sheets))}")
    place.unit = f"sheet {shown(sheet_name)}, row" if len(sheets) > 1 else "row"
    with _faults_named(place):
        unsaved = _unsaved_formulas(packed, sheets[sheet_name])
        for place.line, row in enumerate(_rows(sheets[sheet_name]), 1):
            for column in unsaved.get(place.line, ()):
                row += [""] * (column - len(row))
                row[column - 1] = UNCALCULATED
            yield row


def _unsaved_formulas(packed: io.BytesIO, sheet: Any) -> dict[int, list[int]]:
    """Columns by row. openpyxl gives such a cell as empty, unless it reads the sheet twice."""
    found: dict[int, list[int]] = {}
    with zipfile.ZipFile(io.BytesIO(packed.getvalue())).open(sheet._worksheet_path) as xml:
        rest = b""
        while chunk := xml.read(CHUNK):
            whole, _, rest = (rest + chunk).rpartition(b"</row>")
            for name in UNSAVED.findall(whole):
                row, column = coordinate_to_tuple(name.decode())
                found.setdefault(row, []).append(column)
    return found


@contextmanager
def _faults_named(place: Place) -> Iterator[None]:
    try:
        yield
    except FileError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise place.error(
            f"this zip file is damaged, or no xlsx workbook ({error}); "
            "unpack it, or save it as xlsx or CSV"
        ) from None


def _meant(sheets: dict[str, Any], place: Place, expected: Collection[str]) -> str:
    tops = {
        name: list(islice(filter(extent, _rows(sheet)), TITLE_ROWS))
        for name, sheet in sheets.items()
    }
    filled = [name for name, top in tops.items() if top]
    if len(filled) < 2:
        return (filled or list(sheets))[0]
    tables = [name for name in filled if sum(extent(row) > 1 for row in tops[name]) > 1]
    headed = [
        name for name in tables if any(known_headings(row, expected) >= 2 for row in tops[name])
    ]
    if len(headed or tables) != 1:
        raise place.error(
            f"the sheets {listed(headed or filled)} all hold data; "
            f"name one, as in {f'{place.file}#{(headed or filled)[0]}'!r}"
        )
    (meant,) = headed or tables
    filled.remove(meant)
    place.remark(f"read the sheet {shown(meant)}, and not {listed(filled)}")
    return meant


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state too small a size, which would hide rows
    return ([_text(cell) for cell in row] for row in sheet.iter_rows())


def _text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, int | float) and value % 1 == 0:
        # The number 7 in the format 000 is the id 007.
        digits = cell.number_format or ""
        return str(int(value)).zfill(0 if digits.strip("0") else len(digits))
    return str(value)
