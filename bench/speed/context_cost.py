"""The CPU time of a round with context, beside other libraries, and as the problem grows."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np

from bench.regret import print_table
from bench.worlds.linear_peers import (
    bayesianbandits_regret,
    vowpal_wabbit_lines,
    vowpal_wabbit_regret,
)
from bench.worlds.with_context import ROUNDS, attributes
from bench.worlds.world import regret_of
from gbcore.learning.warm_up import warm_up

REPEATS = 3
PEER = "Vowpal Wabbit, given lines of text"
OURS = "imed-pooled"


def microseconds(play: Callable[[], object], rounds: int) -> float:
    start = time.process_time()
    play()
    return (time.process_time() - start) / rounds * 1e6


def one_repeat(seed: int) -> dict[str, float]:
    """Ours plays long, since its fits grow with the rewards. The peers' rounds all cost alike."""
    short, shorter = (attributes(np.random.default_rng(seed), rounds) for rounds in (20_000, 1_000))
    costs = {
        PEER: microseconds(
            partial(vowpal_wabbit_regret, short, seed, "", vowpal_wabbit_lines(short)), 20_000
        ),
        "bayesianbandits": microseconds(
            partial(bayesianbandits_regret, shorter, seed, 20, calls=1_000), 1_000
        ),
    }
    for title, size in {
        OURS: {},
        f"{OURS}, ten times the values": {"times": 10},
        f"{OURS}, ten times the arms": {"arms": 100},
    }.items():
        world = attributes(np.random.default_rng(seed), **size)
        costs[title] = microseconds(partial(regret_of, OURS, world, seed), ROUNDS)
    return costs


def main() -> None:
    warm_up()
    repeats = [one_repeat(seed) for seed in range(REPEATS)]
    rows = {
        title: [
            f"{median(each[title] for each in repeats):,.0f}",
            *(f"{median(each[title] / each[of] for each in repeats):.2f}" for of in (PEER, OURS)),
        ]
        for title in repeats[0]
    }
    header = ["Microseconds a round", "Ratio to Vowpal Wabbit", f"Ratio to {OURS}"]
    print_table("Six attributes, ten arms", header, rows)


if __name__ == "__main__":
    main()
