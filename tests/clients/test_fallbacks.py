"""Within its deadline, a Python client gives a decision or the caller's fallback."""

import asyncio
import inspect
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from graphbandit import AsyncClient, Client, UnreachableError
from tests.support.servers import free_port, wait_until

both_clients = pytest.mark.parametrize("kind", [Client, AsyncClient])


async def done(answer):
    return await answer if inspect.isawaitable(answer) else answer


@contextmanager
def held_back(server):
    """A proxy that answers only once the event is set."""
    release = threading.Event()

    class Slow(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            answer = server.http.post(self.path, content=body)
            release.wait(60)
            self.send_response(answer.status_code)
            self.end_headers()
            self.wfile.write(answer.content)

    with ThreadingHTTPServer(("127.0.0.1", 0), Slow) as proxy:
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}", release
        proxy.shutdown()


@both_clients
def test_with_the_service_away_a_fallback_is_marked_and_harmless_to_reward(kind, caplog):
    async def visit():
        client = kind(f"http://127.0.0.1:{free_port()}")
        decision = await done(client.recommend(fallback="a"))
        assert (decision.arm, decision.reason, decision.is_fallback) == ("a", "fallback", True)
        assert await done(client.feedback(decision.decision_id, 1, value=5)) == "ignored"
        assert await done(client.cancel(decision.decision_id)) == "ignored"
        page = await done(client.rank(count=2, fallback=["c", "b", "a"], deadline=0.05))
        assert [(each.slot, each.arm) for each in page] == [(1, "c"), (2, "b")]
        with pytest.raises(UnreachableError):
            await done(client.recommend(deadline=0.05))

    asyncio.run(visit())
    assert "using the fallback: no answer" in caplog.text


@both_clients
def test_a_real_decision_wins_and_a_batch_may_hold_fallbacks(kind, sqlite_server):
    shop = sqlite_server.create(arms=["a"], details={"a": {"payload": [1]}})

    async def visit():
        client = kind(sqlite_server.url, deployment=shop.name)
        real = await done(client.recommend("u", fallback="z", deadline=60))
        refused = await done(client.recommend("nobody", fallback="z", deadline=60))
        assert (real.arm, real.payload, real.is_fallback, refused.arm) == ("a", [1], False, "z")
        items = [{"decision_id": each.decision_id, "reward": 1} for each in (refused, real)]
        return [each.status for each in await done(client.feedback_batch(items))]

    assert asyncio.run(visit()) == ["ignored", "recorded"]


@both_clients
def test_a_decision_that_comes_too_late_is_cancelled(kind, sqlite_server):
    shop = sqlite_server.create(feedback="clicks")

    async def visit(url, release):
        client = kind(url, deployment=shop.name)
        assert (await done(client.recommend("u", fallback="a", deadline=0.5))).is_fallback
        release.set()
        await asyncio.to_thread(wait_until, lambda: shop.stats() == (1, 0, 0, 0))

    with held_back(sqlite_server) as (url, release):
        asyncio.run(visit(url, release))


def test_visitors_capacity_and_values_through_the_client(sqlite_server):
    shop = sqlite_server.create(sticky_seconds=60, goal="value")
    with Client(sqlite_server.url, deployment=shop.name) as client:
        for visitor in ("..", "a/b?c#d"):
            decision = client.recommend("u", visitor=visitor)
            assert client.recommend("u", visitor=visitor) == decision
            assert client.feedback(visitor=visitor, reward=1, value=2.5) == "recorded"
            client.erase_visitor(visitor)
            assert client.recommend("u", visitor=visitor).decision_id != decision.decision_id
        [mail] = client.next_batch(5, capacity={"v": 1})
        assert client.cancel(mail.decision_id) == "cancelled"
        client.observe("v", "a", 1, value=10)
        client.import_counts([("u", "b", 9, 2)], values=[("u", "b", 2, 100)])
        assert client.stats()["value"] == 115
