"""Running a deployment from the dashboard, with no terminal."""

import functools
import http.server
import threading
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.support.servers import ROOT, Deployment, Server, ok, wait_until

LOG = ROOT / "examples" / "campaign.csv"


@contextmanager
def own_site(folder):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{site.server_port}"
        site.shutdown()


def press(page, name):
    page.get_by_role("button", name=name).first.click()


def test_from_a_log_to_a_snippet_that_runs_and_a_retired_arm(page, new_database, tmp_path):
    with Server(new_database("sqlite")) as server, own_site(tmp_path) as site:
        page.goto(server.url)
        page.get_by_role("link", name="New deployment").click()
        page.get_by_label("Name").fill("banners")
        page.get_by_label("Or start from a log").set_input_files(LOG)
        expect(page.locator("#preview")).to_contain_text("Choose the columns")
        for label, column in (("Arm", "banner"), ("Reward", "click"), ("Segment", "country")):
            page.get_by_label(label, exact=True).select_option(column)
        page.get_by_role("checkbox", name="device").check()
        expect(page.locator("#preview")).to_contain_text("Read 6,000 showings")
        page.get_by_label("Segment", exact=True).select_option("")
        page.get_by_role("checkbox", name="country").check()
        expect(page.locator("#preview .good")).not_to_contain_text("segment")
        expect(page.locator("#preview input[name=columns]:checked")).to_have_count(2)
        expect(page.locator("#preview")).to_contain_text("Read 6,000 showings")
        press(page, "Create deployment")

        page.get_by_label("Your site's address").fill(site + "/index.html")
        press(page, "Make key")
        admin_key = page.locator("#admin-key code").inner_text()
        page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        page.locator("#page-snippet").get_by_role("button", name="Copy").click()
        snippet = page.evaluate("navigator.clipboard.readText()")
        assert server.http.get("/deployments").status_code == 401
        server.http.headers["Authorization"] = f"Bearer {admin_key}"
        shop = Deployment(server, "banners")
        _, pulls, successes, _ = shop.stats()
        assert pulls == 6_000

        patient = snippet.replace("fallback:", "deadlineMs: 60000, fallback:")
        (tmp_path / "index.html").write_text(f"<!doctype html>{patient}")
        visitor = page.context.new_page()
        visitor.goto(site)
        visitor.locator("#offer").click()
        shown = visitor.locator("#offer").inner_text()
        wait_until(lambda: shop.stats() == (1, pulls + 1, successes + 1, 0))

        page.get_by_role("link", name="Arms").click()
        press(page, f"Retire {shown}")
        assert shop.get()["retired_arms"] == []
        press(page, "Yes, retire it")
        expect(page.get_by_role("status")).to_contain_text("Retired")
        assert shop.get()["retired_arms"] == [shown]


def test_a_list_of_arms_their_details_the_settings_and_the_end(page, sqlite_server):
    page.goto(sqlite_server.url + "/dashboard/new")
    page.get_by_label("Arms").fill("red\nblue, dark\nred")
    page.get_by_label("Name").fill("by hand")
    press(page, "Create deployment")
    expect(page.get_by_role("alert")).to_contain_text("'red' is listed twice")
    page.get_by_label("Arms").fill("red\nblue, dark")
    press(page, "Create deployment")
    shop = Deployment(sqlite_server, "by hand")

    page.get_by_role("link", name="Arms").click()
    page.get_by_label("Add arms").fill("green, pink")
    press(page, "Add")
    page.get_by_role("link", name="Edit green").click()
    for text, outcome in (("{topic}", "this is not JSON"), ('{"topic": "sport"}', "Saved")):
        page.get_by_label("Attributes").fill(text)
        press(page, "Save details")
        expect(page.locator("main")).to_contain_text(outcome)
    for name in ("Retire pink", "Yes", "Purge pink", "Yes", "Retire red", "Yes", "Bring back red"):
        press(page, name)
    expect(page.get_by_role("status")).to_contain_text("Added")
    assert shop.get()["arms"] == ["red", "blue, dark", "green"]
    assert shop.get()["details"] == {"green": {"attributes": {"topic": "sport"}}}

    page.get_by_role("link", name="Settings").click()
    ok(shop.patch(sticky_seconds=90))  # by somebody else, while the page is open
    page.get_by_label("Control arm").fill("red")
    page.get_by_label("Control share").fill("12.5")
    press(page, "Save settings")
    expect(page.get_by_role("status")).to_have_text("Saved.")
    settings = [
        shop.get()[it] for it in ("control_arm", "control_share", "holdout", "sticky_seconds")
    ]
    assert settings == ["red", 0.125, 0.05, 90]

    press(page, "Delete")
    page.get_by_role("link", name="Cancel").click()
    press(page, "Delete")
    assert shop.get()
    press(page, "Yes, delete it")
    expect(page.get_by_role("status")).to_have_text("Deleted.")
    assert shop.http.get(shop.path).status_code == 404


def test_a_revoked_key_stops_working_and_takes_its_origin_along(new_database):
    with Server(new_database("sqlite"), admin_key="key") as server:
        path, origin = f"/dashboard{server.create().path}/connect", "https://shop.example"

        def is_allowed():
            response = server.http.get("/health/live", headers={"Origin": origin})
            return "access-control-allow-origin" in response.headers

        assert server.http.post(path, data={"role": "browser", "site": "shop"}).status_code == 422
        made = server.http.post(
            path, data={"role": "browser", "site": "HTTPS://Shop.example:443/a"}
        )
        assert "admin key" not in made.text
        key_id = made.text.partition('name="revoke" value="')[2][:8]
        server.http.post(path, data={"revoke": key_id})
        assert is_allowed()
        server.http.post(path, data={"revoke": key_id, "confirmed": "yes"})
        assert not is_allowed()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "the file is empty"),
        (b"arm,reward\na,1\nb,<i>", "line 3"),
        (b"\x89PNG\0\0", "log.csv"),
    ],
)
def test_a_log_that_cannot_be_read_is_explained_and_creates_nothing(sqlite_server, content, words):
    query = {"file": "../../log.csv", "name": "never", "create": "yes"}
    response = sqlite_server.http.post("/dashboard/upload", params=query, content=content)
    assert words in response.text.partition('role="alert"')[2]
    assert "<i>" not in response.text
    assert sqlite_server.http.get("/deployments/never").status_code == 404
