"""nginx and PgBouncer, as processes on loopback."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
from sqlalchemy import make_url

from tests.support.servers import free_port, wait_until


def installed(program):
    if not (path := shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin")):
        pytest.skip(f"{program} is not installed")
    return path


@contextmanager
def open_folder():
    """One that a daemon can still reach when it has given up root."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)


@contextmanager
def daemon(command, port, log):
    def listens():
        assert process.poll() is None, log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with log.open("a") as file:
        process = subprocess.Popen(command, stdout=file, stderr=file, start_new_session=True)
    try:
        wait_until(listens)
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@contextmanager
def pgbouncer(database):
    """Yields the URL to use instead. So few connections are shared that sessions do get mixed."""
    program, url, port = installed("pgbouncer"), make_url(database), free_port()
    with open_folder() as folder:
        (folder / "users").write_text(f'"{url.username}" "{url.password}"\n')
        (folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host={url.host} port={url.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = scram-sha-256\nauth_file = {folder}/users\n"
            "pool_mode = transaction\ndefault_pool_size = 5\nserver_round_robin = 1\n"
        )
        user = ["--user", "nobody"] if os.geteuid() == 0 else []
        with daemon([program, *user, folder / "pgbouncer.ini"], port, folder / "log"):
            yield url.set(port=port).render_as_string(False)
