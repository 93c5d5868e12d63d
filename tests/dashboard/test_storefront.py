import shutil
import socket
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from playwright.sync_api import expect

from tests.support.servers import ROOT, Server, command_json, free_port, wait_until

SOURCE = (ROOT / "examples/storefront/index.html").read_text()
TITLES = {"coffee": "House coffee", "tea": "Mountain tea", "cocoa": "Drinking cocoa"}


class Shop:
    """Serves the example on an origin of its own."""

    def __init__(self, folder):
        self.file = folder / "index.html"
        shutil.copy(ROOT / "examples/storefront/graphbandit.js", folder)
        handler = partial(SimpleHTTPRequestHandler, directory=folder)
        self.server = ThreadingHTTPServer(("127.0.0.1", 0), handler)
        self.url = f"http://127.0.0.1:{self.server.server_port}"

    def open(self, page, service, key="", patient=True):
        text = SOURCE.replace("http://127.0.0.1:8000", service)
        self.file.write_text(text.replace("SECONDS = 800", "SECONDS = 60000") if patient else text)
        page.goto(f"{self.url}/?key={key}")


@pytest.fixture(scope="module")
def shop(browser, tmp_path_factory):
    running = Shop(tmp_path_factory.mktemp("shop"))
    threading.Thread(target=running.server.serve_forever, daemon=True).start()
    with running.server:
        yield running
        running.server.shutdown()


@pytest.fixture(scope="module")
def service(shop, new_database):
    with Server(new_database("sqlite"), admin_key="the-admin-key", cors_origins=shop.url) as server:
        yield server


def test_a_click_arrives_as_a_reward(page, shop, service):
    store = service.create(
        name="storefront", arms=list(TITLES), users=["new", "returning"], feedback="clicks"
    )
    role = ("--role", "browser", "--deployment", "storefront")
    key = command_json("keys", "create", *role, database=service.database)["key"]
    shop.open(page, service.url, key)
    expect(page.get_by_role("status")).to_contain_text("Chosen by graphbandit")
    [((user, arm), counts)] = store.counts().items()
    assert (user, counts) == ("new", (1, 0, 0))
    expect(page.locator("h2")).to_have_text(TITLES[arm])

    page.get_by_role("button", name="Add to basket").click()
    wait_until(lambda: store.counts() == {("new", arm): (1, 1, 0)})

    page.get_by_label("Visit as").select_option("returning")
    expect(page.get_by_role("button", name="Add to basket")).to_be_visible()
    assert {user for user, _ in store.counts()} == {"new", "returning"}


def expect_the_default(page, cause):
    expect(page.get_by_role("status")).to_contain_text("The default item")
    expect(page.get_by_role("status")).to_contain_text(cause)
    expect(page.locator("h2")).to_have_text("House coffee")
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.get_by_role("button", name="Add to basket").click()
    expect(page.get_by_role("button")).to_have_text("In your basket")
    assert not requests


def test_the_default_item_when_the_service_is_away(page, shop):
    shop.open(page, f"http://127.0.0.1:{free_port()}")
    expect_the_default(page, "Failed to fetch")


def test_the_default_item_when_the_service_is_slow(page, shop):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        shop.open(page, f"http://127.0.0.1:{silent.getsockname()[1]}", patient=False)
        expect_the_default(page, "no answer within the deadline")


def test_the_default_item_when_the_service_refuses(page, shop, service):
    shop.open(page, service.url, "a-wrong-key")
    expect_the_default(page, "unknown or revoked")
