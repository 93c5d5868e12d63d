import numpy as np
import pytest

from graphbandit.experiments.trials import Curves
from graphbandit.experiments.verdict import verdict

LOW, NEAR_LOW, HIGH = [9, 10, 11, 10], [12, 9, 10, 11], [39, 41, 40, 40]


@pytest.mark.parametrize(
    ("finals", "expected"),
    [
        (
            {"thompson": HIGH, "imed-gs": LOW},
            "Use imed-gs: it has 75% less regret than the next best, thompson.",
        ),
        (
            {"imed": NEAR_LOW, "imed-gs": LOW, "uniform": HIGH},
            "Use imed-gs, but at 4 runs it is within noise of imed;",
        ),
        (
            {"thompson": LOW, "imed": NEAR_LOW},
            "Use imed, but at 4 runs it is within noise of thompson;",
        ),
        (
            {"thompson-shared": LOW, "imed": HIGH},
            "The baseline thompson-shared wins here, with 75% less regret than imed;",
        ),
        ({"thompson": LOW, "uniform": HIGH}, "thompson did best, clear of uniform;"),
        ({"thompson": LOW, "uniform": NEAR_LOW}, "thompson did best, within noise of uniform;"),
        ({"imed": LOW}, "Only imed was run;"),
        ({"imed": [5], "imed-gs": [1]}, "imed-gs had the least regret, but one run says little;"),
        ({"imed": [0, 0], "uniform": [0, 0]}, "Use any of them"),
        # Runs differ widely, but one strategy is ahead in every one of them.
        ({"imed": [10, 100, 1000], "imed-gs": [12, 102, 1002]}, "Use imed: it has 0.5% less"),
    ],
)
def test_verdict(finals, expected):
    results = {
        strategy: Curves(np.array([1]), np.array(values, float)[:, None])
        for strategy, values in finals.items()
    }
    assert verdict(results).startswith(expected)
