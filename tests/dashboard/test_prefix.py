"""The dashboard and the API reference behind a proxy that serves them under a path."""

from contextlib import contextmanager

from playwright.sync_api import expect

from tests.support.daemons import daemon, installed, open_folder
from tests.support.servers import Server, free_port

PREFIX = "/tools/bandit"


@contextmanager
def proxy(target):
    port = free_port()
    paths = "".join(
        f"{it}_temp_path {it};" for it in ("client_body", "proxy", "fastcgi", "scgi", "uwsgi")
    )
    with open_folder() as folder:
        (folder / "nginx.conf").write_text(
            f"daemon off; pid nginx.pid; events {{}} http {{ access_log off; {paths} server {{"
            f"listen 127.0.0.1:{port}; location / {{ return 404; }}"
            f"location {PREFIX}/ {{ proxy_pass {target}/; proxy_set_header Host $http_host;"
            f"proxy_set_header X-Forwarded-Prefix {PREFIX}; }} }} }}"
        )
        command = [installed("nginx"), "-p", folder, "-e", "stderr", "-c", "nginx.conf"]
        with daemon(command, port, folder / "log"):
            yield f"http://127.0.0.1:{port}{PREFIX}"


def test_every_link_and_request_stays_under_the_prefix(page, new_database):
    with Server(new_database("sqlite"), admin_key="key") as server, proxy(server.url) as url:
        server.create(name="shop")
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url + "/dashboard/deployments/shop/connect")
        page.get_by_label("Admin key").fill("key")
        page.keyboard.press("Enter")
        expect(page.locator("main")).to_contain_text(url)  # in the command to try
        for link in ("Settings", "Arms", "Overview", "u", "Deployments", "shop", "API reference"):
            page.get_by_role("link", name=link, exact=True).first.click()
        page.get_by_text("/health/live").click()
        page.get_by_role("button", name="Try it out").click()
        with page.expect_response(url + "/health/live"):
            page.get_by_role("button", name="Execute").click()
    assert [each for each in asked if not each.startswith((url + "/", "data:"))] == []
