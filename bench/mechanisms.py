"""What each mechanism of imed-pooled earns: the regret without it, over the regret with it.

Name mechanisms to measure only those. `--runs N` sets the runs of each problem. A mechanism is
played only on the kinds of problem in which it can act.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

from bench.regret import SCENARIOS, print_table
from bench.shipped import load
from bench.worlds import changing, incidents, with_context
from bench.worlds.world import regret_of
from gbcore import Bandit, play
from gbcore.pooled.parameters import Parameters
from gbcore.pooled.strategy import ImedPooled
from graphbandit.cli.console import progress_bar
from graphbandit.experiments.parallel import in_parallel

NEVER = 1e12


def scenario_regret(name: str, seed: int) -> float:
    scenario = load(name)
    bandit = Bandit(scenario.arms, scenario.graph, strategy="imed-pooled", seed=seed)
    return float(play(scenario, bandit, seed=seed).regret[-1])


def world_regret(draw: Callable, seed: int) -> float:
    return regret_of("imed-pooled", draw(np.random.default_rng(seed)), seed)


def incident_score(draw: incidents.Draw, seed: int) -> float:
    return incidents.score_of(draw, seed) + 0.02  # or the ratio of two scores near 0 is anything


PROBLEMS = {
    "Constant": [partial(scenario_regret, name) for name in SCENARIOS],
    "Changing": [partial(world_regret, draw) for draw in changing.TUNED_ON],
    "Incidents": [partial(incident_score, draw) for draw in incidents.TUNED_ON[:-1]],
    "Context": [partial(world_regret, draw) for draw in with_context.TUNED_ON[:4]],
    "Tables": [
        partial(world_regret, draw) for draw in (*with_context.TABLES, with_context.TEXTURE)
    ],
}
IN_TIME, WITH_ATTRIBUTES = ("Constant", "Changing", "Incidents"), ("Context", "Tables")
MECHANISMS = {
    "the level": (IN_TIME, {"level_hazard": 0}),
    "jumps of arms": (IN_TIME, {"arm_hazard": 0}),
    "drift of arms": (IN_TIME, {"drift_chance": 0}),
    "retries": (IN_TIME, {"retry_share": 0}),
    "doubt after a fall": (IN_TIME, {"suspicion": 0, "contagion": 0}),
    "changes of segments": (IN_TIME, {"segment_surprise": NEVER}),
    "alarms": (IN_TIME, {"alarm": NEVER}),
    "shared errors": (("Constant",), {"shared_error": 0}),
    "borrowing less": (("Constant",), {"patience": NEVER}),
    "extra weight on evidence": (("Constant", "Tables"), {"count_weight": 1, "context_weight": 1}),
    "pairs of attributes": (WITH_ATTRIBUTES, {"most_pairs": 0}),
    "the linear effect": (("Tables",), {"most_numbers": 0}),
    "thrift": (("Tables",), {"thrift": 0}),
}


def one_run(job: tuple[dict[str, float], Callable[[int], float], int]) -> float:
    changes, problem, seed = job
    ImedPooled.parameters = Parameters()._replace(**changes)
    return problem(seed)


def regrets(title: str, changes: dict[str, float], kind: str, runs: int) -> np.ndarray:
    """The mean of each problem."""
    jobs = [(changes, problem, seed) for problem in PROBLEMS[kind] for seed in range(runs)]
    with progress_bar(f"{title}: {kind}", len(jobs)) as progress:
        return np.reshape(in_parallel(one_run, jobs, progress), (-1, runs)).mean(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mechanisms", nargs="*", choices=[[], *MECHANISMS], metavar="mechanism")
    parser.add_argument("--runs", type=int, default=4)
    given, rows, with_all = parser.parse_args(), {}, {}
    for name in given.mechanisms or MECHANISMS:
        (kinds, changes), cells = MECHANISMS[name], dict.fromkeys(PROBLEMS, "")
        for kind in kinds:
            if kind not in with_all:
                with_all[kind] = regrets("With all", {}, kind, given.runs)
            ratios = regrets(f"Without {name}", changes, kind, given.runs) / with_all[kind]
            cells[kind] = f"{np.exp(np.log(ratios).mean()):.2f}"
        rows[name] = list(cells.values())
    print_table(f"Without, {given.runs} runs", list(PROBLEMS), rows)


if __name__ == "__main__":
    main()
