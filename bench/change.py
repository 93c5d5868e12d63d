"""imed-pooled where rates change, beside the best of eight kinds of Thompson sampling."""

from collections.abc import Callable, Sequence

import numpy as np

from bench.regret import print_table
from bench.worlds.changing import TUNED_ON, UNSEEN
from bench.worlds.thompson import SETTINGS, thompson_regret
from bench.worlds.world import World, regret_of
from graphbandit.cli.console import progress_bar
from graphbandit.experiments.parallel import in_parallel
from graphbandit.experiments.trials import standard_error

RUNS = 10
Draw = Callable[[np.random.Generator], World]


def one_run(draw_and_seed: tuple[Draw, int]) -> list[float]:
    draw, seed = draw_and_seed
    world = draw(np.random.default_rng(seed))
    peers = [thompson_regret(world, seed, *setting) for setting in SETTINGS]
    return [regret_of("imed-pooled", world, seed), *peers]


def measure(title: str, draws: Sequence[Draw]) -> None:
    runs = [(draw, seed) for draw in draws for seed in range(RUNS)]
    with progress_bar(title, len(runs)) as progress:
        regrets = np.reshape(in_parallel(one_run, runs, progress), (len(draws), RUNS, -1))
    rows, ratios = {}, []
    for draw, table in zip(draws, regrets, strict=True):
        best = int(table[:, 1:].mean(axis=0).argmin())
        ours, theirs, (shared, half_life) = table[:, 0], table[:, 1 + best], SETTINGS[best]
        ratios.append(ours.sum() / theirs.sum())
        rows[draw.__name__] = [
            *(f"{each.mean():,.0f} ± {standard_error(each):,.0f}" for each in (theirs, ours)),
            f"{ratios[-1]:.2f}",
            f"{(ours / theirs).max():.2f}",
            f"{'shared' if shared else 'for each user'}, half-life {half_life:,}",
        ]
    rows["Geometric mean"] = ["", "", f"{np.exp(np.log(ratios).mean()):.2f}", "", ""]
    header = ["Best Thompson", "imed-pooled", "Ratio", "In the worst run", "Which Thompson"]
    print_table(f"{title}, {RUNS} runs", header, rows)


if __name__ == "__main__":
    measure("Tuned on", TUNED_ON)
    measure("Unseen", UNSEEN)
