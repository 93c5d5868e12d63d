"""The topology of docker-compose.yml as processes, since tests have no Docker engine.

Commands, variables and the nginx configuration come from the shipped files. Only addresses and
paths are changed: each container's port becomes a free one on loopback.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx
import psycopg
import yaml

from tests.support.daemons import daemon, installed, open_folder
from tests.support.servers import ROOT, Server, environment, free_port

PROGRAMS = Path(sys.executable).parent
REPLICAS = ("replica-1", "replica-2")


def run_up_script(folder):
    """Runs a copy of deploy/up.sh against a `docker` that only notes its arguments."""
    shutil.copytree(ROOT / "deploy", folder / "deploy", dirs_exist_ok=True)
    (folder / "docker").write_text(f'#!/bin/sh\necho "$@" >> "{folder}/docker-calls"\n')
    (folder / "docker").chmod(0o755)
    done = subprocess.run(
        [folder / "deploy/up.sh"], env={"PATH": f"{folder}:{os.environ['PATH']}"},
        capture_output=True, text=True, check=True,
    )  # fmt: skip
    lines = (folder / ".env").read_text().splitlines()
    return dict(line.split("=", 1) for line in lines), done.stdout + done.stderr


def read_services(variables):
    text = (ROOT / "docker-compose.yml").read_text()
    while "${" in text:  # the innermost first
        text = re.sub(r"\$\{(\w+):-([^${}]*)\}", lambda it: variables.get(it[1], it[2]), text)
    return yaml.safe_load(text.replace("$$", "$"))["services"]


def make_secrets(folder, **variables):
    """As the service `secrets` does, with `folder` for its volume."""
    service = read_services(variables)["secrets"]
    paths = {mounted: ROOT / source for source, mounted, *_ in map(parts, service["volumes"])}
    command = [(paths | {"/secrets": folder}).get(word, word) for word in service["entrypoint"]]
    given = variables if "env_file" in service else {}
    return subprocess.run(command, env=environment() | given, capture_output=True, text=True)


def parts(volume):
    return volume.split(":")


def instructions(name):
    """The arguments of each such instruction in the Dockerfile's last stage."""
    stage = (ROOT / "Dockerfile").read_text().replace("\\\n", "").rpartition("\nFROM ")[2]
    return re.findall(rf"^{name} (.*)", stage, re.MULTILINE)


class Stack:
    def __init__(self, folder, postgres, exits):
        self.folder, self._exits = folder, exits
        self.variables = {"ROUNDS": "60", "GRAPHBANDIT_BROWSER_RATE": "0.01"}  # as in .env
        self.secrets = folder / "secrets"
        self.secrets.mkdir()
        make_secrets(self.secrets, **self.variables).check_returncode()
        self.admin_key = (self.secrets / "graphbandit_admin_key").read_text()
        self.services = read_services(self.variables)
        self._image = dict(line.split("=", 1) for line in instructions("ENV"))
        self._inner_port = self.services["nginx"]["ports"][0].rpartition(":")[2]
        self.port = free_port()
        self._changes = {
            "postgres:5432": f"127.0.0.1:{postgres.port}",
            "--port=5432": f"--port={postgres.port}",
            f"nginx:{self._inner_port}": f"127.0.0.1:{self.port}",
            self.address_of("nginx"): "127.0.0.1",
            "0.0.0.0": "127.0.0.1",
            "/secrets": str(self.secrets),
        }
        address = self.secrets / "graphbandit_database"
        address.write_text(self._local(address.read_text()))
        self._create_database(postgres)
        self.replicas = [self._launch(name) for name in REPLICAS]
        for replica in self.replicas:
            replica.wait()
        self.url = exits.enter_context(self.nginx([each.port for each in self.replicas], self.port))
        self.http = exits.enter_context(self.client(self.admin_key))

    def address_of(self, name):
        return self.services[name]["networks"]["default"]["ipv4_address"]

    def client(self, key, source="127.0.0.1"):
        return httpx.Client(
            base_url=self.url, headers={"Authorization": f"Bearer {key}"}, timeout=60,
            transport=httpx.HTTPTransport(local_address=source), trust_env=False,
        )  # fmt: skip

    def run(self, name, *command):
        """As `docker compose run` does."""
        return subprocess.run(
            self._command(name, command), env=self._environment(name), cwd=self.folder,
            capture_output=True, text=True, timeout=300,
        )  # fmt: skip

    def is_healthy(self, replica):
        program, *arguments = json.loads(instructions("HEALTHCHECK")[0].partition(" CMD ")[2])
        variables = environment(port=replica.port)
        check = subprocess.run([PROGRAMS / program, *arguments], env=variables, capture_output=True)
        return check.returncode == 0

    @contextmanager
    def nginx(self, replica_ports, port):
        service, folder = self.services["nginx"], self.folder / f"nginx-{port}"
        folder.mkdir()
        folder.chmod(0o755)
        source, mounted, _ = service["volumes"][0].split(":")
        text = (ROOT / source).read_text()
        changes = {f"listen {self._inner_port};": f"listen 127.0.0.1:{port};"}
        for name, replica_port in zip(REPLICAS, replica_ports, strict=True):
            changes[f"{name}:{self._image['GRAPHBANDIT_PORT']}"] = f"127.0.0.1:{replica_port}"
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new)
        (folder / "nginx.conf").write_text(text)
        paths = {"nginx": installed("nginx"), "/tmp": folder, mounted: folder / "nginx.conf"}
        with daemon([paths.get(word, word) for word in service["command"]], port, folder / "log"):
            yield f"http://127.0.0.1:{port}"

    def nginx_log(self):
        return (self.folder / f"nginx-{self.port}" / "log").read_text()

    def _create_database(self, postgres):
        """What the postgres image does with its variables."""
        service = self.services["postgres"]
        user, name, password = (
            service["environment"][f"POSTGRES_{part}"] for part in ("USER", "DB", "PASSWORD_FILE")
        )
        password = Path(self._local(password)).read_text()
        with psycopg.connect(postgres.url("postgres"), autocommit=True) as connection:
            connection.execute(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")
            connection.execute(f"DROP ROLE IF EXISTS {user}")
            connection.execute(f"CREATE ROLE {user} LOGIN PASSWORD '{password}'")
            connection.execute(f"CREATE DATABASE {name} OWNER {user}")
        postgres.run(*map(self._local, service["healthcheck"]["test"][1:]))

    def _launch(self, name):
        server = Server(None, admin_key=self.admin_key)
        server._command = self._command(name)
        server._environment = self._environment(name) | {"GRAPHBANDIT_PORT": str(server.port)}
        return self._exits.push(server.launch())

    def _command(self, name, words=()):
        service = self.services[name]
        words = words or service["command"]
        for source, mounted, _ in map(parts, service["volumes"]):
            words = [word.replace(mounted, str(ROOT / source)) for word in words]
        if "entrypoint" in service:
            return [*map(self._local, service["entrypoint"]), *words]
        program, *arguments = json.loads(instructions("ENTRYPOINT")[0])
        return [PROGRAMS / program, *arguments, *words]

    def _environment(self, name):
        service = self.services[name]
        given = {name: value for name, value in self._image.items() if "GRAPHBANDIT_" in name}
        given |= (self.variables if "env_file" in service else {}) | service["environment"]
        given["PATH"] = f"{PROGRAMS}:{os.environ['PATH']}"
        return environment() | {name: self._local(value) for name, value in given.items()}

    def _local(self, text):
        for old, new in self._changes.items():
            text = text.replace(old, new)
        return text


@contextmanager
def composed(postgres):
    installed("nginx")
    with open_folder() as folder, ExitStack() as exits:
        yield Stack(folder, postgres, exits)
