import asyncio
import subprocess
import sys
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from graphbandit import AsyncClient, Client, GraphBanditError, ServiceError, UnreachableError
from tests.support.servers import free_port


def test_importing_the_client_loads_nothing_heavy():
    heavy = "{'fastapi', 'numba', 'numpy'} & set(sys.modules)"
    script = f"import sys; from graphbandit import Client; print({heavy})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_a_deployments_life_through_the_client(sqlite_server):
    with Client(sqlite_server.url, deployment=f"a b?{uuid.uuid4()}") as client:
        client.create(["a", "b"], ["u", "v"], graph={"matrix": np.array([[0, 0.1], [0.1, 0]])})
        assert client.feedback(client.recommend("u", exclude=["a"]).decision_id, 1) == "recorded"
        assert client.observe("v", "a", np.int64(0)) == "recorded"
        assert client.next(users=["v"]).user == "v"
        decisions = [*client.recommend_batch(["u"]), *client.next_batch(2), *client.rank("u", 2)]
        assert [each.slot for each in decisions] == [None, None, None, 1, 2]
        items = [{"decision_id": each.decision_id, "reward": 0} for each in decisions]
        results = client.feedback_batch([*items, {"user": "u", "arm": "z", "reward": 1}])
        assert [result.code for result in results] == [None] * 5 + ["unknown_arm"]
        assert client.import_counts([("u", "a", 10, 4)])["status"] == "recorded"
        assert [client.stats()[name] for name in ("decisions", "pulls", "successes")] == [7, 17, 5]
        assert client.change_arms(add=["c"], retire=["a"])["arms"] == ["b", "c"]
        assert client.change_arms(purge=["a"])["retired_arms"] == []
        client.change_users(add=["w"], remove=["v"], edges=[("w", "u", 0.5)])
        assert client.graph() == {"users": ["u", "w"], "edges": [["u", "w", 0.5]]}
        client.replace_graph({"edges": []})
        assert client.change_settings(strategy="imed") == client.describe()
        assert client.explain("w")["strategy"] == "imed"
        assert client.deployment in [each["name"] for each in client.deployments()]
        client.delete()
        with pytest.raises(ServiceError, match="there is none named") as caught:
            client.stats()
        assert (caught.value.status, caught.value.code) == (404, "unknown_deployment")


def test_the_async_client_has_the_same_calls(sqlite_server):
    shop = sqlite_server.create()

    async def visit(client):
        return await client.feedback((await client.recommend("u")).decision_id, 1)

    async def visits():
        async with AsyncClient(sqlite_server.url, deployment=shop.name) as client:
            return await asyncio.gather(*(visit(client) for _ in range(20)))

    assert asyncio.run(visits()) == ["recorded"] * 20
    assert shop.stats() == (20, 20, 20, 0)
    assert set(dir(Client)) ^ set(dir(AsyncClient)) == {
        "close", "__enter__", "__exit__", "aclose", "__aenter__", "__aexit__",
    }  # fmt: skip


@pytest.fixture
def lossy_url(sqlite_server):
    """A proxy that passes every request on, but loses the first two answers of every three."""
    seen = []

    class Lossy(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            answer = sqlite_server.http.post(self.path, content=body, headers=dict(self.headers))
            seen.append(self.path)
            if len(seen) % 3 != 1:
                self.send_response(answer.status_code if len(seen) % 3 == 0 else 502)
                self.end_headers()
                self.wfile.write(answer.content)

    with ThreadingHTTPServer(("127.0.0.1", 0), Lossy) as proxy:
        threading.Thread(target=proxy.serve_forever).start()
        yield f"http://127.0.0.1:{proxy.server_port}"
        proxy.shutdown()


def test_retries_count_nothing_twice(sqlite_server, lossy_url):
    shop = sqlite_server.create()
    with Client(lossy_url, deployment=shop.name) as client:
        client.feedback(client.recommend("u").decision_id, 1)
        client.observe("u", "a", 1)

    async def batches():
        async with AsyncClient(lossy_url, deployment=shop.name) as client:
            await client.next_batch(3)
            await client.feedback_batch([{"user": "v", "arm": "a", "reward": 0}])

    asyncio.run(batches())
    assert shop.stats() == (4, 3, 2, 3)


def test_mistakes_are_named():
    with pytest.raises(GraphBanditError, match="is not the URL of a service"):
        Client("localhost:8000")
    with Client(f"http://127.0.0.1:{free_port()}", retries=1) as client:
        with pytest.raises(UnreachableError, match="graphbandit serve"):
            client.stats()
        with pytest.raises(TypeError, match="list of names"):
            client.recommend("u", exclude="abc")
