"""`graphbandit create`: from the files that a user has to a deployment."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graphbandit.cli.console import AsJson, counted, progress_bar, remark, report
from graphbandit.cli.file_options import (
    ContextColumns,
    From,
    GraphFile,
    Scale,
    ValueColumn,
    check_graph_options,
    log_columns,
    reads_logs,
)
from graphbandit.cli.service_options import Key, Strategy, Url, connect, require_pooled
from graphbandit.cli.transfer import upload_history
from graphbandit.errors import GraphBanditError, ServiceError
from graphbandit.files.logs.columns import DEFAULT_COLUMNS, Columns
from graphbandit.transport import DEFAULT_URL

if TYPE_CHECKING:
    from gbcore import Graph

FILE_ENDINGS = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".xlsx", ".parquet", ".gz")
NameList = Annotated[
    str | None, typer.Option(metavar="LIST", help="Names with commas between, or a file of names.")
]


@reads_logs
def create(
    name: Annotated[str, typer.Argument(help="The deployment's name.")] = "default",
    arms: NameList = None,
    users: NameList = None,
    history: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A log or table of counts to start from. The arms and users are taken from it, "
            "and so is the graph unless you give --graph.",
        ),
    ] = None,
    graph: GraphFile = None,
    source: From = None,
    scale: Scale = None,
    columns: Columns = DEFAULT_COLUMNS,
    context: ContextColumns = None,
    value: ValueColumn = None,
    strategy: Strategy = None,
    feedback: Annotated[
        str | None,
        typer.Option(
            metavar="MODE",
            help="explicit (the default): you report a 0 or 1 for every decision. "
            "clicks: you report only the successes.",
        ),
    ] = None,
    reward_window_seconds: Annotated[
        float | None,
        typer.Option(show_default="3600", help="How long a reward is expected to take."),
    ] = None,
    unknown_users: Annotated[
        str | None,
        typer.Option(
            metavar="RULE",
            help="What to do with a new user: reject (the default if you list users), add them, "
            "or serve them as anonymous.",
        ),
    ] = None,
    sticky_seconds: Annotated[
        float | None, typer.Option(help="How long a returning visitor keeps the same decision.")
    ] = None,
    goal: Annotated[
        str | None,
        typer.Option(
            metavar="GOAL",
            help="rate (the default) for the most successes, or value for the most revenue.",
        ),
    ] = None,
    holdout: Annotated[
        float | None,
        typer.Option(help="The share of decisions to make at random, to compare with. Try 0.05."),
    ] = None,
    control_arm: Annotated[
        str | None, typer.Option(metavar="ARM", help="The arm that ran before, to compare with.")
    ] = None,
    control_share: Annotated[
        float | None, typer.Option(help="The share of decisions that show the control arm.")
    ] = None,
    seed: Annotated[
        int | None,
        typer.Option(show_default="random", help="The same seed gives the same decisions."),
    ] = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Create a deployment: a set of items (arms) for the service to choose between."""
    from graphbandit.files import graphs
    from graphbandit.files.logs.histories import History, read_history

    check_graph_options(graph, source, scale)
    if not (arms or history):
        raise GraphBanditError("name the arms with --arms, or give a log with --history")
    if (context or value) and not history:
        raise GraphBanditError(
            "--context and --value name columns of --history; without a log, declare nothing"
        )
    require_pooled(strategy, context)
    built: Graph | None = None
    with progress_bar("Reading", 1.0) as progress:
        past = History({}, [], [])
        if history:
            past = read_history(history, log_columns(columns, context, value=value), goal, progress)
        counts = past.counts
        named = {pair: tally for pair, tally in counts.items() if pair[0]}
        logged_users, rate = [user for user, _ in named], graphs.reward_rate(counts)
        if graph:
            built, graph_rate = graphs.read_graph_and_rate(graph, source, columns, scale, progress)
            rate = rate or graph_rate
            graphs.require_overlap(built, logged_users, history or graph)
        elif named:
            built = graphs.history_graph(named)
    all_arms = _joined(_names(arms, "arm", [columns.arm]), [pair[1] for pair in counts])
    given_users = _names(users, "user", columns.user) if users or not built else list(built.users)
    all_users = _joined(given_users, logged_users)
    if built and built.users != tuple(all_users):
        built = graphs.match_graph(built, all_users, history or "--users")
    if len(named) < len(counts):
        unknown_users = unknown_users or "anonymous"
    if context or not (all_users or unknown_users == "add"):
        strategy = strategy or "imed-pooled"
    with connect(url, key, name) as client:
        made = client.create(
            all_arms, all_users or ([] if unknown_users == "add" else None),
            graph=built and graphs.graph_fields(built), strategy=strategy,
            feedback=feedback, reward_window_seconds=reward_window_seconds,
            unknown_users=unknown_users, holdout=holdout, seed=seed,
            sticky_seconds=sticky_seconds, goal=goal, control_arm=control_arm,
            control_share=control_share,
        )  # fmt: skip
        try:
            pulls = upload_history(url, key, name, past)["pulls"] if counts else 0
        except (ServiceError, KeyboardInterrupt):
            with suppress(GraphBanditError):
                client.delete()  # so that the same command can be run again
            raise
    if built:
        remark(graphs.describe(built, rate))
        made["shortened_distances"] = built.shortened
    if strategy is None:
        remark("On real traffic imed-pooled usually earns more than the default: see --strategy.")
    report(made | {"imported_pulls": pulls}, _summary(made, pulls), as_json)


def _names(given: str | None, kind: str, columns: Sequence[str]) -> list[str]:
    from graphbandit.files.names import read_names

    if not given:
        return []
    file = given.partition("#")[0]
    with suppress(OSError):  # a long list is no file's name
        if given == "-" or file.lower().endswith(FILE_ENDINGS) or Path(file).is_file():
            return read_names(given, kind, columns)
    if "," not in given and Path(given).suffix:
        remark(f"warning: there is no file {given!r}, so that is the name of the only {kind}")
    return [name.strip() for name in given.split(",")]


def _joined(given: list[str], logged: list[str]) -> list[str]:
    """Repeats in what was given are left for the service to refuse."""
    known = set(given)
    return given + [name for name in dict.fromkeys(logged) if name not in known]


def _summary(made: dict[str, Any], pulls: int) -> str:
    warm = f", warm-started with {counted(pulls, 'pull')}" if pulls else ""
    whom = counted(made["user_count"], "user")
    if made["unknown_users"] == "anonymous" and not made["user_count"]:
        whom = "anonymous visitors"
    return (
        f"Created {made['name']!r}: {counted(made['arm_count'], 'arm')}, "
        f"{whom}, {made['strategy']}{warm}."
    )
