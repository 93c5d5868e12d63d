import re

import pytest
from playwright.sync_api import expect

from gbcore.simulation.paper import PAPER
from service.dashboard import demo
from tests.support.servers import Deployment, Server


@pytest.fixture(scope="module")
def showroom(new_database):
    with Server(new_database("sqlite"), "--demo") as server:
        yield server


def test_one_button_shows_it_learning(page, showroom):
    page.goto(showroom.url)
    expect(page.locator("main")).to_contain_text("No traffic yet")
    page.get_by_role("button", name="Play simulated traffic").click()

    expect(page.locator(".chart polyline.strategy")).to_be_attached()
    [meanwhile] = Deployment(showroom, demo.NAME).stats("decisions")
    expect(page.get_by_role("button", name="Play more traffic")).to_be_focused(timeout=120_000)
    total = sum(demo.WAVES)
    assert 0 < meanwhile < total
    assert Deployment(showroom, demo.NAME).stats("decisions", "pulls") == (total, total)
    assert page.url == f"{showroom.url}/dashboard/deployments/default"
    expect(page.locator(".heading").first).to_contain_text(f"{total:,} decisions")
    expect(page.locator("#verdict")).to_contain_text("Earning more than random choice")
    expect(page.locator("#shown li").first).to_contain_text("a5")
    expect(page.locator("#graph circle")).to_have_count(10)

    page.locator(".heat").get_by_role("link", name="b3").click()
    expect(page.locator("#leader")).to_contain_text(re.compile(r"a\d leads"))


def test_a_deployment_that_only_has_the_demos_name_gets_no_traffic(showroom):
    showroom.http.delete(f"/deployments/{demo.NAME}")
    own = showroom.create(name=demo.NAME, arms=PAPER["arms"], users=[*PAPER["users"], "mine"])
    for path in ("/", f"/dashboard{own.path}"):
        assert "Play simulated" not in showroom.http.get(path).text
    response = showroom.http.post("/dashboard/demo")
    assert response.status_code == 409
    assert "other arms or users" in response.text
    assert own.stats() == (0, 0, 0, 0)


def test_there_is_no_simulated_traffic_outside_the_demo(sqlite_server):
    response = sqlite_server.http.post("/dashboard/demo")
    assert response.status_code == 404
    assert "serve --demo" in response.text
