import re

import pytest
from playwright.sync_api import expect

from gbcore.simulation.paper import PAPER
from service.dashboard.demo.worlds import WORLDS
from tests.support.servers import Deployment, Server


@pytest.fixture(scope="module")
def showroom(new_database):
    with Server(new_database("sqlite"), "--demo") as server:
        yield server


def test_one_button_shows_it_learning(page, showroom):
    page.goto(showroom.url)
    expect(page.locator("main")).to_contain_text("No traffic yet")
    page.locator("#play-default").click()

    expect(page.locator(".chart polyline.strategy")).to_be_attached()
    [meanwhile] = Deployment(showroom, "default").stats("decisions")
    expect(page.get_by_role("button", name="Play more traffic")).to_be_focused(timeout=120_000)
    total = sum(WORLDS["default"].waves)
    assert 0 < meanwhile < total
    assert Deployment(showroom, "default").stats("decisions", "pulls") == (total, total)
    assert page.url == f"{showroom.url}/dashboard/deployments/default"
    expect(page.locator(".heading").first).to_contain_text(f"{total:,} decisions")
    expect(page.locator("#verdict")).to_contain_text("Earning more than random choice")
    expect(page.locator("#winning tbody th").first).to_contain_text("a5")
    expect(page.locator("#graph circle")).to_have_count(10)

    page.locator(".heat").get_by_role("link", name="b3").click()
    expect(page.locator("#leader")).to_contain_text(re.compile(r"a\d leads"))


def test_the_shop_beats_its_control_and_adapts_when_tastes_change(page, showroom):
    shop = Deployment(showroom, "demo-shop")

    def leader_after(button):
        page.get_by_role("button", name=button).click()
        expect(page.get_by_role("button", name="Playing")).to_be_visible()
        expect(page.get_by_role("button", name="Play more traffic")).to_be_visible(timeout=120_000)
        arms = shop.get("/explain", **{"context.customer": "new", "context.device": "phone"})[
            "arms"
        ]
        return [arm["arm"] for arm in arms if arm["leads"]]

    page.goto(f"{showroom.url}/dashboard{shop.path}")
    assert leader_after("Play simulated traffic") == ["ten-percent-off"]
    expect(page.locator("#verdict")).to_contain_text("Earning more than the control")
    assert leader_after("Change people's tastes") == ["new-arrivals"]
    expect(page.locator("#shares polygon")).to_have_count(4)


def test_a_deployment_that_only_has_the_demos_name_gets_no_traffic(showroom):
    showroom.http.delete("/deployments/default")
    own = showroom.create(name="default", arms=PAPER["arms"], users=[*PAPER["users"], "mine"])
    for path in ("/", f"/dashboard{own.path}"):
        assert "play-default" not in showroom.http.get(path).text
    response = showroom.http.post("/dashboard/demo")
    assert response.status_code == 409
    assert "other arms or users" in response.text
    assert own.stats() == (0, 0, 0, 0)


def test_there_is_no_simulated_traffic_outside_the_demo(sqlite_server):
    response = sqlite_server.http.post("/dashboard/demo")
    assert response.status_code == 404
    assert "serve --demo" in response.text
