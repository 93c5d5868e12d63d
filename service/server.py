"""Starting the service: checks first, so that a mistake costs one line and no wait."""

import os
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import uvicorn

from service import logs, metrics
from service.dashboard.demo import playing
from service.http.access import is_loopback
from service.http.routes.deployments import store_new
from service.problems import Problem, SetupError
from service.settings import PREFIX, Settings
from service.store.engines.database import Database
from service.store.engines.migrate import migrate
from service.store.keys import list_keys

KEEP_ALIVE_SECONDS = 75  # longer than nginx's 60, so that the proxy is the one to hang up
FINISH_SECONDS = 25


def serve(settings: Settings, say: Callable[[str], None]) -> None:
    database = Database(settings.database, settings.database_schema)
    migrate(database)
    with database.explained():
        has_key = settings.admin_key or any(not key.revoked_at for key in list_keys(database))
    if not has_key and not is_loopback(settings.host):
        raise SetupError(
            f"no key is set, so the service binds to loopback only, not to {settings.host}; "
            "set GRAPHBANDIT_ADMIN_KEY, or run `graphbandit keys create --role admin`"
        )
    port = _free_port(settings.host, settings.port)
    say(f"Starting on {database.label}.")
    for definition in playing.definitions() if settings.demo else ():
        with database.explained(), suppress(Problem):  # it is there from an earlier start
            store_new(database, definition)
    database.engine.dispose()
    threading.Thread(target=_announce, args=(settings, port, say), daemon=True).start()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # uvicorn raises it again when done
    for name in ("database", "host", "workers", "demo"):  # workers read these from the environment
        os.environ[PREFIX + name.upper()] = str(getattr(settings, name))
    with tempfile.TemporaryDirectory(prefix="graphbandit-metrics-") as folder:
        if settings.workers > 1:
            os.environ[metrics.SHARED_FOLDER] = folder
        uvicorn.run(
            "service.app:create_app",
            factory=True,
            host=settings.host,
            port=port,
            workers=settings.workers,
            log_config=logs.CONFIGURATION,
            access_log=False,
            server_header=False,
            ws="none",
            timeout_worker_healthcheck=30,  # a worker that compiles on a busy machine is slow
            timeout_keep_alive=KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=FINISH_SECONDS,
        )


def _free_port(host: str, port: int) -> int:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        with socket.create_server((host, port), family=family) as listener:
            return int(listener.getsockname()[1])
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise SetupError(
            f"cannot listen on {host}:{port}: {cause.lower()}; choose another with --port or "
            "--host (GRAPHBANDIT_PORT, GRAPHBANDIT_HOST)"
        ) from None


def _announce(settings: Settings, port: int, say: Callable[[str], None]) -> None:
    """Waits until the port is open, so that the line to try works at once."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    while True:
        try:
            socket.create_connection((host, port), timeout=1).close()
            break
        except OSError:
            time.sleep(0.05)
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    say(f"graphbandit is ready. Dashboard: {url}/  API reference: {url}/docs")
    if settings.demo:
        key = ' -H "Authorization: Bearer $GRAPHBANDIT_ADMIN_KEY"' if settings.admin_key else ""
        say(f"Try: curl{key} '{url}/recommend?user=b1'")
