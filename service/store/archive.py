"""A whole deployment as JSON Lines, the same from either database.

The first line has the format's number and the deployment's row. Each further line has some rows of
one table. The last has the SHA-256 of all before it, so that a cut or edited file is refused.
"""

import base64
import hashlib
from collections.abc import Callable, Iterator
from typing import IO, Any

from pydantic_core import from_json, to_json
from sqlalchemy import Connection, Table, exc, insert, select

from service.problems import Problem
from service.store import bulk, format_1, format_2, tables
from service.store.building import building
from service.store.catalogue import Head, new_key
from service.store.engines.database import Database
from service.store.staging import whole_snapshot
from service.store.tables import neighbour_lists

FORMAT = 4
ROWS_A_LINE = 5_000
LINE_BYTES = 32 * 2**20


def pages(connection: Connection, table: Table, key: int, *where: Any) -> Iterator[list[Any]]:
    """A deployment's rows in the order of their key, without the leading column."""
    order = list(table.primary_key)[1:]
    size = 1 if table is neighbour_lists else ROWS_A_LINE
    query = select(*list(table.columns)[1:]).where(table.c.deployment == key, *where)
    query = query.order_by(*order)
    for page in connection.execute(query.execution_options(yield_per=size)).partitions():
        yield [tuple(row) for row in page]


def dump(database: Database, name: str) -> Iterator[bytes]:
    checksum = hashlib.sha256()
    with whole_snapshot(database, name) as (connection, head):
        for entry in _entries(connection, head):
            line = to_json(entry, bytes_mode="base64") + b"\n"
            checksum.update(line)
            yield line
    yield to_json({"sha256": checksum.hexdigest()}) + b"\n"


def _entries(connection: Connection, head: Head) -> Iterator[dict[str, Any]]:
    yield {"graphbandit_archive": FORMAT, "deployment": head._asdict()}
    for table in tables.OF_A_DEPLOYMENT:
        for rows in pages(connection, table, head.key):
            yield {"table": table.name, "columns": table.columns.keys()[1:], "rows": rows}


def restore(
    database: Database, file: IO[bytes], name: str, check: Callable[[Connection, Head], object]
) -> None:
    """All or nothing."""
    version, row = _verified_head(file)
    parts: Iterator[format_1.Page] = (
        (entry["table"], entry["rows"]) for entry in map(from_json, file) if "table" in entry
    )
    if version == 1:
        row, parts = format_1.upgraded_head(row), format_1.upgraded_pages(row, parts)
    # Under its own name a deployment keeps its key, so that its decision ids stay valid.
    key = row["key"] if row.get("name") == name else new_key()
    try:
        with building(database, name, row | {"key": key}, check) as step:
            for table_name, rows in parts:
                with step() as connection:
                    _insert(connection, key, table_name, rows)
            if version <= 2:
                with step() as connection:
                    format_2.upgrade(connection, key)
    except (Problem, exc.OperationalError, exc.InternalError, exc.TimeoutError):
        raise
    except Exception as error:
        raise _refusal("its data is inconsistent") from error


def _insert(connection: Connection, key: int, table_name: str, rows: list[Any]) -> None:
    table = {table.name: table for table in tables.OF_A_DEPLOYMENT}[table_name]
    if table is not neighbour_lists:
        bulk.execute(connection, bulk.upserts(connection, table, key, rows))
        return
    for part, *arrays in rows:
        values = (key, part, *map(base64.urlsafe_b64decode, arrays))
        connection.execute(insert(table).values(values))


def _verified_head(file: IO[bytes]) -> tuple[int, dict[str, Any]]:
    """The format and the deployment's row. Leaves the file at its second line."""
    first = last = file.readline(LINE_BYTES)
    try:
        opening = from_json(first)
        version, row = opening["graphbandit_archive"], dict(opening["deployment"])
        if not 0 <= row["key"] < 2**48:
            raise ValueError
    except (ValueError, LookupError, TypeError):
        raise _refusal("it does not start as one written by `graphbandit export`") from None
    if version not in range(1, FORMAT + 1):
        raise _refusal("its format is newer than this program; upgrade graphbandit")
    checksum = hashlib.sha256()
    while line := file.readline(LINE_BYTES):
        checksum.update(last.rstrip(b"\r\n") + b"\n")
        last = line
    if last.strip() != to_json({"sha256": checksum.hexdigest()}):
        raise _refusal("it was cut short or edited; export it again")
    file.seek(len(first))
    return version, row


def _refusal(cause: str) -> Problem:
    return Problem(422, "invalid_archive", f"the archive cannot be restored: {cause}")
