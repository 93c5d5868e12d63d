"""Real headline tests, from the Upworthy Research Archive, each played as a bandit with one user.

GRAPHBANDIT_TEST_DATA names a folder with upworthy.csv.gz: test, arm, impressions and clicks.
"""

import csv
import gzip
import os
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

from bench.regret import print_table
from bench.unseen import final_regret
from gbcore import Graph, Scenario
from graphbandit.cli.console import progress_bar
from graphbandit.experiments.parallel import in_parallel
from graphbandit.experiments.trials import Conditions, Trial, standard_error

STRATEGIES = ("thompson", "imed-pooled")
EVERY = 5  # of the tests, one in so many is played


def scenarios(path: Path) -> list[Scenario]:
    """A headline's true rate is the one that was seen, and a test lasts as long as it did."""
    tests = defaultdict(list)
    with gzip.open(path, "rt", newline="") as file:
        for row in csv.DictReader(file):
            tests[row["test"]].append((int(row["clicks"]), int(row["impressions"])))
    return [
        Scenario(
            [str(arm) for arm in range(len(counts))],
            Graph.unrelated(["reader"]),
            counts[:, :1] / counts[:, 1:],
            int(counts[:, 1].sum()),
        )
        for counts in map(np.array, list(tests.values())[::EVERY])
    ]


def main() -> None:
    if not (folder := os.environ.get("GRAPHBANDIT_TEST_DATA")):
        sys.exit("set GRAPHBANDIT_TEST_DATA to the folder that holds upworthy.csv.gz")
    tests = scenarios(Path(folder, "upworthy.csv.gz"))
    trials = [
        Trial(test, strategy, Conditions(test.horizon), seed)
        for strategy in STRATEGIES
        for seed, test in enumerate(tests)
    ]
    with progress_bar("Headline tests", len(trials)) as progress:
        thompson, pooled = np.reshape(in_parallel(final_regret, trials, progress), (2, -1))
    ratio = pooled.sum() / thompson.sum()
    error = standard_error((pooled - ratio * thompson) / thompson.mean())
    cells = [f"{thompson.mean():.1f}", f"{pooled.mean():.1f}", f"{ratio:.2f} ± {error:.2f}"]
    print_table("", [*STRATEGIES, "Ratio"], {f"Mean regret of {len(tests)} tests": cells})


if __name__ == "__main__":
    main()
