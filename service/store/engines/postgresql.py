"""How PostgreSQL is connected to, and how its transactions begin. Options in the URL win."""

import os
import re
from typing import Any

import psycopg
from sqlalchemy import URL
from sqlalchemy.engine import ExceptionContext

OLDEST = 12
LOCK_WAIT_SECONDS = 6
# PostgreSQL ends a writer that is silent for this long, which frees a frozen replica's locks.
SILENCE_SECONDS = 4

_WRITING = {
    "lock_timeout": f"{LOCK_WAIT_SECONDS}s",
    "idle_in_transaction_session_timeout": f"{SILENCE_SECONDS}s",
    "tcp_user_timeout": f"{SILENCE_SECONDS}s",
    "statement_timeout": "30s",
    "jit": "off",
}
_READING = {"statement_timeout": "60s", "idle_in_transaction_session_timeout": "60s", "jit": "off"}
# A host that vanishes closes nothing, and the kernel would wait for it for hours.
_CONNECTING = {
    "connect_timeout": 3,
    "keepalives_idle": 5,
    "keepalives_interval": 1,
    "tcp_user_timeout": 10_000,
}


# The idle timeout does not run while a statement is only half received.
END_STALLED_WRITERS = f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE usename = current_user AND datname = current_database()
    AND state = 'active' AND wait_event = 'ClientRead'
    AND state_change < clock_timestamp() - interval '{SILENCE_SECONDS} seconds'
    AND pid IN (
        SELECT pid FROM pg_locks WHERE relation = to_regclass('deployments')
        AND mode IN ('RowShareLock', 'RowExclusiveLock')
    )
"""


def is_lock_timeout(error: BaseException) -> bool:
    return isinstance(getattr(error, "orig", None), psycopg.errors.LockNotAvailable)


def connect_options(url: URL) -> dict[str, Any]:
    defaults: dict[str, Any] = dict(_CONNECTING)
    if "PGCONNECT_TIMEOUT" in os.environ:
        del defaults["connect_timeout"]
    if "," in ",".join([*filter(None, [url.host]), *url.normalized_query.get("host", ())]):
        defaults["target_session_attrs"] = "read-write"  # of several hosts, the primary
    unset = {name: value for name, value in defaults.items() if name not in url.query}
    return unset | {"prepare_threshold": None, "client_encoding": "utf8"}


def begin_writing(url: URL, schema: str | None) -> str:
    return _begin("READ COMMITTED", _WRITING, url, schema)


def begin_reading(url: URL, schema: str | None) -> str:
    return _begin("REPEATABLE READ READ ONLY", _READING, url, schema)


def _begin(level: str, defaults: dict[str, str], url: URL, schema: str | None) -> str:
    options = " ".join(url.normalized_query.get("options", [os.environ.get("PGOPTIONS", "")]))
    given = re.findall(r"(?:-c\s*|--)(\w+)=", options.lower().replace("-timeout", "_timeout"))
    settings = {name: value for name, value in defaults.items() if name not in given}
    if schema:
        settings["search_path"] = schema
    # SET LOCAL, since PgBouncer's transaction mode keeps no session.
    lines = (f"SET LOCAL {name} = '{value}'" for name, value in settings.items())
    return ";".join([f"BEGIN ISOLATION LEVEL {level}", *lines])


def reconnect_if_read_only(context: ExceptionContext) -> None:
    """After a failover the pool's connections lead to a standby, or have stayed read-only."""
    if isinstance(context.original_exception, psycopg.errors.ReadOnlySqlTransaction):
        context.is_disconnect = True
