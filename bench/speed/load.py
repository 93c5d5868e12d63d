"""Load from wrk, and the bare FastAPI routes that it is compared with."""

import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import httpx
from fastapi import FastAPI
from pydantic import BaseModel

from tests.support.servers import ROOT, free_port, wait_until

SECONDS = 3
SCRIPT = Path(__file__).with_name("load.lua")

bare = FastAPI()


class Reward(BaseModel):
    decision_id: str
    reward: int


@bare.get("/recommend")
async def recommend(user: str) -> dict[str, str]:
    return {
        "decision_id": "0" * 48,
        "deployment": "d",
        "user": user,
        "arm": "a",
        "reason": "exploit",
    }


@bare.post("/feedback")
async def feedback(body: Reward) -> dict[str, str]:
    return {"status": "recorded"}


@contextmanager
def bare_server() -> Iterator[str]:
    port = free_port()
    command = [
        "-m",
        "uvicorn",
        "bench.speed.load:bare",
        "--port",
        str(port),
        "--log-level",
        "warning",
    ]
    url = f"http://127.0.0.1:{port}"

    def is_up() -> bool:
        try:
            return httpx.get(f"{url}/recommend?user=u", trust_env=False).is_success
        except httpx.TransportError:
            return False

    with subprocess.Popen([sys.executable, *command, "--no-access-log"], cwd=ROOT) as process:
        try:
            wait_until(is_up)
            yield url
        finally:
            process.terminate()


class Load(NamedTuple):
    rate: float  # requests a second
    median: float  # milliseconds
    p99: float


def drive(
    url: str, mode: str, lines: Sequence[str], connections: int = 64, seconds: int = SECONDS
) -> Load:
    """`mode` is one of those in load.lua, which takes the lines in turn."""
    with tempfile.NamedTemporaryFile("w") as file:
        file.write("\n".join(lines))
        file.flush()
        options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout=10s", f"-s{SCRIPT}"]
        command = ["wrk", *options, url, "--", mode, file.name, str(connections)]
        output = subprocess.check_output(command, text=True)
    *figures, errors = json.loads(output.splitlines()[-1])
    if errors:
        raise RuntimeError(f"{errors} requests failed, so the figures mean nothing")
    return Load(*figures)


def medians(loads: Sequence[Load]) -> Load:
    return Load(*map(statistics.median, zip(*loads, strict=True)))
