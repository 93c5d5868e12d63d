"""Outages and floods over HTTP: the service recovers, and says what happened and when."""

from datetime import datetime

import pytest

from bench.worlds import incidents
from tests.gbcore.problems import passes
from tests.support.in_process import DAY, Clock, in_process
from tests.support.incidents import MINUTE, play_incident
from tests.support.servers import ok, reward_of

START = 1_800_000_000_000


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch, START)


@pytest.fixture
def service(new_database, clock):
    with in_process(new_database("sqlite")) as running:
        yield running


def minutes(time, start):
    return (datetime.fromisoformat(time).timestamp() * 1000 - start) / MINUTE


def codes(shop):
    return [finding["code"] for finding in shop.get("/diagnostics")["findings"]]


@pytest.mark.parametrize(
    ("name", "kind", "times", "surge"),
    [
        ("outage_with_context", "outage", (180, 240), range(0)),
        ("dead_start", "outage", (0, 50), range(0)),
        ("link_scanner", "flood", (180, 210), range(0)),
        ("crawler", "flood", (40, 41.5), range(4_000, 5_500)),
    ],
    ids=["outage", "dead start", "link scanner", "crawler"],
)
def test_it_recovers_and_names_the_incident_with_its_times(
    service, clock, name, kind, times, surge
):
    def check(seed):
        start = clock.now
        shop, score = play_incident(service, clock, getattr(incidents, name), seed, surge=surge)
        found = shop.get("/diagnostics")
        spans = [
            [minutes(each[end], start) for end in ("start", "end")] for each in found["incidents"]
        ]
        is_named = codes(shop) == [kind] and spans == [pytest.approx(times, abs=6)]
        clock.now += DAY
        return score < 0.25 and is_named and not found["changed"] and not codes(shop)

    assert passes(check, 2) == 2


def test_an_outage_is_named_while_it_lasts(service, clock):
    shop, _ = play_incident(service, clock, incidents.outage, 0, rounds=20_000)
    found = shop.get("/diagnostics")
    [finding], [incident] = found["findings"], found["incidents"]
    assert (finding["code"], incident["ongoing"], incident["end"]) == ("outage", True, None)
    assert "Since about 2027-01-15 1" in finding["message"]
    assert found["changed"] == []
    assert incident["usual"] == pytest.approx(0.078, abs=0.008)
    table = shop.get("/arms")
    assert table["summary"].endswith("An outage or a flood is left out; see the diagnostics.")
    assert [arm["estimate"] for arm in table["arms"][:2]] == pytest.approx([0.08] * 2, abs=0.01)
    assert "falling" not in [arm["trend"] for arm in table["arms"]]
    assert "Outages and floods (1)" in service.http.get(f"/dashboard{shop.path}").text


def test_a_score_for_every_call_is_healthy_and_the_task_is_found_to_matter(service):
    shop = service.create(arms=["code", "chat"], users=None, goal="value")
    requests = [{"context": {"task": task}} for task in ("code", "chat")] * 10
    for _ in range(30):
        made = ok(shop.post("/recommend/batch", requests=requests))["decisions"]
        items = [
            reward_of(each, 1) | {"value": 0.9 if each["arm"] == asked["context"]["task"] else 0.5}
            for each, asked in zip(made, requests, strict=True)
        ]
        ok(shop.post("/feedback/batch", items=items))
    assert codes(shop) == []
    [task] = shop.get("/attributes")["attributes"]
    assert task["effect"] == "best_arm"
    assert {each["value"]: each["arm"] for each in task["values"]} == {
        "code": "code",
        "chat": "chat",
    }
