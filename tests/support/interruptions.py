"""Long operations, and a replica that is killed in the middle of one.

Each function returns what is wrong afterwards. The service must have done all of the work or none,
and a repeat must finish it.
"""

import signal
import tempfile
import time
import uuid
from contextlib import suppress

import httpx
from sqlalchemy import func, select

from service.store import tables
from tests.support import stored
from tests.support.in_process import opened
from tests.support.servers import Deployment, Server, ok, wait_until

# Enough pairs for each change to be staged on SQLite.
ARMS, USERS = [f"a{n}" for n in range(11)], [f"u{n}" for n in range(2_100)]
COUNTS = [[user, arm, 2, 1] for user in USERS for arm in ARMS]
PULLS = 2 * len(COUNTS)


def during_import(server, rng):
    shop = created(server, arms=ARMS[:5], users=USERS[:5], strategy="imed")
    body = {"counts": COUNTS, "add_missing": True}
    _kill_during(shop, server, rng, 8, "POST", shop.path + "/import", json=body)
    wrong = _unless(shop, (0, PULLS), "after the kill")
    _repeat(server, "POST", shop.path + "/import", json=body)
    return wrong + _unless(shop, [PULLS], "after the repeat") + _deleted(shop)


def during_removal(server, rng):
    shop, leaving = _filled(server), USERS[100:]
    shop.decide(leaving[:50] + USERS[:3])
    _kill_during(shop, server, rng, 14, "PATCH", shop.path + "/users", json={"remove": leaving})
    left = 2 * 100 * len(ARMS)
    wrong = _unless(shop, (PULLS, left), "after the kill")
    if shop.stats("pulls") == (PULLS,):
        _repeat(server, "PATCH", shop.path + "/users", json={"remove": leaving})
    with opened(server.database) as store, suppress(AssertionError):
        wait_until(lambda: _rows(store, tables.decisions, _key(shop)) == 3, seconds=130)
        return wrong + _unless(shop, [left], "at the end") + _deleted(shop)
    return [*wrong, f"{shop.name}: decisions of removed users are still stored"]


def during_purge(server, rng):
    shop, body = _filled(server), {"retire": ARMS[1:], "purge": ARMS[1:]}
    _kill_during(shop, server, rng, 12, "PATCH", shop.path + "/arms", json=body)
    wrong = _unless(shop, (PULLS, 2 * len(USERS)), "after the kill")
    if len(shop.get()["arms"]) > 1:
        _repeat(server, "PATCH", shop.path + "/arms", json=body)
    return wrong + _unless(shop, [2 * len(USERS)], "at the end") + _deleted(shop)


def during_restore(server, rng):
    shop = _filled(server)
    decision, key = shop.recommend("u0"), _key(shop)
    archive = server.http.get(shop.path + "/export?what=deployment").content
    _deleted(shop)
    path = f"/restore?deployment={shop.name}"
    _kill_during(shop, server, rng, 20, "POST", path, key=key, content=archive)
    _repeat(server, "POST", path, content=archive)
    ok(shop.feedback(decision, 1))
    return _unless(shop, [PULLS + 1], "after the repeat") + _deleted(shop)


def during_migration(postgres, rng):
    """Of a database of its own, from the first revision."""
    with tempfile.TemporaryDirectory() as folder:
        address = postgres.new_database() if postgres else f"sqlite:///{folder}/old.db"
        expected = stored.load("0001", address, postgres)
        server = Server(address, retention_days=10**6)
        server.http.headers["Authorization"] = f"Bearer {expected['keys']['admin']}"
        assert server.launch(die_at=("TABLE", rng.randint(1, 35))).process.wait(60) == -9
        with server.launch():
            return [
                f"{name} lost counts in a migration that was killed"
                for name, was in expected["deployments"].items()
                if Deployment(server, name).stats("pulls", "successes")
                != (was["stats"]["pulls"], was["stats"]["successes"])
            ]


def created(server, **fields):
    """A busy database may answer 503, before or after it has made the deployment."""
    body = {"name": uuid.uuid4().hex, "arms": ["a"]} | fields
    while (response := server.http.post("/deployments", json=body)).status_code == 503:
        time.sleep(0.1)
    assert response.status_code in (201, 409), response.text
    return Deployment(server, body["name"])


def _filled(server):
    shop = created(server, arms=ARMS, users=USERS, strategy="imed")
    _repeat(server, "POST", shop.path + "/import", json={"counts": COUNTS})
    return shop


def _key(shop):
    return int(shop.get()["decision_id_prefix"], 16)


def _rows(store, table, key):
    with store.snapshot() as connection:
        return connection.scalar(select(func.count()).where(table.c[0] == key))


def _kill_during(shop, server, rng, writes, method, path, key=None, **request):
    """The request makes at least so many `writes`, and twice as many where they are staged."""
    is_staged = server.database.startswith("sqlite") and key is None
    server.restart(die_at=(key or _key(shop), rng.randint(1, writes * (1 + is_staged))))
    server.signal(signal.SIGURG)
    with suppress(httpx.TransportError):
        raise AssertionError(
            f"it was not killed, and answered {_repeat(server, method, path, **request)}"
        )
    assert server.process.wait(10) == -signal.SIGKILL
    server.restart()


def _repeat(server, method, path, **request):
    while (response := server.http.request(method, path, **request)).status_code == 503:
        time.sleep(0.1)
    return ok(response)


def _unless(shop, allowed, when):
    found = {shop.stats("pulls")[0], sum(row["pulls"] for row in shop.export("counts"))}
    return [] if len(found) == 1 and found <= set(allowed) else [f"{shop.name} {when}: {found}"]


def _deleted(shop):
    return [] if shop.http.delete(shop.path).is_success else [f"{shop.name} was not deleted"]
