"""imed-pooled with context, beside the best setting of each of four other contextual bandits.

The others take over an hour of one core, so their runs are kept in bench/results/context.
"""

import os
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bench.change import Draw
from bench.regret import RESULTS, print_table
from bench.worlds.linear_peers import bayesianbandits_regret, linucb_regret, vowpal_wabbit_regret
from bench.worlds.thompson import SETTINGS, thompson_regret
from bench.worlds.with_context import TEXTURE, TUNED_ON, UNSEEN
from bench.worlds.world import regret_of
from graphbandit.cli.console import progress_bar
from graphbandit.experiments.parallel import in_parallel
from graphbandit.experiments.trials import standard_error

RUNS = 3
VW_OPTIONS = ("", "--gamma_scale 100 -l 0.05", "--gamma_scale 1000 -l 0.5")
PEERS: dict[str, tuple[Any, list[tuple[Any, ...]]]] = {
    "Thompson": (thompson_regret, SETTINGS),
    "LinUCB": (linucb_regret, [(width, ridge) for width in (0.2, 0.5, 1.0) for ridge in (1, 100)]),
    "Vowpal Wabbit": (vowpal_wabbit_regret, [(options,) for options in VW_OPTIONS]),
    "bayesianbandits": (bayesianbandits_regret, [(precision, 2_500) for precision in (1, 20)]),
}


def one_run(peer: str | None, draw_and_seed: tuple[Draw, int]) -> list[float]:
    """The regret under each setting of a peer, or that of imed-pooled."""
    draw, seed = draw_and_seed
    if peer is None:
        return [regret_of("imed-pooled", draw(np.random.default_rng(seed)), seed)]
    kept = RESULTS / "context" / f"{peer} {draw.__name__} {seed}.txt"
    if not kept.exists():
        world, (regret, settings) = draw(np.random.default_rng(seed)), PEERS[peer]
        kept.parent.mkdir(parents=True, exist_ok=True)
        kept.write_text(" ".join(str(regret(world, seed, *setting)) for setting in settings))
    return [float(each) for each in kept.read_text().split()]


def measure(title: str, draws: Sequence[Draw]) -> None:
    runs, columns = [(draw, seed) for draw in draws for seed in range(RUNS)], []
    for peer in (*PEERS, None):
        with progress_bar(f"{title}: {peer or 'imed-pooled'}", len(runs)) as progress:
            regrets = in_parallel(partial(one_run, peer), runs, progress)
        columns.append(np.reshape(regrets, (len(draws), RUNS, -1)))
    means = np.array([column.mean(axis=1).min(axis=1) for column in columns]).T
    ratios = means / means[:, :-1].min(axis=1, keepdims=True)
    rows = {
        draw.__name__: [
            *(f"{mean:,.0f}" for mean in row[:-1]),
            f"{row[-1]:,.0f} ± {standard_error(ours[:, 0]):,.0f}",
            f"{ratio:.2f}",
        ]
        for draw, row, ours, ratio in zip(draws, means, columns[-1], ratios[:, -1], strict=True)
    }
    overall = [f"{ratio:.2f}" for ratio in np.exp(np.log(ratios).mean(axis=0))]
    rows["Ratio to the best peer, geometric mean"] = [*overall, ""]
    print_table(f"{title}, {RUNS} runs", [*PEERS, "imed-pooled", "Ratio to the best peer"], rows)


if __name__ == "__main__":
    if "GRAPHBANDIT_TEST_DATA" not in os.environ:
        sys.exit("set GRAPHBANDIT_TEST_DATA to the folder of the tables, such as adult.csv.gz")
    measure("Tuned on", TUNED_ON)
    measure("Correlated numbers", [TEXTURE])
    measure("Unseen", UNSEEN)
