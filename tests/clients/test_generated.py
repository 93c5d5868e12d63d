"""A client that openapi-python-client generates from /openapi.json."""

import importlib
import json

import pytest

from tests.clients.test_javascript import run


def test_a_generated_client_changes_only_what_it_is_told_to(sqlite_server, tmp_path, monkeypatch):
    pytest.importorskip("openapi_python_client", reason="`make test` installs it")
    (tmp_path / "openapi.json").write_bytes(sqlite_server.http.get("/openapi.json").content)
    as_bytes = {"application/x-ndjson": "application/octet-stream"}
    config = {"post_hooks": [], "content_type_overrides": as_bytes}
    (tmp_path / "config.json").write_text(json.dumps(config))
    options = ("--path=openapi.json", "--config=config.json", "--meta=none", "--output-path=made")
    run("openapi-python-client", "generate", *options, "--fail-on-warning", cwd=tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    models = importlib.import_module("made.models")
    client = importlib.import_module("made").Client(
        sqlite_server.url, httpx_args={"trust_env": False}
    )

    def call(operation, *path, **request):
        return importlib.import_module(f"made.api.{operation}").sync(
            *path, client=client, **request
        )

    new = models.NewDeployment(name="generated", arms=["a", "b"], holdout=0.25)
    call("deployments.create_deployment_deployments_post", body=new)
    change = models.SettingChanges(sticky_seconds=60)
    changed = call("deployments.change_settings_deployments_name_patch", "generated", body=change)
    assert (changed.strategy, changed.holdout, changed.sticky_seconds) == ("imed-pooled", 0.25, 60)
    for reward in (1, True):
        decision = call("decide.recommend_recommend_get", deployment="generated")
        feedback = models.Feedback(decision_id=decision.decision_id, reward=reward)
        assert call("reward.feedback_feedback_post", body=feedback).status == "recorded"
