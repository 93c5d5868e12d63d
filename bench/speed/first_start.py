"""From a fresh clone to the first decision, with `make run`. It measures the last commit."""

import os
import signal
import subprocess
import time

import httpx

from bench.speed.released import COMMIT, NOW, RELEASED, clone
from tests.support.servers import environment, free_port, wait_until


def seconds_to_first_decision(commit: str) -> float:
    port = free_port()

    def decides() -> bool:
        if make.poll() is not None:
            raise RuntimeError("`make run` stopped")
        try:
            return http.get(f"http://127.0.0.1:{port}/recommend?user=b1").is_success
        except httpx.TransportError:
            return False

    with clone(commit) as tree, httpx.Client(timeout=300, trust_env=False) as http:
        started, quiet = time.perf_counter(), subprocess.DEVNULL
        with subprocess.Popen(
            ["make", "run"], cwd=tree, env=environment(port=port), stdout=quiet, stderr=quiet,
            start_new_session=True,
        ) as make:  # fmt: skip
            try:
                wait_until(decides, seconds=900)
                return time.perf_counter() - started
            finally:
                os.killpg(make.pid, signal.SIGKILL)


def main() -> None:
    before, now = map(seconds_to_first_decision, (COMMIT, "HEAD"))
    print(f"{RELEASED}: {before:.0f} s; {NOW}: {now:.0f} s, which is {now / before:.2f} of that")


if __name__ == "__main__":
    main()
