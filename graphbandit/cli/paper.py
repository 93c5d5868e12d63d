"""`graphbandit paper`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from graphbandit.cli.compare import check_writable, regret_table, summary
from graphbandit.cli.console import AsJson, Seed, progress_bar, report


def paper(
    runs: Annotated[
        int,
        typer.Option(
            min=1, max=100_000, help="How many runs. Each takes about a second of one core."
        ),
    ] = 1000,
    out: Annotated[
        Path, typer.Option(file_okay=False, metavar="DIR", help="The folder for the figures.")
    ] = Path("paper-figures"),
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Reproduce the experiments of Saber, Ménard and Maillard (2020), and draw them."""
    from gbcore import Scenario, lower_bounds
    from gbcore.simulation.paper import PAPER
    from graphbandit.experiments.paper import COMMON_DISTANCES, reproduce
    from graphbandit.experiments.plots import PAPER_FILES, paper_figures

    out.mkdir(parents=True, exist_ok=True)
    paths = [out / name for name in PAPER_FILES]
    for path in paths:
        check_writable(path)
    with progress_bar("Running the experiments", runs) as progress:
        findings = reproduce(runs, seed, progress)
    fixed = Scenario.from_dict(PAPER)
    bounds = lower_bounds(fixed.means, fixed.graph)
    for path, figure in zip(paths, paper_figures(findings, bounds), strict=True):
        figure.savefig(path)

    least = {strategy: curves.mean for strategy, curves in findings.least_visits.items()}
    ratios = list(zip(COMMON_DISTANCES, findings.bound_ratios.mean(axis=0), strict=True))
    result: dict[str, Any] = {
        "runs": runs,
        "rounds": fixed.horizon,
        "results": [],
        "least_visits": least,
        "lower_bounds": bounds._asdict(),
        "bound_ratios": [{"distance": distance, "ratio": ratio} for distance, ratio in ratios],
        "figures": [str(path) for path in paths],
    }
    lines = [f"Regret after {fixed.horizon:,} rounds, over {runs:,} runs"]
    for (configuration, setting), results in findings.regret.items():
        result["results"] += [
            {"configuration": configuration, "controlled": setting == "controlled", **row}
            for row in summary(results)
        ]
        lines += [f"\n{configuration.capitalize()} configuration, {setting}", regret_table(results)]
    lines += [
        "\nRounds of the least visited user (random, controlled): "
        + ", ".join(f"{strategy} {count:,.0f}" for strategy, count in least.items()),
        f"Lower bounds (fixed): {bounds.structured:.2f} log T with the graph, "
        f"{bounds.agnostic:.2f} log T without",
        "Ratio of the bounds by common distance: "
        + ", ".join(f"{ratio:.2f} at {distance:g}" for distance, ratio in ratios[::4]),
        "Figures: " + ", ".join(result["figures"]),
    ]
    report(result, "\n".join(lines), as_json)
