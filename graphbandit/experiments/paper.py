"""The experiments of Saber, Ménard and Maillard (2020)."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from gbcore import Scenario, lower_bounds
from gbcore.compiled import Floats, Ints
from gbcore.simulation.paper import PAPER
from graphbandit.experiments.parallel import in_parallel
from graphbandit.experiments.sampling import even_graph, random_graph, random_means
from graphbandit.experiments.trials import Conditions, Curves, Trial, run_seeds

PUBLISHED = ("imed", "imed-gs", "imed-gs-star")
CONFIGURATIONS = ("fixed", "random")
SETTINGS = ("controlled", "uncontrolled")  # the paper calls these its two scenarios
COMMON_DISTANCES: Floats = np.arange(21) / 20

Experiment = tuple[str, str, str]  # configuration, setting, strategy


@dataclass(frozen=True, eq=False)
class Findings:
    regret: dict[tuple[str, str], dict[str, Curves]]  # by configuration and setting, then strategy
    least_visits: dict[str, Curves]  # by strategy; random configurations, controlled
    bound_ratios: Floats  # [run][common distance]


@dataclass(frozen=True, eq=False)
class _OneRun:
    regret: dict[Experiment, Floats]
    least_visits: dict[str, Ints]
    bound_ratios: list[float]


def reproduce(
    runs: int, seed: int = 0, progress: Callable[[int], object] = lambda done: None
) -> Findings:
    done = in_parallel(_run_everything_once, run_seeds(seed, runs), progress)
    rounds = Conditions(PAPER["horizon"]).checkpoints()
    regret: dict[tuple[str, str], dict[str, Curves]] = defaultdict(dict)
    for experiment in done[0].regret:
        configuration, setting, strategy = experiment
        values = np.array([run.regret[experiment] for run in done])
        regret[configuration, setting][strategy] = Curves(rounds, values)
    least_visits = {
        strategy: Curves(rounds, np.array([run.least_visits[strategy] for run in done], np.float64))
        for strategy in PUBLISHED
    }
    return Findings(dict(regret), least_visits, np.array([run.bound_ratios for run in done]))


def least_visits_so_far(visitors: Ints, users: int) -> Ints:
    """After each round, the count of the user who was visited least."""
    least: Ints = (visitors == np.arange(users)[:, None]).cumsum(axis=1).min(axis=0)
    return least


def _run_everything_once(seed: int) -> _OneRun:
    fixed = Scenario.from_dict(PAPER)
    arms, users = fixed.means.shape
    # A child stream, since the rewards are drawn from `seed` itself.
    generator = np.random.default_rng(seed).spawn(1)[0]
    graph = random_graph(users, generator)
    scenarios = {
        "fixed": fixed,
        "random": replace(fixed, graph=graph, means=random_means(arms, graph, generator)),
    }
    result = _OneRun({}, {}, [])
    for configuration, setting, strategy in product(CONFIGURATIONS, SETTINGS, PUBLISHED):
        conditions = Conditions(fixed.horizon, controlled=setting == "controlled")
        points = conditions.checkpoints() - 1
        run = Trial(scenarios[configuration], strategy, conditions, seed).run()
        result.regret[configuration, setting, strategy] = run.regret[points]
        if (configuration, setting) == ("random", "controlled"):
            result.least_visits[strategy] = least_visits_so_far(run.users, users)[points]
    for distance in COMMON_DISTANCES:
        graph = even_graph(users, distance)
        bounds = lower_bounds(random_means(arms, graph, generator), graph)
        result.bound_ratios.append(bounds.structured / bounds.agnostic)
    return result
