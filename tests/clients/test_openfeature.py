"""OpenFeature's remote evaluation, with the real provider for Python."""

import pytest
from openfeature import api
from openfeature.contrib.provider.ofrep import OFREPProvider
from openfeature.evaluation_context import EvaluationContext

from tests.support.servers import ok

FLAGS = "/ofrep/v1/evaluate/flags/"


@pytest.fixture
def flags(sqlite_server):
    api.set_provider(OFREPProvider(sqlite_server.url))
    yield api.get_client()
    api.clear_providers()


def test_a_flag_is_a_sticky_decision_that_is_rewarded_by_visitor(flags, sqlite_server):
    shop = sqlite_server.create(strategy="imed-pooled", sticky_seconds=60)
    who = EvaluationContext("v-1", {"user": "u", "country": "de", "age": 41})
    found, again = (flags.get_string_details(shop.name, "default", who) for _ in range(2))
    assert found == again
    ok(shop.post("/feedback", visitor="v-1", reward=1))
    [row] = shop.export("decisions")
    assert (found.value, found.variant, found.reason) == (row["arm"], row["arm"], "SPLIT")
    assert found.flag_metadata == {"decision_id": row["decision_id"], "reason": row["reason"]}
    assert (row["user"], row["reward"], row["context"]) == ("u", 1, {"country": "de", "age": 41})


def test_errors_reach_the_provider_in_its_own_terms(flags, sqlite_server):
    name = sqlite_server.create().name
    for flag, attributes, code, cause in (
        ("absent", {}, "FLAG_NOT_FOUND", "there is none named"),
        (name, {"user": "nobody"}, "INVALID_CONTEXT", "'nobody'"),
        (name, {"user": "u", "country": "de"}, "INVALID_CONTEXT", "imed-pooled"),
        (name, {"user": "u", "tags": ["x"]}, "INVALID_CONTEXT", "tags"),
    ):
        found = flags.get_string_details(flag, "default", EvaluationContext("v", attributes))
        assert (found.value, found.error_code) == ("default", code)
        assert cause in found.error_message


def test_a_broken_body_and_an_empty_deployment(sqlite_server):
    shop = sqlite_server.create(users=None, arms=["a"])
    assert ok(shop.http.post(FLAGS + shop.name, json={"later": 1}))["value"] == "a"
    ok(shop.patch("/arms", retire=["a"]))
    for body, code in (
        ("{", "PARSE_ERROR"),
        ('{"context": 1}', "INVALID_CONTEXT"),
        ("", "GENERAL"),
    ):
        response = shop.http.post(FLAGS + shop.name, content=body)
        assert (response.status_code, response.json()["errorCode"]) == (400, code)
        assert response.json().keys() == {"key", "errorCode", "errorDetails"}
