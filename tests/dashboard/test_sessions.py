import time

import httpx
import pytest
from playwright.sync_api import expect

from service import dashboard
from service.dashboard import sessions
from service.store.keys import digest_of
from tests.support.servers import Server, command_json

KEY = "an-admin-key-with-spaces & signs=+"
PAGE = "/dashboard/deployments/shop/user?user=u"
FORMS = [
    route.path.replace("{name}", "shop")
    for module in dashboard.ROUTERS
    for route in module.router.routes
    if "POST" in route.methods
]


@pytest.fixture(scope="module")
def locked(new_database):
    with Server(new_database("sqlite"), admin_key=KEY) as server:
        server.create(name="shop")
        yield server


def send(server, method, path, token=None, headers=None, **form):
    headers = (headers or {}) | ({"Cookie": f"{sessions.COOKIE}={token}"} if token else {})
    return httpx.request(method, server.url + path, headers=headers, data=form, trust_env=False)


def sign_in(server, key=KEY, **more):
    return send(server, "POST", "/dashboard/sign-in", key=key, **more)


def token_for(server, key=KEY):
    return sign_in(server, key).cookies[sessions.COOKIE]


def signed(key, seconds):
    session = f"{int(time.time()) + seconds}.{'0' * 16}"
    return f"{session}.{sessions._signature(digest_of(key), session)}"


def test_a_cookie_is_refused_by_every_replica_after_signing_out(locked):
    token, other = token_for(locked), token_for(locked)
    with Server(locked.database, admin_key=KEY) as replica:
        send(locked, "POST", "/dashboard/sign-out", token)
        assert [send(replica, "GET", "/", it).status_code for it in (token, other)] == [401, 200]


def test_signing_in_and_out_by_keyboard(page, locked):
    assert page.goto(locked.url + PAGE).status == 401
    for key, outcome in (("wrong", "unknown or revoked"), (KEY, "No arm leads yet")):
        expect(page.get_by_label("Admin key")).to_be_focused()
        page.keyboard.type(key)
        page.keyboard.press("Enter")
        expect(page.locator("main")).to_contain_text(outcome)
    assert page.url == locked.url + PAGE
    [cookie] = page.context.cookies()
    assert (cookie["httpOnly"], cookie["sameSite"], cookie["secure"]) == (True, "Strict", False)
    assert "admin-key" not in cookie["value"] + locked.log()

    page.get_by_role("button", name="Sign out").press("Enter")
    expect(page.get_by_label("Admin key")).to_be_visible()
    assert page.goto(locked.url + PAGE).status == 401


def test_only_the_dashboard_takes_the_cookie_and_it_takes_a_bearer_key_too(locked):
    token = token_for(locked)
    assert send(locked, "GET", "/", token).status_code == 200
    assert send(locked, "GET", "/deployments", token).status_code == 401
    assert send(locked, "GET", "/", headers={"Authorization": f"Bearer {token}"}).status_code == 401
    assert locked.http.get("/").status_code == 200


def test_a_session_holds_on_another_replica_until_its_key_is_revoked(locked):
    made = command_json("keys", "create", "--role", "admin", database=locked.database)
    token = token_for(locked, made["key"])
    with Server(locked.database, admin_key="another") as replica:
        assert send(replica, "GET", "/", token).status_code == 200
        command_json("keys", "revoke", made["id"], database=locked.database)
        assert send(replica, "GET", "/", token).status_code == 401


def test_a_key_of_a_lower_role_is_forbidden(locked):
    role = ("--role", "server", "--deployment", "shop")
    key = command_json("keys", "create", *role, database=locked.database)["key"]
    bearer = {"Authorization": f"Bearer {key}"}
    for response in (sign_in(locked, key), send(locked, "GET", "/", headers=bearer)):
        assert response.status_code == 403
        assert "a server key may not" in response.text
        assert not response.cookies
    own = signed(key, 60)
    assert send(locked, "GET", "/", own).status_code == 401


def test_an_expired_or_altered_cookie_is_refused(locked):
    expiry, signature = token_for(locked).split(".", 1)
    expired = signed(KEY, -1)
    for token in (expired, f"{int(expiry) + 1}.{signature}", "1.", "9" * 5000 + f".{signature}"):
        assert send(locked, "GET", "/", token).status_code == 401


def test_the_cookie_is_secure_on_https(locked):
    for headers in ({"X-Forwarded-Proto": "https"}, {"Origin": locked.url.replace(":", "s:", 1)}):
        assert "; Secure" in sign_in(locked, headers=headers).headers["set-cookie"]


@pytest.mark.parametrize("path", FORMS)
@pytest.mark.parametrize(
    "headers",
    [{"Origin": "https://other.example"}, {"Origin": "null"}, {"Sec-Fetch-Site": "same-site"}],
)
def test_a_form_from_another_origin_is_refused(locked, path, headers):
    response = send(locked, "POST", path, token_for(locked), headers, key=KEY)
    assert response.status_code == 403
    assert "set-cookie" not in response.headers


@pytest.mark.parametrize(
    "wanted", ["https://other.example", "//other.example", "/\\other.example", "/next", "/?a\nb"]
)
def test_signing_in_leads_to_the_dashboard_only(locked, wanted):
    assert sign_in(locked, next=wanted).headers["location"] == "../"
