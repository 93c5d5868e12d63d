"""A database that is away, frozen or busy, and a replica that is told to stop."""

import asyncio
import json
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psycopg
import pytest
from sqlalchemy import exc

from service.http import runtime
from service.settings import Settings
from service.store.engines.database import Database
from service.store.engines.migrate import migrate
from service.store.keys import Role, create_key, revoke_key
from service.writing.registry import Registry
from tests.support.in_process import in_process, opened
from tests.support.metrics import samples, total
from tests.support.postgres import PASSWORD
from tests.support.relay import Relay
from tests.support.servers import Server, ok, refusal, reward_of, wait_until

KEY = "an-admin-key-not-for-the-logs"
QUEUE = 3
SOON = 15  # seconds, on a machine however busy


@pytest.fixture(scope="module")
def relay(postgres):
    with Relay(postgres.new_database()) as running:
        yield running


@pytest.fixture(scope="module")
def replica(relay):
    with Server(relay.url, admin_key=KEY, queue_limit=QUEUE, access_log=True) as running:
        yield running


@contextmanager
def away(relay):
    relay.is_away = True
    try:
        yield
    finally:
        relay.is_away = False


@contextmanager
def frozen(relay):
    relay.flowing.clear()
    try:
        yield
    finally:
        relay.flowing.set()


def log_lines(server):
    return [json.loads(line) for line in server.log().splitlines() if line.startswith("{")]


@pytest.mark.parametrize("outage", [away, frozen])
def test_an_outage_is_a_quick_503_and_service_resumes_by_itself(replica, relay, outage):
    shop, once = replica.create(), {"Idempotency-Key": "asked during the outage"}
    decision, logged = shop.recommend(), len(log_lines(replica))
    requests = [
        {"method": "GET", "url": f"/recommend?user=u&deployment={shop.name}", "headers": once},
        {"method": "POST", "url": "/feedback", "json": reward_of(decision, 1)},
        {"method": "GET", "url": "/deployments"},
        {"method": "GET", "url": shop.path + "/export"},
        {"method": "GET", "url": "/health/ready"},
    ]

    def send(request):
        return replica.http.request(**request, timeout=SOON)

    with ThreadPoolExecutor(len(requests)) as pool, outage(relay):
        for asked in (requests[:-1], requests):  # before the outage is noticed, and after
            for response in pool.map(send, asked):
                assert refusal(response) == (503, "database_unavailable")
                assert response.headers["Retry-After"]
                assert PASSWORD not in response.text
            wait_until(lambda: not replica.is_ready())
        assert replica.http.get("/health/live").is_success
        assert total(replica.http, "graphbandit_requests_total", status="503") >= len(requests)
    for request in requests:
        wait_until(lambda request=request: send(request).is_success)
    assert shop.stats() == (2, 1, 1, 1)
    news = [line["message"] for line in log_lines(replica)[logged:]]
    assert [m for m in news if m.startswith("the database is")][:2] == [
        "the database is away",
        "the database is back",
    ]
    assert PASSWORD not in replica.log()


def test_a_health_check_that_times_out_on_connecting_counts_as_silence(monkeypatch, postgres):
    def time_out(_):
        time.sleep(2.5)
        raise exc.TimeoutError

    async def silence_after(list_keys):
        monkeypatch.setattr(runtime, "list_keys", list_keys)
        await process.check_database()
        return process.registry.database_is_silent

    async def outage():
        assert await silence_after(time_out)
        await process._probe
        assert not await silence_after(lambda _: [])

    process = runtime.Runtime(Settings.model_construct(database=postgres.new_database()))
    migrate(process.database)
    asyncio.run(outage())
    process.database.engine.dispose()


def test_a_database_host_that_vanishes_is_given_up_in_seconds(postgres):
    """No packet can be lost on loopback, so this reads what the kernel was told."""
    database = Database(postgres.url("postgres"))
    with database.engine.connect() as connection:
        descriptor = connection.connection.driver_connection.fileno()
        with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as copy:
            assert copy.getsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE)
            assert copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE) <= SOON
            assert 0 < copy.getsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT) <= 1000 * SOON
    database.engine.dispose()


def test_a_fault_in_the_background_does_not_leave_a_revoked_key_in_force(new_database, monkeypatch):
    address, faults = new_database("sqlite"), []
    monkeypatch.setattr(Registry, "evict", lambda _: faults.append(1) or 1 / 0)
    with in_process(address) as service, opened(address) as store:
        wait_until(lambda: faults)
        _, key = create_key(store, Role.ADMIN, None, "")
        service.http.headers["Authorization"] = f"Bearer {key}"
        ok(service.http.get("/deployments"))
        revoke_key(store, key)
        wait_until(lambda: service.http.get("/deployments").status_code == 401)


def test_a_full_queue_sheds_load_and_holds_up_no_other_deployment(replica, relay):
    shop, other, many = replica.create(), replica.create(), 5 * QUEUE
    with ThreadPoolExecutor(many) as pool, psycopg.connect(relay.url) as holder:
        holder.execute("SELECT FROM deployments WHERE name = %s FOR UPDATE", [shop.name])
        asked = [pool.submit(shop.post, "/recommend", user="u") for _ in range(many)]
        wait_until(lambda: sum(each.done() for each in asked) >= many - 2 * QUEUE)
        other.recommend()
    answers = [each.result() for each in asked]
    shed = [response for response in answers if not response.is_success]
    assert (503, "overloaded") in map(refusal, shed)
    assert all(response.headers["Retry-After"] for response in shed)
    assert shop.stats("decisions") == (many - len(shed),)


def test_sigterm_finishes_what_was_accepted_and_receipts_outlive_it(replica, relay):
    shop, once = replica.create(), {"Idempotency-Key": "before the restart"}
    body = json.dumps(reward_of(shop.recommend(), 1)).encode()

    def has_stopped_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", replica.port)) != 0

    with socket.create_connection(("127.0.0.1", replica.port), timeout=60) as slow:
        slow.sendall(
            f"POST /feedback HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {KEY}\r\n"
            f"Expect: 100-continue\r\nContent-Length: {len(body)}\r\n\r\n".encode()
        )
        assert slow.recv(100).startswith(b"HTTP/1.1 100")
        relay.under_lock(lambda: (replica.signal(signal.SIGTERM), time.sleep(0.5)))
        made = ok(shop.post("/next/batch", once, count=50))
        wait_until(has_stopped_listening)
        slow.sendall(body)
        assert slow.recv(100).startswith(b"HTTP/1.1 200")
    assert replica.process.wait(60) == 0
    replica.launch().wait()
    assert ok(shop.post("/next/batch", once, count=50)) == made
    assert shop.stats() == (51, 1, 1, 50)


def test_logs_are_json_with_the_request_id_and_hold_no_key_or_user(replica):
    shop, wrong = replica.create(users=["private-user"]), "a-mistyped-key"
    path = f"/recommend?user=private-user&deployment={shop.name}"
    answers = [
        replica.http.get(path),
        replica.http.get(path, headers={"X-Request-ID": "from-the-caller"}),
        replica.http.get(path, headers={"Authorization": f"Bearer {wrong}"}),
        replica.http.get(f"{path}&key={KEY}", headers={"Authorization": ""}),
    ]
    ids = [response.headers["X-Request-ID"] for response in answers]
    assert ids[1] == "from-the-caller"
    wait_until(lambda: all(each in replica.log() for each in ids))
    lines = {line.get("request_id"): line for line in log_lines(replica)}
    assert [lines[each]["status"] for each in ids] == [200, 200, 401, 401]
    assert {"time", "level", "route", "milliseconds"} <= lines[ids[0]].keys()
    everything = replica.log() + "".join(response.text for response in answers[2:])
    assert not [word for word in (KEY, wrong, PASSWORD, "private-user") if word in everything]


def test_metrics_tell_what_happened_and_name_no_user_or_arm(replica):
    shop = replica.create(
        arms=["private-a", "private-b"],
        users=["private-u", "private-v"],
        graph={"edges": [["private-u", "private-v", 0.01]]},
    )
    history = (("private-a", 1000, 500), ("private-b", 2, 0))  # so that b is explored
    counts = [[user, *row] for user in ("private-u", "private-v") for row in history]
    shop.add_counts(counts)
    made = [ok(shop.post("/next")) for _ in range(10)]
    for decision, reward in zip(made, (1, 0, 0), strict=False):
        ok(shop.feedback(decision, reward))
    ok(shop.feedback(made[0], 1))
    for path in ("/private-u", f"{shop.path}/explain?user=private-u", "/deployments/private-v"):
        replica.http.get(path)

    def of_shop(name, **labels):
        return total(replica.http, f"graphbandit_{name}", deployment=shop.name, **labels)

    reasons = [decision["reason"] for decision in made]
    assert all(of_shop("decisions_total", reason=each) == reasons.count(each) for each in reasons)
    assert [of_shop("rewards_total", reward=reward) for reward in "01"] == [2, 1]
    assert of_shop("open_decisions") == 7
    assert of_shop("lp_solves_total") == shop.stats("lp_solves")[0] > 0
    found = samples(replica.http)
    names = {sample.name.removeprefix("graphbandit_") for sample in found}
    assert {"request_seconds_sum", "lp_seconds_sum", "lp_failures_total"} <= names
    assert {"batch_size_sum", "queue_depth"} <= names
    assert "private" not in str(found)
