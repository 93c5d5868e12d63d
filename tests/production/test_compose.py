"""The Dockerfile, docker-compose.yml and deploy/, as far as they can be run with no engine."""

import json
import re
import socket
import subprocess
import sys
import threading
import tomllib
from contextlib import contextmanager, suppress

import httpx
import pytest
from sqlalchemy import make_url

from service import limits
from service.server import FINISH_SECONDS
from service.settings import Settings
from tests.support import compose
from tests.support.servers import ROOT, Server, free_port, ok, refusal, wait_until


@pytest.mark.parametrize(
    "command",
    ["hadolint Dockerfile", "check-jsonschema --builtin-schema compose-spec docker-compose.yml"],
)
def test_the_files_pass_their_checkers(command):
    program, *arguments = command.split()
    done = subprocess.run(
        [compose.PROGRAMS / program, *arguments], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_image_is_built_from_every_package_and_nothing_else():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["setuptools"]
    needed = {name.partition(".")[0] for name in packages["packages"]}
    needed |= {*packages["package-dir"].values(), project["project"]["readme"]}
    needed |= {"pyproject.toml", "constraints.txt"}
    copies = re.findall(r"^COPY ([^-].*) \S+$", (ROOT / "Dockerfile").read_text(), re.MULTILINE)
    ignored = (ROOT / ".dockerignore").read_text().splitlines()
    assert set(" ".join(copies).split()) == needed
    assert "*" in ignored
    assert {line[1:] for line in ignored if line.startswith("!")} == needed
    assert int(compose.instructions("USER")[-1].partition(":")[0]) > 0


def test_no_env_file_is_needed_and_only_nginx_is_published():
    services = compose.read_services({})  # as in a fresh clone
    assert not any(each["required"] for it in services.values() for each in it.get("env_file", ()))
    assert [name for name in services if "ports" in services[name]] == ["nginx"]
    assert [name for name in services if "profiles" in services[name]] == ["simulator"]
    for name in compose.REPLICAS:
        address = services[name]["networks"]["default"]["ipv4_address"]
        assert services["nginx"]["extra_hosts"][name] == address
        assert int(services[name]["stop_grace_period"].removesuffix("s")) > FINISH_SECONDS


def secrets_in(folder, **variables):
    folder.mkdir(exist_ok=True)
    done = compose.make_secrets(folder, **variables)
    assert done.returncode == 0, done.stderr
    return {file.name: file.read_text() for file in folder.iterdir()}, done.stdout


def test_secrets_are_drawn_once_for_each_installation(tmp_path):
    (first, said), (other, _) = secrets_in(tmp_path / "one"), secrets_in(tmp_path / "other")
    assert secrets_in(tmp_path / "one")[0] == first
    assert len({*first.values(), *other.values()}) == 6
    for name in ("postgres_password", "graphbandit_admin_key"):
        assert re.fullmatch("[0-9a-f]{48}", first[name])
        assert first[name] not in said


def test_what_is_in_the_env_file_reaches_the_replicas(tmp_path, monkeypatch):
    variables = {"POSTGRES_PASSWORD": "a@b/c", "GRAPHBANDIT_ADMIN_KEY": "mine"}
    secrets_in(tmp_path, **variables)
    monkeypatch.setenv("GRAPHBANDIT_SECRETS_DIR", str(tmp_path))
    assert make_url(Settings.load().database).password == "a@b/c"
    assert Settings.load().admin_key.get_secret_value() == "mine"
    fixed = compose.read_services({"FORWARDED_ALLOW_IPS": "::1"})["replica-1"]["environment"]
    assert fixed == {"GRAPHBANDIT_SECRETS_DIR": "/secrets", "FORWARDED_ALLOW_IPS": "::1"}
    monkeypatch.setenv("GRAPHBANDIT_DATABASE", "postgresql://127.0.0.1/mine")
    assert Settings.load().database == "postgresql://127.0.0.1/mine"


@pytest.mark.parametrize("line", ["GRAPHBANDIT_DATABASE=sqlite:///a.db", "GRAPHBANDIT_PORT=80"])
def test_a_setting_that_cannot_work_in_compose_is_refused_by_name(tmp_path, line):
    name, value = line.split("=")
    done = compose.make_secrets(tmp_path, **{name: value})
    assert done.returncode == 1
    assert name in done.stderr


def test_the_script_writes_a_key_once_and_keeps_other_settings(tmp_path):
    (tmp_path / ".env").write_text("PUBLISH=80")
    first, said = compose.run_up_script(tmp_path)
    assert first["PUBLISH"] == "80"
    assert re.fullmatch("[0-9a-f]{48}", key := first["GRAPHBANDIT_ADMIN_KEY"])
    assert key not in said
    assert (tmp_path / ".env").stat().st_mode & 0o777 == 0o600
    assert (tmp_path / "docker-calls").read_text().startswith("compose up ")
    assert compose.run_up_script(tmp_path)[0] == first


@pytest.fixture(scope="module")
def stack(postgres):
    with compose.composed(postgres) as running:
        yield running


def test_the_simulator_plays_through_both_replicas(stack):
    done = stack.run("simulator")
    assert done.returncode == 0, done.stderr
    assert "in 60 rounds" in done.stdout
    for replica in stack.replicas:
        assert 'deployment="simulate-' in replica.http.get("/metrics").text


def test_no_request_fails_while_a_replica_is_down_and_it_is_used_again(stack):
    shop, victim = Server.create(stack), stack.replicas[0]
    assert stack.is_healthy(victim)
    victim.kill()
    assert not stack.is_healthy(victim)
    try:
        for _ in range(10):
            ok(shop.feedback(ok(stack.http.get(f"/recommend?user=u&deployment={shop.name}")), 1))
        assert shop.stats() == (10, 10, 10, 0)
    finally:
        victim.launch().wait()
    wait_until(lambda: shop.recommend() and shop.name in victim.http.get("/metrics").text)


def test_browsers_are_limited_by_their_own_address_whatever_they_claim(stack):
    shop = Server.create(stack)
    made = stack.run("replica-1", "keys", "create", "--role", "browser", "--deployment", shop.name)
    key, path = made.stdout.strip(), f"/recommend?user=u&deployment={shop.name}"
    with stack.client(key, "127.0.0.2") as one, stack.client(key, "127.0.0.3") as other:
        claims = [{"X-Forwarded-For": f"127.0.1.{number}"} for number in range(8)]
        statuses = [one.get(path, headers=claim).status_code for claim in claims]
        assert statuses[0] == 200
        assert statuses.count(429) >= 6  # each replica allows it one
        assert other.get(f"{path}&key={key}").status_code == 200
    assert key not in stack.nginx_log()


def test_large_bodies_pass_where_the_service_takes_them(stack):
    shop = Server.create(stack)
    assert len(shop.decide(["u"] * 5_000)) == 5_000
    padded = b'{"counts": [["u", "a", 5, 2]]}'.ljust(limits.BODY_BYTES + 1)
    ok(stack.http.post(shop.path + "/import", content=padded))
    assert refusal(stack.http.post("/feedback", content=padded)) == (413, "body_too_large")
    archive = stack.http.get(shop.path + "/export?what=deployment").content
    ok(stack.http.post(f"/restore?deployment={shop.name}-copy", content=iter([archive])))
    assert ok(stack.http.get(f"{shop.path}-copy/stats")) == shop.get("/stats")


@contextmanager
def dying_replica(heard):
    """Answers /health/live, and hangs up on any other request when it has read it."""

    def talk(connection):
        with connection:
            while (request := connection.recv(2**16)).startswith(b"GET /health/live"):
                connection.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
            heard.extend([request] if request else [])

    def accept():
        with suppress(OSError):
            while True:
                threading.Thread(target=talk, args=listener.accept()[:1], daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield listener.getsockname()[1]
        listener.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize("connections_kept", [0, 2])
@pytest.mark.parametrize(
    "request_line", ["GET /recommend", "GET /next", "POST /feedback", "POST /deployments/a/replay"]
)
def test_nginx_never_sends_a_request_twice_or_logs_its_query(stack, request_line, connections_kept):
    heard, port, (method, path) = [], free_port(), request_line.split()
    with (
        dying_replica(heard) as first,
        dying_replica(heard) as second,
        stack.nginx([first, second], port) as url,
        httpx.Client(base_url=url, trust_env=False, verify=False, timeout=60) as http,
    ):
        for _ in range(connections_kept):
            assert http.get("/health/live").is_success
        response = http.request(method, path + "?user=private")
        log = stack.folder / f"nginx-{port}" / "log"
        wait_until(lambda: path in log.read_text())
    assert refusal(response) == (503, "replica_unavailable")
    assert response.headers["Retry-After"]
    assert len(heard) == 1
    assert "private" not in log.read_text()
    assert json.loads(log.read_text().splitlines()[-1])["path"] == path


def test_the_image_build_runs_python_that_works():
    [script] = re.findall(
        r'^RUN \["python", "-c", "(.*)"\]', (ROOT / "Dockerfile").read_text(), re.M
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=ROOT).returncode == 0
