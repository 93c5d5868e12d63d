"""Real server processes, and the command line."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import httpx

from tests.support.forking import Forked, run_forked

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "graphbandit"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def environment(**settings):
    """The caller's, with only these GRAPHBANDIT_* settings."""
    kept = {name: value for name, value in os.environ.items() if "GRAPHBANDIT_" not in name}
    return kept | {f"GRAPHBANDIT_{name.upper()}": str(value) for name, value in settings.items()}


def run_command(*arguments, cwd=None, **settings):
    if Server.forks:
        return run_forked([*map(str, arguments)], environment(**settings), cwd or Path.cwd(), 300)
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        env=environment(**settings), cwd=cwd, capture_output=True, text=True, timeout=300,
    )  # fmt: skip


def command_json(*arguments, **options):
    done = run_command(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.05)
    return result


class Server:
    """`graphbandit serve` on loopback. `settings` become GRAPHBANDIT_* variables."""

    forks = False  # benchmarks measure a real start, and a process that shares no memory

    def __init__(self, database, *flags, command=COMMAND, **settings):
        self.database = database
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._command = [*command, "serve", "--port", str(self.port), *flags]
        self._environment = environment(database=database, **settings)
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name) / "log"
        key = settings.get("admin_key")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.http = httpx.Client(
            base_url=self.url, headers=headers, timeout=60, trust_env=False, verify=False
        )
        self.process = None

    def launch(self, die_at=None):
        """For `die_at`, see `Forked`."""
        self._log.touch()
        if self.forks and self._command[: len(COMMAND)] == COMMAND:
            arguments, folder = self._command[len(COMMAND) :], self._folder.name
            self.process = Forked(arguments, self._environment, folder, self._log, die_at)
            return self
        with self._log.open("a") as log:
            self.process = subprocess.Popen(
                self._command, env=self._environment, cwd=self._folder.name, stdout=log,
                stderr=log, start_new_session=True,
            )  # fmt: skip
        return self

    def wait(self):
        wait_until(self.is_ready, seconds=240)  # the first start compiles
        return self

    def is_ready(self):
        assert self.process.poll() is None, self.log()[-3000:]
        try:
            return self.http.get("/health/ready").is_success
        except httpx.TransportError:
            return False

    def signal(self, number):
        os.killpg(self.process.pid, number)

    def kill(self):
        with suppress(ProcessLookupError):
            self.signal(signal.SIGKILL)
        self.process.wait()

    def restart(self, die_at=None):
        self.kill()
        self.launch(die_at).wait()

    def log(self):
        return self._log.read_text()

    def create(self, **fields):
        """A small deployment under a new name, unless `fields` say otherwise."""
        body = {
            "name": uuid.uuid4().hex[:8],
            "arms": ["a", "b", "c"],
            "users": ["u", "v"],
            "seed": 1,
        }
        response = self.http.post("/deployments", json=body | fields)
        assert response.status_code == 201, response.text
        return Deployment(self, response.json()["name"])

    def __enter__(self):
        try:
            return (self if self.process else self.launch()).wait()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.kill()
        self.http.close()
        self._folder.cleanup()


class Deployment:
    """Shorthand for one deployment's routes, over plain HTTP."""

    def __init__(self, server, name):
        self.http = server.http
        self.name = name
        self.path = f"/deployments/{name}"

    def post(self, route, headers=None, **body):
        return self.http.post(route, json={"deployment": self.name, **body}, headers=headers)

    def recommend(self, user="u", **filters):
        return ok(self.post("/recommend", user=user, **filters))

    def decide(self, users, **filters):
        return ok(self.post("/recommend/batch", users=users, **filters))["decisions"]

    def feedback(self, decision, reward):
        return self.http.post("/feedback", json=reward_of(decision, reward))

    def get(self, rest="", **query):
        return ok(self.http.get(self.path + rest, params=query))

    def patch(self, rest="", **body):
        return self.http.patch(self.path + rest, json=body)

    def add_counts(self, counts):
        path = f"/deployments/{quote(self.name, safe='')}/import"
        ok(self.http.post(path, json={"counts": counts}))

    def stats(self, *names):
        stats = self.get("/stats")
        return tuple(
            stats[name] for name in names or ("decisions", "pulls", "successes", "pending")
        )

    def export(self, what):
        response = self.http.get(self.path + "/export", params={"what": what})
        assert response.is_success, response.text
        return [json.loads(line) for line in response.content.splitlines()]

    def counts(self):
        """As stored: (pulls, successes, pending) by (user, arm)."""
        return {
            (row["user"], row["arm"]): counts
            for row in self.export("counts")
            if any(counts := (row["pulls"], row["successes"], row["pending"]))
        }


def reward_of(decision, reward):
    return {"decision_id": decision["decision_id"], "reward": reward}


def ok(response):
    assert response.is_success, response.text
    return response.json()


def refusal(response):
    """The status and code of an error, which must be a well-formed problem."""
    assert response.headers["content-type"] == "application/problem+json", response.text
    problem = response.json()
    assert problem["status"] == response.status_code
    assert problem["detail"]
    return response.status_code, problem["code"]
