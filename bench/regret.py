"""Regret on the eight scenarios, beside Thompson sampling and Vowpal Wabbit.

All of it takes about an hour of one core, so every finished run is kept in bench/results/regret.
Vowpal Wabbit needs up to 6 GB for each core.
Name columns to measure only those: `python -m bench.regret imed-pooled`.
"""

import hashlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bench.peers import VowpalWabbit
from bench.shipped import load
from gbcore.compiled import Floats
from gbcore.simulation.playing import Player
from graphbandit.cli.console import progress_bar
from graphbandit.experiments.parallel import in_parallel
from graphbandit.experiments.plots import BANDS_NOTE, draw_curves, new_figure
from graphbandit.experiments.trials import Conditions, Curves, Trial, run_seeds

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "bench" / "results"
SCENARIOS = (
    "paper", "many-users", "low-click", "minority", "jester", "hillstrom", "wrong-graph", "no-graph"
)  # fmt: skip
COLUMNS = (
    "thompson", "thompson-shared", "vw", "vw-tuned",
    "imed", "imed-gs", "imed-gs-star", "imed-pooled",
)  # fmt: skip
RUNS, LONG_RUNS, TUNING_RUNS = 30, 10, 3
SEED, TUNING_SEED = 0, 1
LONGER = 10
PROBE_ROUNDS = 5_000
VW_DEFAULTS = (10, 0.5)
VW_GRID = [
    "vw" if (greed, rate) == VW_DEFAULTS else f"vw --gamma_scale {greed} --learning_rate {rate}"
    for greed in (10, 100, 1000)
    for rate in (0.5, 0.1, 0.02)
]


class BenchTrial(Trial):
    """Also knows the strategy `vw`, which may be followed by options."""

    def player(self) -> Player[Any]:
        name, _, options = self.strategy.partition(" ")
        if name != "vw":
            return super().player()
        return VowpalWabbit(self.scenario.arms, self.scenario.graph.users, self.seed, options)


@dataclass(frozen=True)
class KeptTrial:
    trial: BenchTrial
    path: Path

    def run(self) -> None:
        unfinished = self.path.with_suffix(".part.npy")
        np.save(unfinished, self.trial.regret_curve())
        unfinished.replace(self.path)


def measure(name: str, strategy: str, runs: int, seed: int = SEED, longer: int = 1) -> Curves:
    scenario = load(name)
    trial = BenchTrial(scenario, strategy, Conditions(scenario.horizon * longer), seed)
    # Kept runs are used only while the strategy still plays a short run as it did then.
    probe: Floats = replace(trial, conditions=Conditions(PROBE_ROUNDS)).run().regret
    digest = hashlib.sha256(probe.tobytes()).hexdigest()[:8]
    folder = RESULTS / "regret" / f"{name} {trial.conditions.rounds} {strategy} {digest}"
    folder.mkdir(parents=True, exist_ok=True)
    kept = [
        KeptTrial(replace(trial, seed=each), folder / f"{each}.npy")
        for each in run_seeds(seed, runs)
    ]
    missing = [each for each in kept if not each.path.exists()]
    with progress_bar(f"{strategy} on {name}", len(missing)) as progress:
        in_parallel(KeptTrial.run, missing, progress)
    return Curves(trial.conditions.checkpoints(), np.array([np.load(each.path) for each in kept]))


def cell(name: str, column: str) -> Curves:
    if column == "vw-tuned":
        column = min(VW_GRID, key=lambda each: measure(name, each, TUNING_RUNS, TUNING_SEED).mean)
        print(f"Best of {len(VW_GRID)} settings on {name}, by {TUNING_RUNS} other runs: {column}")
    return measure(name, column, RUNS)


def print_table(corner: str, header: Sequence[str], rows: dict[str, list[str]]) -> None:
    print(f"\n| {corner} | {' | '.join(header)} |\n|---|{'---:|' * len(header)}")
    for name, cells in rows.items():
        print(f"| {name} | {' | '.join(cells)} |")


def with_error(curves: Curves) -> str:
    return f"{curves.mean:,.0f} ± {curves.stderr:,.0f}"


def at_the_horizon(columns: Sequence[str]) -> None:
    cells = {name: [cell(name, column) for column in columns] for name in SCENARIOS}
    means = np.array([[curves.mean for curves in row] for row in cells.values()])
    ratios = np.exp(np.log(means / means[:, :1]).mean(axis=0))
    rows = {name: [with_error(curves) for curves in row] for name, row in cells.items()}
    rows[f"Ratio to {columns[0]}, geometric mean"] = [f"{ratio:.3f}" for ratio in ratios]
    print_table(f"Mean of {RUNS} runs", columns, rows)
    tails = {
        name: [f"{each.p95:,.0f}" for each in cells[name]] for name in ("minority", "low-click")
    }
    print_table("95th percentile", columns, tails)


def long_after_the_horizon() -> None:
    figure = new_figure(11, 5.5, f"{LONGER} times the horizon, {LONG_RUNS} runs: {BANDS_NOTE}")
    rows = {}
    for name, axes in zip(SCENARIOS, figure.subplots(2, 4).ravel(), strict=True):
        results = {
            strategy: measure(name, strategy, LONG_RUNS, longer=LONGER)
            for strategy in ("thompson", "imed-pooled")
        }
        thompson, pooled = results.values()
        # Regret that keeps its pace gathers half of itself in the second half.
        late = 1 - pooled.values[:, len(pooled.rounds) // 2 - 1].mean() / pooled.mean
        rows[name] = [
            with_error(thompson),
            with_error(pooled),
            f"{pooled.mean / thompson.mean:.2f}",
            f"{pooled.finals.max():,.0f}",
            f"{late:.0%}",
        ]
        draw_curves(axes, results)
        axes.set(title=name, ylim=(0, None))
    header = ["thompson", "imed-pooled", "Ratio"]
    header += ["imed-pooled's worst run", "Its share in the second half"]
    print_table(f"{LONGER} times the horizon, {LONG_RUNS} runs", header, rows)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.savefig(RESULTS / "regret-long.png")
    print(f"\nThe curves are in {(RESULTS / 'regret-long.png').relative_to(ROOT)}")


def main(columns: Sequence[str] = COLUMNS) -> None:
    if unknown := set(columns) - set(COLUMNS):
        sys.exit(f"there is no column {min(unknown)!r}; use any of {', '.join(COLUMNS)}")
    at_the_horizon(list(dict.fromkeys(["thompson", *columns])))
    if "imed-pooled" in columns:
        long_after_the_horizon()


if __name__ == "__main__":
    main(sys.argv[1:] or COLUMNS)
