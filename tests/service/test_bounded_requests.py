"""No request holds a deployment for long, and work that nobody waits for is dropped."""

import threading
import time

import httpx
import pytest

from gbcore.learning.learner import Learner
from service import limits
from service.reports import exporting
from tests.support.in_process import in_process
from tests.support.servers import ok, refusal, wait_until


@pytest.fixture
def service(new_database):
    with in_process(new_database("sqlite")) as running:
        yield running


@pytest.fixture
def plans(monkeypatch):
    """Makes every decision of /next slow, and lists them."""
    made, plan_pair = [], Learner.plan_pair

    def slow(*arguments):
        made.append(time.sleep(0.01))
        return plan_pair(*arguments)

    monkeypatch.setattr(Learner, "plan_pair", slow)
    return made


def test_a_request_that_takes_too_long_is_refused_and_leaves_no_trace(service, plans, monkeypatch):
    monkeypatch.setattr(limits, "WORK_SECONDS", 0.6)
    shop = service.create()
    decision = shop.recommend()
    assert refusal(shop.post("/next/batch", count=1_000)) == (422, "limit_exceeded")
    ok(shop.feedback(decision, 1))
    assert shop.stats() == (1, 1, 1, 0)


def test_decisions_are_dropped_when_the_caller_hangs_up_but_rewards_are_not(service, plans):
    shop = service.create()
    reward = {"decision_id": shop.recommend()["decision_id"], "reward": 1}
    slow = {"deployment": shop.name, "count": 1_500}
    for path, body in (("/next/batch", slow), ("/next/batch", slow), ("/feedback", reward)):
        with pytest.raises(httpx.ReadTimeout):
            service.http.post(path, json=body, timeout=0.1)
    wait_until(lambda: shop.stats("successes") == (1,))
    assert shop.stats("decisions") == (1,)
    assert len(plans) < 1_500


def test_an_export_is_sent_while_it_is_written_and_never_seems_whole_if_cut(service, monkeypatch):
    first_was_read = threading.Event()

    def slow_export(*_):
        yield b"first\n"
        assert first_was_read.wait(30)
        raise OSError("the database went away")

    monkeypatch.setattr(exporting, "export", slow_export)
    with service.http.stream("GET", service.create().path + "/export", timeout=10) as response:
        lines = response.iter_lines()
        assert next(lines) == "first"
        first_was_read.set()
        with pytest.raises(httpx.RemoteProtocolError):
            next(lines)
