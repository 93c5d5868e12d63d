import json
import sqlite3

import httpx
import pytest

from service.app import create_app
from service.settings import Settings
from tests.support.servers import Server, command_json, ok, refusal, run_command, wait_until

ADMIN_KEY = "an-admin-key-from-the-environment"
SHOP = "https://shop.example"
ROLES = ["anyone", "browser", "server", "admin"]

# The least role that may use each route. A route that is not listed fails the walk.
RULES = {
    "anyone": """
        GET /health/live, GET /health/ready, GET /docs, GET /docs/{asset}, GET /openapi.json,
        GET /graphbandit.js, HEAD /health/live, HEAD /health/ready,
        POST /dashboard/sign-in, POST /dashboard/sign-out, GET /dashboard/static/{asset}""",
    "browser": """
        GET /recommend, POST /recommend, POST /rank, POST /feedback,
        POST /ofrep/v1/evaluate/flags/{name:path}""",
    "server": """
        GET /next, POST /next, POST /next/batch, POST /recommend/batch, POST /feedback/batch""",
    "admin": """
        GET /metrics, GET /deployments, POST /deployments, POST /restore,
        GET /deployments/{name}, PATCH /deployments/{name}, DELETE /deployments/{name},
        GET /deployments/{name}/stats, GET /deployments/{name}/explain,
        POST /deployments/{name}/explain, GET /deployments/{name}/attributes,
        GET /deployments/{name}/graph, PUT /deployments/{name}/graph,
        PATCH /deployments/{name}/arms, PATCH /deployments/{name}/users,
        DELETE /deployments/{name}/visitors/{visitor:path},
        POST /deployments/{name}/import, GET /deployments/{name}/export,
        POST /deployments/{name}/replay, GET /deployments/{name}/lift,
        GET /deployments/{name}/series, GET /deployments/{name}/diagnostics,
        GET /, GET /dashboard/deployments/{name}, GET /dashboard/deployments/{name}/user,
        GET /deployments/{name}/arms, GET /dashboard/new, POST /dashboard/new,
        POST /dashboard/upload,
        GET /dashboard/deployments/{name}/arms, POST /dashboard/deployments/{name}/arms,
        GET /dashboard/deployments/{name}/arm, POST /dashboard/deployments/{name}/arm,
        GET /dashboard/deployments/{name}/connect, POST /dashboard/deployments/{name}/connect,
        GET /dashboard/deployments/{name}/settings, POST /dashboard/deployments/{name}/settings,
        POST /dashboard/deployments/{name}/delete,
        POST /dashboard/demo, GET /dashboard{rest:path}""",
}
LEAST_ROLE = {
    tuple(route.split()): role for role, routes in RULES.items() for route in routes.split(",")
}


@pytest.fixture(scope="module")
def locked(new_database):
    with Server(new_database("sqlite"), admin_key=ADMIN_KEY, cors_origins=SHOP) as server:
        server.create(name="shop", unknown_users="add")
        server.create(name="other")
        yield server


def new_key(server, role, deployment=None):
    scope = ["--deployment", deployment] if deployment else []
    return command_json("keys", "create", "--role", role, *scope, database=server.database)


@pytest.fixture(scope="module")
def keys(locked):
    made = {role: new_key(locked, role, "shop")["key"] for role in ("browser", "server")}
    return made | {
        "admin": new_key(locked, "admin")["key"],
        "other's browser": new_key(locked, "browser", "other")["key"],
        "other's server": new_key(locked, "server", "other")["key"],
    }


def call(server, key, method, path, **options):
    headers = {"Authorization": f"Bearer {key}"} if key else {}
    headers |= options.pop("headers", {})
    return server.http.send(httpx.Request(method, server.url + path, headers=headers, **options))


def attempt(server, key, method, path):
    """A request that is in order, as far as any key is checked."""
    decision = ok(server.http.get("/recommend?deployment=shop&user=u"))
    reward = {"decision_id": decision["decision_id"], "reward": 1}
    body = {
        "/recommend": {"user": "u"},
        "/recommend/batch": {"users": ["u"]},
        "/rank": {"user": "u", "count": 2},
        "/next/batch": {"count": 1},
        "/feedback": reward,
        "/ofrep/v1/evaluate/flags/{name:path}": {"context": {"user": "u"}},
        "/feedback/batch": {"items": [reward]},
    }.get(path, {})
    query = {"deployment": "shop"} | ({"user": "u"} if method == "GET" else {})
    name = "absent" if method == "DELETE" else "shop"
    path = path.replace("{name:path}", name)
    path = path.replace("{name}", name).replace("{asset}", "start.js").replace("{rest:path}", "/x")
    response = call(server, key, method, path, params=query, json=body if method != "GET" else None)
    if path == "/feedback/batch" and response.is_success:
        return 403 if response.json()["results"][0].get("code") == "wrong_deployment" else 200
    return response.status_code


def test_every_route_with_every_key(locked, keys):
    app = create_app(Settings(database=locked.database))
    routes = {(method, route.path) for route in app.routes for method in route.methods}
    assert routes == LEAST_ROLE.keys()
    for (method, path), least in LEAST_ROLE.items():
        for holder, key in {"nobody": None, "stranger": "gb_admin_0000", **keys}.items():
            status = attempt(locked, key, method, path)
            case = f"{method} {path} by {holder}: {status}"
            if least == "anyone" or (holder in ROLES and ROLES.index(holder) >= ROLES.index(least)):
                assert status == 200 if least in ("browser", "server") else status < 500, case
                assert status not in (401, 403), case
            else:
                assert status == (403 if holder in keys else 401), case


def test_a_browser_key_creates_nothing_and_lists_nothing(locked, keys):
    stranger = ok(call(locked, keys["browser"], "GET", "/recommend?deployment=shop&user=new"))
    assert stranger["user"] == "new"
    assert "new" not in ok(locked.http.get("/deployments/shop"))["users"]
    response = call(locked, keys["other's browser"], "GET", "/recommend?deployment=other&user=new")
    assert refusal(response) == (404, "unknown_user")
    assert "'u'" not in response.text
    pull = {"deployment": "shop", "user": "u", "arm": "a", "reward": 1}
    assert refusal(call(locked, keys["browser"], "POST", "/feedback", json=pull))[0] == 403
    ok(call(locked, keys["server"], "GET", "/recommend?deployment=shop&user=new"))


def test_a_browser_key_rewards_by_visitor_but_sends_no_value(locked, keys):
    def send(role, **fields):
        body = {"deployment": "shop", "visitor": "public", "reward": 1, "event_id": "order 1"}
        return call(locked, keys[role], "POST", "/feedback", json=body | fields)

    ok(call(locked, keys["browser"], "GET", "/recommend?deployment=shop&user=u&visitor=public"))
    assert refusal(send("browser", value=5)) == (403, "forbidden")
    assert ok(send("browser")) == ok(send("server", value=5)) == {"status": "recorded"}


def test_a_browser_cannot_read_a_servers_decision_by_its_idempotency_key(locked, keys):
    path, same = "/recommend?deployment=shop&user=u", {"Idempotency-Key": "1"}
    answers = [ok(call(locked, keys[role], "GET", path, headers=same)) for role in ROLES[1:3]]
    assert answers[0]["decision_id"] != answers[1]["decision_id"]


def test_a_beacon_carries_its_browser_key_in_the_url(locked, keys):
    decision = ok(locked.http.get("/recommend?deployment=shop&user=u"))
    beacon = {
        "content": json.dumps({"decision_id": decision["decision_id"], "reward": 1}),
        "headers": {"Content-Type": "text/plain;charset=UTF-8", "Origin": SHOP},
    }
    assert (
        call(locked, None, "POST", f"/feedback?key={keys['server']}", **beacon).status_code == 401
    )
    response = call(locked, None, "POST", f"/feedback?key={keys['browser']}", **beacon)
    assert ok(response) == {"status": "recorded"}
    assert response.headers["access-control-allow-origin"] == SHOP
    assert not any(key in locked.log() for key in (ADMIN_KEY, *keys.values()))


def test_only_listed_origins_pass_a_preflight(locked):
    for origin, allowed in ((SHOP, SHOP), ("https://evil.example", None)):
        headers = {
            "Origin": origin,
            "Access-Control-Request-Method": "POST",
            "Access-Control-Request-Headers": "authorization,content-type",
        }
        response = call(locked, None, "OPTIONS", "/recommend", headers=headers)
        assert response.headers.get("access-control-allow-origin") == allowed


def test_a_key_is_stored_hashed_and_can_be_revoked(locked):
    made = new_key(locked, "admin")
    ok(call(locked, made["key"], "GET", "/deployments"))
    with sqlite3.connect(locked.database.removeprefix("sqlite:///")) as connection:
        stored = "\n".join(connection.iterdump())
    assert made["id"] in stored
    assert made["key"][-40:] not in stored
    command_json("keys", "revoke", made["id"], database=locked.database)
    wait_until(lambda: call(locked, made["key"], "GET", "/deployments").status_code == 401)
    listed = command_json("keys", "list", database=locked.database)["keys"]
    assert [key["revoked"] for key in listed if key["id"] == made["id"]] == [True]


def test_the_first_key_closes_the_service_and_browser_keys_are_rate_limited(new_database):
    with Server(new_database("sqlite"), browser_rate=0.01) as server:
        server.create(name="default")
        made = new_key(server, "browser", "default")
        wait_until(lambda: server.http.get("/deployments").status_code == 401)
        ok(call(server, made["key"], "GET", "/recommend?user=u"))
        response = call(server, made["key"], "GET", "/recommend?user=u")
        assert refusal(response) == (429, "rate_limited")
        assert "retry-after" in response.headers
        command_json("keys", "revoke", made["id"], database=server.database)
        wait_until(lambda: call(server, made["key"], "GET", "/recommend").status_code == 401)
        assert server.http.get("/deployments").status_code == 401


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Host": "evil.example"}, "foreign_host"),
        ({"Host": "127.0.0.1.evil.example:80"}, "foreign_host"),
        ({"Origin": "https://evil.example"}, "foreign_origin"),
        ({"Origin": "http://127.0.0.1:1"}, "foreign_origin"),
        ({"Origin": "null"}, "foreign_origin"),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "image"}, "foreign_origin"),
        ({"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}, "foreign_origin"),
    ],
)
def test_with_no_key_a_web_page_cannot_drive_the_service(sqlite_server, headers, code):
    shop = sqlite_server.create()
    path = f"/recommend?deployment={shop.name}&user=u"
    assert refusal(shop.http.get(path, headers=headers)) == (403, code)
    assert shop.stats("decisions") == (0,)
    ok(shop.http.get(path, headers={"Origin": sqlite_server.url}))


def test_with_no_key_the_service_binds_to_loopback_only(new_database):
    # An address reserved for documentation: were the guard to fail, binding would too.
    done = run_command("serve", "--host", "192.0.2.1", database=new_database("sqlite"))
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "GRAPHBANDIT_ADMIN_KEY" in done.stderr
