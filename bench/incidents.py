"""What imed-pooled loses after an incident, as a share of what random choice would.

With `--http`, a few runs of each are played against the service in clicks mode instead.
"""

import sys
import tempfile
from collections.abc import Sequence

import numpy as np
import pytest

from bench.regret import print_table
from bench.worlds.incidents import FURTHER, TUNED_ON, Draw, score_of
from graphbandit.cli.console import progress_bar
from graphbandit.experiments.parallel import in_parallel
from tests.support.in_process import Clock, in_process
from tests.support.incidents import play_incident

RUNS, FURTHER_RUNS, HTTP_RUNS = 40, 8, 2


def in_the_library(draw_and_seed: tuple[Draw, int]) -> float:
    return score_of(*draw_and_seed)


def over_http(draw_and_seed: tuple[Draw, int]) -> float:
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory() as folder:
        clock = Clock(patch, 1_800_000_000_000)
        with in_process(f"sqlite:///{folder}/state") as service:
            return float(play_incident(service, clock, *draw_and_seed)[1])


def measure(title: str, draws: Sequence[Draw], runs: int, http: bool) -> None:
    runs = HTTP_RUNS if http else runs
    jobs = [(draw, seed) for draw in draws for seed in range(runs)]
    with progress_bar(title, len(jobs)) as progress:
        scores = in_parallel(over_http if http else in_the_library, jobs, progress)
    rows = {
        draw.__name__: [f"{row.mean():.2f}", f"{row.max():.2f}", str(np.count_nonzero(row > 0.5))]
        for draw, row in zip(draws, np.reshape(scores, (-1, runs)), strict=True)
    }
    print_table(f"{title}, {runs} runs", ["Mean", "Worst", "Runs above 0.5"], rows)


if __name__ == "__main__":
    measure("Tuned on", TUNED_ON, RUNS, "--http" in sys.argv)
    measure("Further", FURTHER, FURTHER_RUNS, "--http" in sys.argv)
