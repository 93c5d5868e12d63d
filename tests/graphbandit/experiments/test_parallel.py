import math
import multiprocessing
import os
import time

import pytest

from graphbandit.errors import GraphBanditError
from graphbandit.experiments import parallel
from graphbandit.experiments.parallel import in_parallel


@pytest.fixture(autouse=True)
def _two_cores(monkeypatch):
    monkeypatch.setattr(parallel, "usable_cores", lambda: 2)


def test_results_keep_their_order_and_progress_counts_them():
    told = []
    assert in_parallel(math.factorial, range(6), told.append) == [1, 1, 2, 6, 24, 120]
    assert told == [1, 2, 3, 4, 5, 6]


def test_a_jobs_error_is_raised_without_waiting_for_the_others():
    with pytest.raises(ValueError, match="non-negative"):
        in_parallel(time.sleep, [3600, -1, 3600, 3600])


def test_ctrl_c_ends_workers_in_mid_job():
    def interrupt(done):
        raise KeyboardInterrupt

    before = set(multiprocessing.active_children())
    with pytest.raises(KeyboardInterrupt):
        in_parallel(time.sleep, [0] + [3600] * 20, interrupt)
    assert set(multiprocessing.active_children()) <= before


def test_a_killed_worker_is_an_error_and_not_a_hang():
    with pytest.raises(GraphBanditError, match="killed"):
        in_parallel(os._exit, [1, 1])
