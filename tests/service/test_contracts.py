"""What proxies, browsers and monitors expect of the service."""

import os

import pytest

from service import metrics
from tests.support.servers import Server, ok, refusal

ONCE = {"Idempotency-Key": "one key"}


def test_feedback_with_one_idempotency_key_counts_once(server):
    shop, pull = server.create(), {"user": "u", "arm": "a", "reward": 1}
    statuses = [ok(shop.post("/feedback", ONCE, **pull))["status"] for _ in range(3)]
    assert statuses == ["recorded", "duplicate", "duplicate"]
    other = shop.post("/feedback", ONCE, **pull | {"arm": "b"})
    assert refusal(other) == (409, "idempotency_key_reused")
    for status in ("recorded", "duplicate"):
        answer = ok(shop.post("/feedback/batch", {"Idempotency-Key": "batch"}, items=[pull, pull]))
        assert answer["results"] == [{"status": status}] * 2
    assert shop.stats("pulls") == (3,)


def test_a_repeated_reward_for_a_visitor_does_not_reach_their_next_decision(sqlite_server):
    shop = sqlite_server.create()
    for _ in range(2):
        ok(
            shop.post(
                "/recommend", {"Idempotency-Key": os.urandom(4).hex()}, user="u", visitor="ann"
            )
        )
        ok(shop.post("/feedback", ONCE, visitor="ann", reward=1, value=5))
    assert shop.stats("successes", "value") == (1, 5)


@pytest.mark.parametrize("probe", ["live", "ready"])
def test_the_probes_answer_head(sqlite_server, probe):
    response = sqlite_server.http.head(f"/health/{probe}")
    assert (response.status_code, response.content) == (200, b"")


def test_a_page_can_read_the_request_id(new_database):
    origin = "http://127.0.0.1:1"
    with Server(new_database("sqlite"), cors_origins=origin) as server:
        response = server.http.get("/health/live", headers={"Origin": origin})
    assert "X-Request-ID" in response.headers["Access-Control-Expose-Headers"]


def test_a_deleted_deployment_leaves_the_metrics(sqlite_server):
    shop = sqlite_server.create()
    ok(shop.feedback(shop.recommend(), 1))
    assert shop.name in shop.http.get("/metrics").text
    shop.http.delete(shop.path)
    assert shop.name not in shop.http.get("/metrics").text


def test_workers_are_looked_for_without_a_signal_on_windows(tmp_path, monkeypatch):
    """There, any signal but two ends the process, and psutil asks in another way."""
    monkeypatch.setattr(metrics.psutil, "pid_exists", lambda pid: pid == 7)
    monkeypatch.delattr(os, "kill")
    for pid in (7, 8):
        (tmp_path / f"gauge_livesum_{pid}.db").touch()
    metrics._forget_dead_workers(tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["gauge_livesum_7.db"]
