"""Every page, empty and with 2,000 long-named arms: it fits, and axe-core finds nothing serious.

With GRAPHBANDIT_SCREENSHOTS set to a folder, this also saves a picture of each.
"""

import os
import random

import pytest
from playwright.sync_api import expect

from tests.support.servers import ROOT, Server, ok, reward_of

AXE = ROOT / "clients" / "js" / "node_modules" / "axe-core" / "axe.min.js"
FAULTS = """async () => (await axe.run()).violations
    .filter((each) => ["serious", "critical"].includes(each.impact))
    .map((each) => `${each.id}: ${each.nodes[0].html.slice(0, 90)}`).join(" ")"""
LONG = "https://shop.example/" + "a_very_long_name_" * 12


@pytest.fixture(scope="module")
def service(new_database):
    with Server(new_database("sqlite"), admin_key="key") as server:
        yield server


def check(page, label):
    page.evaluate(AXE.read_text())
    for width, scheme in ((1280, "light"), (360, "dark"), (1280, "dark"), (360, "light")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=scheme)
        if folder := os.environ.get("GRAPHBANDIT_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{label}-{width}-{scheme}.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") == width, label
        if (width, scheme) in ((1280, "light"), (360, "dark")):
            assert page.evaluate(FAULTS) == "", label


def crowded(service):
    chance = random.Random(0)
    arms, users = [f"{LONG}{n}" for n in range(2_000)], [f"{n}{LONG}" for n in range(4)]
    graph = {"edges": [[users[0], other, 0.01] for other in users[1:]]}
    fields = {"strategy": "imed-pooled", "control_arm": arms[1], "control_share": 0.1}
    shop = service.create(name="W" * 128, arms=arms, users=users, graph=graph, **fields)
    shop.add_counts([[users[0], arms[0], 900, 800], [users[1], arms[0], 900, 90]])
    for _ in range(6):
        made = shop.decide(users * 50, arms=arms[:12])
        items = [
            reward_of(it, int(chance.random() < 0.1 + it["arm"].endswith("3") / 3)) for it in made
        ]
        ok(shop.post("/feedback/batch", items=items))
    ok(shop.patch("/arms", details={arms[0]: {"attributes": {"topic": LONG}}}))
    return shop


@pytest.mark.parametrize("state", ["empty", "crowded"])
def test_every_page_fits_and_is_accessible(page, service, state):
    page.goto(service.url)
    if state == "empty":
        check(page, "sign-in")
    page.get_by_label("Admin key").fill("key")
    page.keyboard.press("Enter")
    expect(page.locator("h1")).to_have_text("Deployments")
    if state == "empty":
        check(page, "none")
        page.goto(service.url + "/dashboard/new")
        page.get_by_label("Or start from a log").set_input_files(
            {
                "name": "log.csv",
                "mimeType": "text/csv",
                "buffer": f"arm,reward,note\n{LONG},1,{LONG}\nb,0,\n".encode(),
            }
        )
        expect(page.locator("#preview")).to_contain_text("Read 2 showings")
        check(page, "new")
    shop = service.create() if state == "empty" else crowded(service)
    page.goto(service.url)
    check(page, f"{state}-list")
    page.goto(f"{service.url}/dashboard{shop.path}")
    check(page, f"{state}-overview")
    steps = [
        ("user", page.locator(".heat tbody a").first),
        ("", page.locator(".trail a").last),
        *(
            (tab.lower(), page.get_by_role("link", name=tab, exact=True))
            for tab in ("Settings", "Connect", "Arms")
        ),
        ("confirm", page.get_by_role("button", name="Retire").first),
        ("", page.get_by_role("link", name="Cancel")),
        ("arm", page.get_by_role("link", name="Edit").first),
    ]
    for label, target in steps:
        with page.expect_navigation():
            target.click()
        if label:
            check(page, f"{state}-{label}")
