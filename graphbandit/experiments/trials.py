"""Playing a strategy on a scenario many times, and summing up its regret."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbcore import Bandit, Graph, Scenario, play
from gbcore.attributes import Attributes
from gbcore.compiled import Floats, Ints
from gbcore.learning.strategies import STRATEGIES
from gbcore.names import ANONYMOUS
from gbcore.simulation.labelled import LabelledTable
from gbcore.simulation.playing import Player, Run
from graphbandit.experiments.baselines import Thompson, Uniform
from graphbandit.experiments.parallel import in_parallel

BASELINES = ("thompson", "thompson-shared", "uniform")
CONTENDERS = (*STRATEGIES, *BASELINES)
TABLE_CONTENDERS = ("imed-pooled", "thompson", "uniform")  # only the first sees the context
CURVE_POINTS = 200


@dataclass(frozen=True)
class Conditions:
    """How a scenario is played; see `gbcore.play`."""

    rounds: int
    controlled: bool = False
    delay: int = 0
    clicks_only: bool = False
    changes: Sequence[Floats] = ()
    gradual: bool = False
    slots: Sequence[float] = ()

    def checkpoints(self) -> Ints:
        """The numbers of rounds after which a curve has a point. The last is `rounds`."""
        points = np.linspace(0, self.rounds, CURVE_POINTS + 1)[1:]
        return np.unique(np.ceil(points).astype(np.int64))


@dataclass(frozen=True)
class Trial:
    scenario: Scenario
    strategy: str
    conditions: Conditions
    seed: int

    def player(self) -> Player[Any]:
        return new_player(
            self.strategy,
            self.scenario.arms,
            self.scenario.graph,
            self.seed,
            clicks_only=self.conditions.clicks_only,
        )

    def run(self) -> Run:
        return play(self.scenario, self.player(), seed=self.seed, **vars(self.conditions))

    def regret_curve(self) -> Floats:
        return self.run().regret[self.conditions.checkpoints() - 1]


@dataclass(frozen=True)
class TableTrial:
    table: LabelledTable
    strategy: str
    conditions: Conditions
    seed: int

    def regret_curve(self) -> Floats:
        conditions, everyone = self.conditions, Graph.unrelated([ANONYMOUS])
        player = new_player(
            self.strategy, self.table.arms, everyone, self.seed, clicks_only=conditions.clicks_only
        )

        def recommend(context: Attributes | None) -> Any:
            if isinstance(player, Bandit):
                return player.recommend(context=context)
            return player.recommend(ANONYMOUS)

        regret = self.table.play(
            recommend,
            player.reward,
            rounds=conditions.rounds,
            seed=self.seed,
            delay=conditions.delay,
            clicks_only=conditions.clicks_only,
        )
        return regret[conditions.checkpoints() - 1]


@dataclass(frozen=True, eq=False)
class Curves:
    """`values[run][point]` is what a run had reached after `rounds[point]` rounds."""

    rounds: Ints
    values: Floats

    @property
    def finals(self) -> Floats:
        return self.values[:, -1]

    @property
    def mean(self) -> float:
        return float(self.finals.mean())

    @property
    def stderr(self) -> float | None:
        return standard_error(self.finals)

    @property
    def p95(self) -> float:
        return float(np.percentile(self.finals, 95))


def standard_error(sample: Floats) -> float | None:
    """Of the mean. One run has none."""
    return float(sample.std(ddof=1) / np.sqrt(len(sample))) if len(sample) > 1 else None


def new_player(
    strategy: str, arms: Sequence[str], graph: Graph, seed: int, *, clicks_only: bool = False
) -> Player[Any]:
    """One of `CONTENDERS`."""
    if strategy == "uniform":
        return Uniform(arms, graph.users, seed)
    if strategy in BASELINES:
        shared = strategy == "thompson-shared"
        return Thompson(arms, graph.users, seed, shared=shared, clicks_only=clicks_only)
    return Bandit(
        arms, graph, strategy=strategy, feedback="clicks" if clicks_only else "explicit", seed=seed
    )


def run_seeds(seed: int, runs: int) -> list[int]:
    """More runs only add to the list, and another `seed` shares none of it."""
    return [int(state) for state in np.random.SeedSequence(seed).generate_state(runs, np.uint64)]


def compare_strategies(
    scenario: Scenario | LabelledTable,
    strategies: Sequence[str],
    conditions: Conditions,
    runs: int,
    seed: int = 0,
    progress: Callable[[int], object] = lambda done: None,
) -> dict[str, Curves]:
    """Each strategy's regret. In each run they all meet the same visitors and the same luck."""
    kind: Any = Trial if isinstance(scenario, Scenario) else TableTrial
    trials = [
        kind(scenario, strategy, conditions, run_seed)
        for run_seed in run_seeds(seed, runs)
        for strategy in strategies
    ]
    curves = np.array(in_parallel(kind.regret_curve, trials, progress))
    return {
        strategy: Curves(conditions.checkpoints(), curves[position :: len(strategies)])
        for position, strategy in enumerate(strategies)
    }
