"""The rows of a Parquet file."""

import json
from collections.abc import Iterator
from typing import Any

from graphbandit.files.headers import Row
from graphbandit.files.locations import Place
from graphbandit.files.opening import Content

ROWS_A_BATCH = 10_000


def parquet_rows(content: Content, place: Place) -> Iterator[Row]:
    """The header, and then the rows, which move `place` as they are read."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise place.error(
            "reading Parquet needs the extra `parquet`; in the clone, run pip install '.[parquet]'"
        ) from None
    place.unit = "row"
    try:
        file = pyarrow.parquet.ParquetFile(content.stream)
        yield _flat(file.schema_arrow.empty_table()).column_names
        for batch in file.iter_batches(ROWS_A_BATCH):
            columns = _flat(pyarrow.Table.from_batches([batch])).columns
            for cells in zip(*(map(_text, each.to_pylist()) for each in columns), strict=True):
                place.line += 1
                yield list(cells)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise place.error(f"this Parquet file is damaged or cut short ({error})") from None


def _flat(table: Any) -> Any:
    """What is nested gets a dotted name, as in JSON."""
    while table.flatten().column_names != table.column_names:
        table = table.flatten()
    return table


def _text(value: Any) -> str:
    if value is None or value != value:  # pandas writes what is missing as NaN
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))  # a column of ids with a gap has become floats
    if isinstance(value, bytes):
        return value.decode()
    return json.dumps(value, default=str) if isinstance(value, list) else str(value)
