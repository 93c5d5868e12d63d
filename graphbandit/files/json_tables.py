"""The rows of a table kept as JSON or JSON Lines."""

import json
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice, repeat
from typing import Any, TextIO

from graphbandit.files.headers import SAMPLE_ROWS, Row, heading_key, known_headings
from graphbandit.files.json_values import JsonValues
from graphbandit.files.locations import Place, shown

ARRAY_A_LINE = re.compile(r"\s*\[.*\]\s*\n\s*\[")
WORDS = {None: "", True: "true", False: "false"}
CONTEXT = "context"  # if this field is asked for, it stays one cell of JSON, with its types


class Digits(str):
    """A number as it was written."""


def json_rows(text: TextIO, place: Place, expected: Collection[str]) -> Iterator[Row]:
    """The rows, which move `place` as they are read. The fields of objects become a header."""
    whole = CONTEXT in map(heading_key, expected)
    records = map(
        _with_whole_fields, _records(text, place, expected, Digits if whole else str), repeat(whole)
    )
    sample = [(record, place.line) for record in islice(records, SAMPLE_ROWS)]
    again = chain((record for record, place.line in sample), records)
    if not sample or not isinstance(sample[0][0], dict):
        for record in again:
            cells = record if isinstance(record, list) else [record]
            if any(isinstance(cell, dict | list) for cell in cells):
                raise place.error("this row has another shape than a list of plain values")
            yield [cell if isinstance(cell, str) else WORDS[cell] for cell in cells]
        return
    headings: dict[str, str] = {}
    for record, place.line in sample:
        fields = _flat(record, place)
        known = set(map(heading_key, headings))
        headings.update({name: name for name in fields if heading_key(name) not in known})
    place.line = sample[0][1]
    yield list(headings)
    yield from _under(list(headings), again, place)


def _with_whole_fields(record: Any, with_context: bool) -> Any:
    if not isinstance(record, dict):
        return record
    if isinstance(record.get("eligible"), list) and "decision_id" in record:  # of an export
        record["eligible"] = json.dumps(record["eligible"])
    if with_context and isinstance(context := record.get(CONTEXT), dict):
        fields = (
            f"{json.dumps(name)}:{value if isinstance(value, Digits) else json.dumps(value)}"
            for name, value in context.items()
        )
        record[CONTEXT] = "{" + ",".join(fields) + "}"
    return record


def _under(header: Row, records: Iterable[Any], place: Place) -> Iterator[Row]:
    by_key = {heading_key(name): column for column, name in enumerate(header)}
    columns = {name: column for column, name in enumerate(header)}
    for record in records:
        row = [""] * len(header)
        for name, cell in _flat(record, place).items():
            if name not in columns:
                columns[name] = by_key.get(heading_key(name), -1)
                if columns[name] < 0:
                    place.remark(f"ignored the field {shown(name)}, which the first rows lack")
            if (column := columns[name]) >= 0:
                if row[column]:
                    raise place.error("this field is given twice", header[column])
                row[column] = cell
        yield row


def _flat(record: Any, place: Place) -> dict[str, str]:
    """What is nested gets a dotted name, such as `visitor.country`."""
    if not isinstance(record, dict):
        raise place.error("this row is not an object, as the first is")
    fields: dict[str, str] = {}
    for name, value in record.items():
        if isinstance(value, str):
            fields[name] = value
        elif isinstance(value, dict | list):
            inner = _flat({f"{name}.{key}": part for key, part in _items(value)}, place)
            fields.update(inner)
        else:
            fields[name] = WORDS[value]
    return fields


def _items(value: dict[str, Any] | list[Any]) -> Iterable[tuple[str, Any]]:
    if isinstance(value, dict):
        return value.items()
    return ((str(position), part) for position, part in enumerate(value))


def _records(
    text: TextIO, place: Place, expected: Collection[str], number: type[str]
) -> Iterator[Any]:
    array_a_line = ARRAY_A_LINE.match(text.read(1 << 16))
    text.seek(0)
    values = JsonValues(text, place, number)
    if values.peek() == "[" and not array_a_line:
        yield from values.elements()
        values.finish()
        return
    first = values.take()
    if not values.peek() and (wrapped := _unwrapped(first, place, expected)) is not None:
        place.unit = "record"
        for place.line, record in enumerate(wrapped, 1):
            yield record
        return
    yield first
    while values.peek():
        yield values.take()


def _unwrapped(fields: dict[str, Any], place: Place, expected: Collection[str]) -> list[Any] | None:
    """The rows of a table that is kept in one object, or None if the object is itself a row."""
    nested = {name: value for name, value in fields.items() if isinstance(value, dict | list)}
    if not nested or known_headings(fields.keys() - nested.keys(), expected) >= 2:
        return None
    if isinstance(fields.get("columns"), list) and isinstance(fields.get("data"), list):
        return [fields["columns"], *fields["data"]]
    lists = [
        value
        for value in nested.values()
        if isinstance(value, list) and value and isinstance(value[0], dict | list)
    ]
    if len(lists) == 1:
        return lists[0]
    if len(nested) < len(fields) or lists:
        raise place.error("this JSON object holds no single table; give a list of objects")
    parts = {name: dict(_items(value)) for name, value in nested.items()}
    if not known_headings(fields, expected):  # a row under each id
        return [{"": name} | part for name, part in parts.items()]
    keys = dict.fromkeys(chain.from_iterable(parts.values()))  # a column under each heading
    return [{name: part.get(key) for name, part in parts.items()} for key in keys]
