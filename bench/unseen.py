"""imed-pooled on four kinds of problem that had no part in choosing its constants."""

import numpy as np
from scipy.special import expit, logit

from gbcore import Graph, Scenario
from gbcore.compiled import Floats
from graphbandit.cli.console import progress_bar
from graphbandit.experiments.parallel import in_parallel
from graphbandit.experiments.trials import Conditions, Trial, standard_error

STRATEGIES = ("thompson", "imed-gs-star", "imed-pooled")
RUNS = 6
ARMS = 10


def clustered(generator: np.random.Generator, users: int, rate: float) -> Floats:
    """Four clusters. Arms differ by 0.5 in log-odds within one, and its users by 0.05."""
    tastes = generator.normal(logit(rate), 0.5, (ARMS, 4))
    means: Floats = expit(
        tastes[:, generator.integers(0, 4, users)] + generator.normal(0, 0.05, (ARMS, users))
    )
    return means


def problem(
    means: Floats, horizon: int, traffic: Floats | None = None, claimed: Floats | None = None
) -> Scenario:
    """The graph holds the largest gaps between the `claimed` means, or else the true ones."""
    claimed = means if claimed is None else claimed
    users = [f"user{number}" for number in range(means.shape[1])]
    graph = Graph.from_matrix(users, np.abs(claimed[:, :, None] - claimed[:, None]).max(axis=0))
    return Scenario([f"arm{number}" for number in range(ARMS)], graph, means, horizon, traffic)


def zipf_traffic(generator: np.random.Generator) -> Scenario:
    return problem(clustered(generator, 60, 0.2), 50_000, traffic=1 / np.arange(1, 61))


def rare_clicks(generator: np.random.Generator) -> Scenario:
    return problem(clustered(generator, 20, 0.002), 500_000)


def smooth_surface(generator: np.random.Generator) -> Scenario:
    """Users lie in a square, and each arm's log-odds are a long wave across it."""
    places = generator.random((2, 60))
    waves = generator.normal(0, 3, (ARMS, 2)) @ places + generator.uniform(0, 2 * np.pi, (ARMS, 1))
    return problem(expit(logit(0.3) + np.sin(waves)), 50_000)


def shuffled_graph(generator: np.random.Generator) -> Scenario:
    means = clustered(generator, 40, 0.3)
    return problem(means, 50_000, claimed=generator.permutation(means, axis=1))


FAMILIES = {
    "Zipf traffic": zipf_traffic,
    "Click rates near 0.2%": rare_clicks,
    "Smooth surface": smooth_surface,
    "Shuffled graph": shuffled_graph,
}


def final_regret(trial: Trial) -> float:
    return float(trial.run().regret[-1])


def main(runs: int = RUNS) -> None:
    print(f"Regret, mean ± standard error of {runs} runs, each on a newly drawn problem.\n")
    print(f"| Problem | {' | '.join(STRATEGIES)} | Ratio to thompson | In the worst run |")
    print(f"|---|{'---:|' * (len(STRATEGIES) + 2)}")
    for name, draw in FAMILIES.items():
        problems = [draw(np.random.default_rng([1, seed])) for seed in range(runs)]
        trials = [
            Trial(each, strategy, Conditions(each.horizon), seed)
            for strategy in STRATEGIES
            for seed, each in enumerate(problems)
        ]
        with progress_bar(name, len(trials)) as progress:
            regrets = np.reshape(in_parallel(final_regret, trials, progress), (-1, runs))
        thompson, _, pooled = regrets
        cells = [f"{row.mean():,.0f} ± {standard_error(row):,.0f}" for row in regrets]
        cells += [f"{pooled.sum() / thompson.sum():.2f}", f"{(pooled / thompson).max():.2f}"]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
