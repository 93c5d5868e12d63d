"""The service inside the test's own process, where the test can set its clock."""

import asyncio
import threading
from contextlib import closing, contextmanager

import httpx
import uvicorn

from service.app import create_app
from service.settings import Settings
from service.store import tables
from service.store.engines.database import Database
from service.store.engines.migrate import migrate
from tests.support.servers import Server, free_port, wait_until

DAY = 86_400_000


@contextmanager
def opened(address, schema=None):
    database = Database(address, schema)
    try:
        yield database
    finally:
        database.engine.dispose()


class Clock:
    def __init__(self, monkeypatch, start):
        self.now = start
        monkeypatch.setattr(tables, "now", lambda: self.now)


class InProcess:
    create = Server.create

    def __init__(self, http, app, loop):
        self.http, self._loop = http, loop
        gate = next(each for each in app.user_middleware if "runtime" in each.kwargs)
        self._housekeeping = gate.kwargs["runtime"].housekeeping

    def keep_house(self):
        """One whole round of housekeeping, which would otherwise come once a minute."""
        asyncio.run_coroutine_threadsafe(
            self._housekeeping.make_round(tables.now()), self._loop
        ).result()


@contextmanager
def in_process(address, key=None):
    with opened(address) as database:
        migrate(database)
    app, port = create_app(Settings.model_construct(database=address)), free_port()
    server = uvicorn.Server(uvicorn.Config(app, port=port, log_config=None, ws="none"))
    http = httpx.Client(
        base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False, verify=False,
        headers={"Authorization": f"Bearer {key}"} if key else {},
        limits=httpx.Limits(keepalive_expiry=1),
    )  # fmt: skip
    with closing(asyncio.new_event_loop()) as loop, http:
        thread = threading.Thread(target=loop.run_until_complete, args=[server.serve()])
        thread.start()
        try:
            wait_until(lambda: server.started or not thread.is_alive(), seconds=240)
            yield InProcess(http, app, loop)
        finally:
            server.should_exit = True
            thread.join()
        assert not asyncio.all_tasks(loop), "the service left work behind when it stopped"
