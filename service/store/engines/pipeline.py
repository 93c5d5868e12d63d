"""Several statements in one round trip to PostgreSQL, so that a lock is held for only one.

It uses libpq's pipeline directly, since psycopg's sends and polls after each statement.
"""

import re
import selectors
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import psycopg
from psycopg import pq
from sqlalchemy import Connection, TextClause

from service.store.bulk import Write

FirstRow = list[bytes | None] | None  # as text

_TYPES = {bool: 16, int: 20, float: 701}  # PostgreSQL infers that of any other value
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


def run(connection: Connection, statements: Sequence[Write]) -> list[FirstRow]:
    """It passes through SQLAlchemy, which names the errors and replaces dead connections."""
    rows: list[FirstRow] = []
    label = ";".join(statement.text for statement, _ in statements)
    connection.exec_driver_sql(label, execution_options={"pipeline": (statements, rows)})
    return rows


def on_execute(cursor: Any, _label: str, _values: Any, context: Any) -> bool:
    """SQLAlchemy's `do_execute` event. Returns whether there is nothing left to do."""
    if "pipeline" not in context.execution_options:
        return False
    statements, rows = context.execution_options["pipeline"]
    with cursor.connection.lock:
        results = _exchange(cursor.connection.pgconn, statements)
    for result in results:
        if result.status == pq.ExecStatus.FATAL_ERROR:
            raise psycopg.errors.error_from_result(result)
        cells = (
            [result.get_value(0, at) for at in range(result.nfields)] if result.ntuples else None
        )
        rows.append(cells)
    return True


def _exchange(link: pq.abc.PGconn, statements: Sequence[Write]) -> list[pq.abc.PGresult]:
    link.enter_pipeline_mode()
    for statement, values in statements:
        sql, names = _numbered(statement)
        given = [values[name] for name in names]
        texts = [None if each is None else str(each).encode() for each in given]
        link.send_query_params(sql, texts, [_TYPES.get(type(each), 0) for each in given])
    link.pipeline_sync()
    results: list[pq.abc.PGresult] = []
    with _Selector() as socket:
        socket.register(link.socket, selectors.EVENT_READ | selectors.EVENT_WRITE)
        while link.flush():
            socket.select()
            link.consume_input()
        socket.modify(link.socket, selectors.EVENT_READ)
        while not results or results[-1].status != pq.ExecStatus.PIPELINE_SYNC:
            if link.is_busy():
                socket.select()
                link.consume_input()
            elif (result := link.get_result()) is not None:
                results.append(result)
            elif link.status == pq.ConnStatus.BAD:
                raise psycopg.OperationalError("the connection to the server was lost")
    link.exit_pipeline_mode()
    return results[:-1]


@lru_cache(512)
def _numbered(statement: TextClause) -> tuple[bytes, list[str]]:
    names = list(dict.fromkeys(re.findall(r":(\w+)", statement.text)))
    return re.sub(
        r":(\w+)", lambda it: f"${names.index(it[1]) + 1}", statement.text
    ).encode(), names
