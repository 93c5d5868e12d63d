"""`graphbandit compare`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graphbandit.cli.console import AsJson, Seed, counted, progress_bar, remark, report
from graphbandit.cli.file_options import (
    ContextColumns,
    From,
    GraphFile,
    Scale,
    check_graph_options,
    reads_logs,
)
from graphbandit.cli.play_options import (
    Changes,
    Clicks,
    Delay,
    Gradual,
    Label,
    Slots,
    check_label_options,
    later_means,
    slot_chances,
)
from graphbandit.errors import GraphBanditError
from graphbandit.files.logs.columns import DEFAULT_COLUMNS, Columns

if TYPE_CHECKING:
    from gbcore import Scenario
    from gbcore.imed_gs.programme import LowerBounds
    from gbcore.simulation.labelled import LabelledTable
    from graphbandit.experiments.trials import Conditions, Curves

# Unless --runs is given, a comparison makes about this many decisions, within these runs.
DECISIONS, FEWEST_RUNS, MOST_RUNS = 4_000_000, 5, 50
MOST_ROUNDS = 20_000_000  # a run is held in memory, at about 100 bytes a round
PLOT_ENDINGS = (".png", ".svg", ".pdf", ".jpg", ".jpeg")


@reads_logs
def compare(
    scenario_file: Annotated[
        Path,
        typer.Argument(
            metavar="SCENARIO",
            help="A scenario file, a table of rates or of counts, a log, or a labelled table.",
        ),
    ],
    strategy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            show_default="all",
            help="Repeat it for each of imed-pooled, imed-gs-star, imed-gs, imed, and the "
            "baselines thompson, thompson-shared and uniform.",
        ),
    ] = None,
    runs: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=100_000,
            show_default=f"{FEWEST_RUNS} to {MOST_RUNS}, fewer for long ones",
            help="Runs of each strategy.",
        ),
    ] = None,
    rounds: Annotated[
        int | None,
        typer.Option(min=1, show_default="the scenario's horizon", help="Decisions in a run."),
    ] = None,
    controlled: Annotated[
        bool, typer.Option("--controlled", help="The strategy chooses the users, as under /next.")
    ] = False,
    delay: Delay = 0,
    clicks: Clicks = False,
    change: Changes = None,
    gradual: Gradual = False,
    slots: Slots = None,
    seed: Seed = 0,
    graph: GraphFile = None,
    source: From = None,
    scale: Scale = None,
    columns: Columns = DEFAULT_COLUMNS,
    label: Label = None,
    context: ContextColumns = None,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Plot the successes lost (regret) in this .png, .svg or .pdf file."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Simulate strategies on your own numbers, and say which one to use."""
    check_graph_options(graph, source, scale)
    check_label_options(
        label,
        context,
        controlled=controlled,
        change=change,
        gradual=gradual,
        slots=slots,
        graph=graph,
        user=columns.user != DEFAULT_COLUMNS.user,
    )
    chances = slot_chances(slots, controlled)
    if plot is not None:
        if plot.suffix.lower() not in PLOT_ENDINGS:
            raise GraphBanditError(f"{plot}: end the plot's name with .png, .svg or .pdf")
        check_writable(plot)

    from graphbandit.experiments.trials import Conditions, compare_strategies
    from graphbandit.experiments.verdict import verdict
    from graphbandit.files.graphs import read_graph
    from graphbandit.files.labelled_tables import read_labelled_table
    from graphbandit.files.scenarios import read_scenario

    strategies = _known_strategies(strategy, for_a_table=label is not None)
    problem: Scenario | LabelledTable
    scenario, changes = None, []
    if label is None:
        distances = None if graph is None else read_graph(graph, source, columns, scale)
        problem = scenario = read_scenario(scenario_file, distances, columns)
        changes = later_means(scenario, change, gradual, columns)
    else:
        problem = read_labelled_table(scenario_file, label, context or ())
        problem.check_rounds(rounds or problem.horizon)
    conditions = Conditions(
        rounds or problem.horizon, controlled, delay, clicks, changes, gradual, chances
    )
    _check_conditions(conditions)
    if scenario and len(scenario.graph.users) > 1 and not len(scenario.graph.neighbours):
        remark("No user has a neighbour nearer than 1; --graph says which users are alike.")
    decisions = conditions.rounds * max(len(chances), 1) * len(strategies)
    runs = runs or (default_runs(decisions) if scenario else FEWEST_RUNS)

    with progress_bar("Simulating", runs * len(strategies)) as progress:
        results = compare_strategies(problem, strategies, conditions, runs, seed, progress)
    title, advice = _title(scenario_file, conditions, runs), verdict(results)
    result = {
        "runs": runs,
        "rounds": conditions.rounds,
        "controlled": controlled,
        "delay": delay,
        "clicks": clicks,
        "changes": len(changes),
        "gradual": gradual,
        "slots": chances,
        "seed": seed,
        "results": summary(results),
        "verdict": advice,
    }
    legend = "Regret is the successes lost against knowing each user's best arm."
    if scenario is None:
        legend = "Regret is the rows given a wrong arm. Only imed-pooled sees the context."
    report(result, f"{title}\n{legend}\n\n{regret_table(results)}\n\n{advice}", as_json)
    if plot is not None:
        from graphbandit.experiments.plots import comparison_figure

        bounds = _bounds(scenario) if scenario and not (changes or chances) else None
        comparison_figure(title, results, bounds).savefig(plot)


def default_runs(decisions_a_run: int) -> int:
    return min(max(DECISIONS // decisions_a_run, FEWEST_RUNS), MOST_RUNS)


def check_writable(path: Path) -> None:
    """Raises now what writing would raise after the work, and leaves the file as it was."""
    existed = path.exists() or path.is_symlink()
    path.open("ab").close()
    if not existed:
        path.unlink()


def summary(results: Mapping[str, "Curves"]) -> list[dict[str, Any]]:
    return [
        {
            "strategy": strategy,
            "regret_mean": curves.mean,
            "regret_stderr": curves.stderr,
            "regret_p95": curves.p95,
        }
        for strategy, curves in results.items()
    ]


def regret_table(results: Mapping[str, "Curves"]) -> str:
    """The least regret first."""
    lines = [f"{'strategy':<16}{'mean regret':>13}{'standard error':>17}{'95th percentile':>18}"]
    for strategy, curves in sorted(results.items(), key=lambda item: item[1].mean):
        error = "-" if curves.stderr is None else f"{curves.stderr:,.1f}"
        lines.append(f"{strategy:<16}{curves.mean:>13,.1f}{error:>17}{curves.p95:>18,.1f}")
    return "\n".join(lines)


def _known_strategies(wanted: list[str] | None, for_a_table: bool) -> list[str]:
    from graphbandit.experiments.trials import CONTENDERS, TABLE_CONTENDERS

    known = TABLE_CONTENDERS if for_a_table else CONTENDERS
    for name in wanted or ():
        if name not in known:
            raise GraphBanditError(
                f"there is no strategy {name!r}{' for a labelled table' * for_a_table}; use any of "
                f"{', '.join(known)}, each after its own --strategy"
            )
    return list(dict.fromkeys(wanted or known))


def _check_conditions(conditions: "Conditions") -> None:
    if conditions.rounds > MOST_ROUNDS:
        raise GraphBanditError(
            f"a run of {conditions.rounds:,} rounds takes too much memory; "
            f"set --rounds to at most {MOST_ROUNDS:,}"
        )
    if conditions.delay >= conditions.rounds:
        raise GraphBanditError(
            f"with --delay {conditions.delay} no feedback comes within {conditions.rounds:,} "
            "rounds; shorten the delay or raise --rounds"
        )


def _bounds(scenario: "Scenario") -> "LowerBounds | None":
    from gbcore import lower_bounds

    try:
        return lower_bounds(scenario.means, scenario.graph)
    except ArithmeticError:
        remark("The plot has no lower bounds: the solver failed, as it may if arms all but tie.")
        return None


def _title(scenario_file: Path, conditions: "Conditions", runs: int) -> str:
    parts = [f"{counted(runs, 'run')} of {conditions.rounds:,} rounds"]
    if conditions.controlled:
        parts.append("users chosen by the strategy")
    if conditions.delay:
        parts.append(f"feedback {conditions.delay:,} rounds late")
    if conditions.clicks_only:
        parts.append("clicks only")
    if conditions.changes:
        kind = "gradual" if conditions.gradual else "sudden"
        parts.append(counted(len(conditions.changes), f"{kind} change"))
    if conditions.slots:
        parts.append(counted(len(conditions.slots), "slot"))
    return f"{scenario_file.name}: {', '.join(parts)}"
