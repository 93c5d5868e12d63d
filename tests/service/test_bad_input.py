import socket

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from service import limits
from tests.support.servers import Server, ok, refusal

POISONS = [
    "NaN", "1e999", "-Infinity", "1.5", "null", '""', '"\\u0000"', '"\\ud800"', "9" * 5000,
    '"' + "x" * 257 + '"', "[" * 100_000 + "]" * 100_000, '{"a":' * 1000 + "1" + "}" * 1000,
]  # fmt: skip
BODIES = [
    ("POST", "/recommend", '{"deployment": "NAME", "user": POISON}'),
    ("POST", "/recommend", '{"deployment": POISON, "user": "u"}'),
    ("POST", "/recommend", '{"deployment": "NAME", "user": "u", POISON: 1}'),
    ("POST", "/next/batch", '{"deployment": "NAME", "count": POISON}'),
    ("POST", "/feedback", '{"deployment": "NAME", "user": "u", "arm": "a", "reward": POISON}'),
    ("POST", "/feedback", '{"decision_id": POISON, "reward": 1}'),
    ("POST", "/deployments", '{"name": "poisoned", "arms": [POISON], "users": ["u"]}'),
    ("PATCH", "/deployments/NAME", '{"holdout": POISON}'),
    ("PATCH", "/deployments/NAME/users", '{"edges": [["u", "v", POISON]]}'),
    ("PUT", "/deployments/NAME/graph", '{"features": {POISON: [1]}}'),
    ("POST", "/deployments/NAME/import", '{"counts": [["u", "a", POISON, 0]]}'),
]


def test_poisoned_values_get_a_4xx_and_change_nothing(server):
    shop = server.create(unknown_users="add")
    before = shop.export("deployment")
    for method, path, body in BODIES:
        for poison in POISONS:
            content = body.replace("NAME", shop.name).replace("POISON", poison)
            response = server.http.request(method, path.replace("NAME", shop.name), content=content)
            assert refusal(response)[0] in (404, 422), content[:200]
            assert len(response.content) < 1000
    assert shop.export("deployment") == before


@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("/recommend?context.a=1&context.a=2", (422, "invalid_request")),
        ("/recommend?user=%00", (422, "invalid_request")),
        ("/recommend?user=%ED%A0%80", (422, "invalid_request")),
        ("/recommend?user=a&user=b", (422, "invalid_request")),
        ("/deployments/%00", (404, "unknown_deployment")),
        ("/deployments/%FF/stats", (404, "unknown_deployment")),
        ("/nowhere", (404, "unknown_route")),
    ],
)
def test_a_bad_url_is_refused(server, path, expected):
    assert refusal(server.http.get(path)) == expected


def test_an_error_names_the_field(sqlite_server):
    response = sqlite_server.http.post("/recommend", json={"user": "u", "exlude": ["a"]})
    assert response.json()["detail"].startswith("exlude: there is no such field")


def test_a_post_takes_only_the_deployment_from_its_query(sqlite_server):
    shop = sqlite_server.create()
    assert ok(shop.http.post(f"/next?deployment={shop.name}"))["deployment"] == shop.name
    for query in ("exclude=a", "deployment=another"):
        assert refusal(shop.post(f"/next?{query}")) == (422, "invalid_request")


def test_what_is_past_a_limit_is_refused(sqlite_server):
    shop = sqlite_server.create()
    too_many = ["u"] * (limits.BATCH + 1)
    assert refusal(shop.post("/recommend/batch", users=too_many)) == (422, "limit_exceeded")
    assert refusal(shop.post("/next/batch", count=limits.BATCH + 1))[0] == 422
    wide = {"name": "wide", "arms": list(range(8000)), "users": list(range(8000))}
    assert refusal(shop.http.post("/deployments", json=wide)) == (422, "limit_exceeded")
    assert refusal(shop.patch("/arms", add=list(range(limits.ARMS)))) == (422, "limit_exceeded")
    unannounced = (b" " * 2**20 for _ in range(limits.BODY_BYTES // 2**20 + 1))
    assert refusal(shop.http.post("/next", content=unannounced)) == (413, "body_too_large")


def test_a_body_that_is_too_large_is_refused_before_it_is_sent(sqlite_server):
    with socket.create_connection(("127.0.0.1", sqlite_server.port), timeout=30) as connection:
        head = f"POST /deployments HTTP/1.1\r\nHost: localhost\r\nContent-Length: {2**40}\r\n\r\n"
        connection.sendall(head.encode())
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


schemathesis.serializer.alias("application/x-ndjson", "text/plain")
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]


def test_generated_requests_get_answers_within_the_schema(database):
    with Server(database) as server:
        document = ok(server.http.get("/openapi.json"))
        # Schemathesis 4.32 cannot check a tuple in an answer, so its entries may be in any order.
        edge = document["components"]["schemas"]["StoredGraph"]["properties"]["edges"]["items"]
        edge["items"] = {"anyOf": edge.pop("prefixItems")}
        schema = schemathesis.openapi.from_dict(document)
        answered = set()
        for operation in (result.ok() for result in schema.get_all_operations()):
            server.http.delete("/deployments/default")
            server.create(
                name="default", strategy="imed-pooled", unknown_users="anonymous", holdout=0.2
            ).decide(["u", "v"] * 5)
            if 200 in fuzz(server, operation):
                answered.add(operation.label)
        assert {"GET /recommend", "POST /next", "PATCH /deployments/{name}/users"} <= answered


def fuzz(server, operation):
    statuses = set()
    cases = [operation.as_strategy(generation_mode=mode) for mode in schemathesis.GenerationMode]

    @settings(
        max_examples=12, derandomize=True, deadline=None, database=None, phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )  # fmt: skip
    @given(st.one_of(cases if operation.body or operation.query else cases[:1]), st.integers(0, 3))
    def run(case, elsewhere):
        if elsewhere < 3:  # most go to a deployment that exists, or little would be reached
            for part in (case.path_parameters, case.query, case.body):
                for field in {"name", "deployment"} & set(part if isinstance(part, dict) else ()):
                    if operation.label != "POST /deployments":
                        part[field] = "default"
        statuses.add(case.call_and_validate(base_url=server.url, checks=CHECKS).status_code)

    run()
    return statuses
