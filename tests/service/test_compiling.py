"""The strategies are compiled in the background."""

import threading

from service import compiling
from tests.support.in_process import in_process
from tests.support.servers import ok, refusal, wait_until


def test_it_decides_meanwhile_but_is_not_ready(new_database, monkeypatch):
    may_finish = threading.Event()
    monkeypatch.setattr(compiling, "warm_up_steps", lambda: [may_finish.wait(120)])
    monkeypatch.setattr(compiling, "is_done", threading.Event())
    monkeypatch.setattr(compiling, "PATIENCE_SECONDS", 0)
    with in_process(new_database("sqlite")) as service:
        shop = service.create()
        ok(shop.feedback(shop.recommend(), 1))
        answer = service.http.get("/health/ready")
        may_finish.set()
        assert refusal(answer) == (503, "starting")
        wait_until(lambda: service.http.get("/health/ready").is_success)
