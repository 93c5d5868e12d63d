"""Many rows in one statement, carried as JSON.

A driver gives up the interpreter lock for every row, and under load must then queue for it behind
the event loop. Rows are lists in the table's column order, without the leading `deployment`.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import count
from typing import Any

from pydantic_core import from_json, to_json
from sqlalchemy import Column, Connection, Table, TextClause, text

from service.store.tables import ERA, decisions

ROWS_A_STATEMENT, FEWEST_TO_SHARE = 5_000, 16

Write = tuple[TextClause, dict[str, Any]]  # a statement, and values that JSON can hold


def upserts(
    connection: Connection,
    table: Table,
    key: int,
    rows: Sequence[Any],
    adding: tuple[str, ...] = (),
) -> Iterator[Write]:
    """A row that exists is overwritten. With `adding`, those columns are added to instead."""
    for start in range(0, len(rows), ROWS_A_STATEMENT):
        part, shared = rows[start : start + ROWS_A_STATEMENT], dict[int, Any]()
        if table is decisions and len(part) >= FEWEST_TO_SHARE:
            part, shared = _without_shared(part)
        statement = _upsert(connection.dialect.name == "sqlite", table, adding, tuple(shared))
        values = {f"shared{place}": value for place, value in shared.items()}
        yield statement, {"key": key, "rows": to_json(part).decode(), **values}


def _without_shared(rows: Sequence[Any]) -> tuple[list[Any], dict[int, Any]]:
    """Most columns are the same in all of a batch's decisions, and reading JSON is dear."""
    columns = list(zip(*rows, strict=True))
    shared = {at: it[0] for at, it in enumerate(columns) if it.count(it[0]) == len(it)}
    varying = (it for at, it in enumerate(columns) if at not in shared)
    return list(zip(*varying, strict=True)), shared


def deletion(table: Table, key: int, where: str = "true", **values: Any) -> Write:
    statement = text(f"DELETE FROM {table.name} WHERE deployment = :key AND {where}")
    return statement, {"key": key, **values}


def execute(connection: Connection, writes: Iterable[Write]) -> None:
    for write in writes:
        connection.execute(*write)


def joined(writes: Sequence[Write]) -> Write:
    """As one statement of PostgreSQL, which saves round trips. No row may come in two of them."""
    values = {
        f"{name}_{place}": value
        for place, (_, given) in enumerate(writes)
        for name, value in given.items()
    }
    return _joined(tuple(statement for statement, _ in writes)), values


@lru_cache(256)
def _joined(statements: tuple[TextClause, ...]) -> TextClause:
    *first, last = (re.sub(r":(\w+)", rf":\1_{at}", it.text) for at, it in enumerate(statements))
    steps = ", ".join(f"step_{place} AS ({sql})" for place, sql in enumerate(first))
    return text(f"WITH {steps} {last}" if first else last)


def changed_since(connection: Connection, key: int, version: int, *of: Table) -> list[list[Any]]:
    """The rows of each table that later batches wrote."""
    statement = changes(connection.dialect.name == "sqlite", of)
    found = connection.execute(statement, since(key, version))
    return [from_json(rows or "[]") for rows in found.one()]


def since(key: int, version: int) -> dict[str, int]:
    """The values for `changes`."""
    return {"key": key, "version": version, "era": (version + 1) // ERA}


@cache
def changes(sqlite: bool, of: tuple[Table, ...]) -> TextClause:
    where = "version > :version" if sqlite else "era >= :era AND version > :version"
    return text("SELECT " + ", ".join(f"({_select(sqlite, table, where).text})" for table in of))


def fetch(connection: Connection, table: Table, key: int, where: str, **values: Any) -> list[Any]:
    """The rows that meet an SQL condition, in no particular order."""
    statement = _select(connection.dialect.name == "sqlite", table, where)
    found = connection.execute(statement, {"key": key, **values}).scalar()
    rows: list[Any] = from_json(found or "[]")
    return rows


def among(connection: Connection, column: str, ids: Sequence[Any]) -> tuple[str, dict[str, Any]]:
    """A condition for `fetch`, and its values."""
    if connection.dialect.name == "sqlite":
        return f"{column} IN (SELECT value FROM json_each(:ids))", {"ids": to_json(ids).decode()}
    return f"{column} = ANY(CAST(:ids AS integer[]))", {"ids": _array(ids)}


def deletions_among(
    connection: Connection,
    column: Column[Any],
    key: int,
    ids: Sequence[int],
    where: str = "true",
    rows_an_id: int = 1,
) -> Iterator[Write]:
    step = ROWS_A_STATEMENT // rows_an_id + 1
    for start in range(0, len(ids), step):
        listed, values = among(connection, column.name, ids[start : start + step])
        yield deletion(column.table, key, f"{listed} AND {where}", **values)


def fetch_by_id(connection: Connection, table: Table, key: int, ids: Sequence[Any]) -> list[Any]:
    """The rows whose second column is among `ids`."""
    if not ids:
        return []
    if connection.dialect.name == "sqlite":
        where, values = among(connection, table.columns[1].name, list(set(ids)))
        return fetch(connection, table, key, where, **values)
    rows: list[Any] = from_json(connection.execute(*probes(table, key, set(ids))).scalar() or "[]")
    return rows


def probes(table: Table, key: int, ids: Iterable[Any]) -> Write:
    """PostgreSQL's statement for `fetch_by_id`."""
    return _probe_each(table), {"key": key, "ids": _array(ids)}


def _array(ids: Iterable[Any]) -> str:
    return "{" + ",".join(map(str, ids)) + "}"


def as_json(sqlite: bool, table: Table) -> str:
    names = ", ".join(table.columns.keys()[1:])
    if sqlite:
        return f"json_group_array(json_array({names}))"
    return f"CAST(json_agg(json_build_array({names})) AS text)"


@cache
def _select(sqlite: bool, table: Table, where: str) -> TextClause:
    rows = as_json(sqlite, table)
    return text(f"SELECT {rows} FROM {table.name} WHERE deployment = :key AND {where}")


@cache
def _probe_each(table: Table) -> TextClause:
    """Given a long list by ANY, or with no LIMIT, PostgreSQL may read the whole deployment."""
    column = table.columns[1]
    return text(
        f"SELECT {as_json(False, table)} FROM unnest(CAST(:ids AS {column.type}[])) AS wanted, "
        f"LATERAL (SELECT * FROM {table.name} "
        f"WHERE deployment = :key AND {column.name} = wanted LIMIT 1) AS found"
    )


def _value(sqlite: bool, column: Column[Any], place: int | str) -> str:
    """From a place in the row's JSON, or from a parameter."""
    kind = str(column.type).replace("DOUBLE", "float8")
    if isinstance(place, str):
        return place if sqlite else f"CAST({place} AS {kind})"
    return f"json_extract(value, '$[{place}]')" if sqlite else f"CAST(value ->> {place} AS {kind})"


@lru_cache(256)
def _upsert(
    sqlite: bool, table: Table, adding: tuple[str, ...], shared: tuple[int, ...]
) -> TextClause:
    columns, places = list(table.columns)[1:], count()
    source = "json_each(:rows)" if sqlite else "jsonb_array_elements(CAST(:rows AS jsonb))"
    values = [
        _value(sqlite, column, f":shared{at}" if at in shared else next(places))
        for at, column in enumerate(columns)
    ]
    changes = [
        f"{column.name} = excluded.{column.name}"
        + (f" + {table.name}.{column.name}" if column.name in adding else "")
        for column in columns
        if (column.name in adding if adding else not column.primary_key)
    ]
    # SQLite needs a WHERE here to tell ON CONFLICT from a join's ON.
    return text(
        f"INSERT INTO {table.name} ({', '.join(table.columns.keys())}) "
        f"SELECT :key, {', '.join(values)} FROM {source} WHERE true "
        f"ON CONFLICT ({', '.join(table.primary_key.columns.keys())}) "
        f"DO UPDATE SET {', '.join(changes)}"
    )
