"""`graphbandit replay`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from graphbandit.cli.console import AsJson, Seed, counted, progress_bar, remark, report
from graphbandit.cli.file_options import (
    ContextColumns,
    From,
    GraphFile,
    PropensityColumn,
    Scale,
    Shuffle,
    check_graph_options,
    log_columns,
    reads_logs,
)
from graphbandit.cli.service_options import (
    Key,
    OwnDeployment,
    Strategy,
    Url,
    connect,
    fresh_name,
    require_pooled,
)
from graphbandit.files.logs.columns import DEFAULT_COLUMNS, Columns
from graphbandit.transport import DEFAULT_URL

FEW_SUCCESSES = 30


@reads_logs
def replay(
    log: Annotated[Path, typer.Argument(help="A row for each pull, with arms drawn at random.")],
    columns: Columns = DEFAULT_COLUMNS,
    propensity: PropensityColumn = None,
    context: ContextColumns = None,
    strategy: Strategy = None,
    graph: GraphFile = None,
    source: From = None,
    scale: Scale = None,
    shuffle: Shuffle = False,
    seed: Seed = 0,
    deployment: OwnDeployment = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Replay a randomised log against a service, to see what a strategy would have earned."""
    import numpy as np

    from graphbandit.evaluation.assumptions import violations
    from graphbandit.evaluation.replaying import interval, replay_log, uniform_sample
    from graphbandit.files.graphs import graph_fields, match_graph, read_graph
    from graphbandit.files.logs.pulls import read_pulls

    check_graph_options(graph, source, scale)
    require_pooled(strategy, context)
    with progress_bar("Reading", 1.0) as progress:
        pulls = read_pulls(log, log_columns(columns, context, propensity), progress)
    offered, outliers = uniform_sample(pulls, seed)
    if len(outliers):
        lines = ", ".join(map(str, sorted(pulls.lines[outliers].tolist())[:5]))
        remark(
            f"The propensity is far below all others in {counted(len(outliers), 'row')} (line "
            f"{lines}), which will count as much as any other."
        )
    found = violations(offered, only_sorted=shuffle)
    warnings = [f"this log cannot be replayed: {each.message}" for each in found]
    if shuffle:
        offered = offered.only(np.random.default_rng([seed, 1]).permutation(len(offered)))
    for warning in warnings:
        remark(f"warning: {warning}")
    users = [user for user in pulls.user_names if user]
    rule = "anonymous" if len(users) < len(pulls.user_names) else None
    distances = None
    if graph:
        given = read_graph(graph, source, columns, scale)
        distances = graph_fields(match_graph(given, users, log))
    with connect(url, key, deployment or fresh_name("replay")) as client:
        made = client.create(
            pulls.arm_names, users or None, graph=distances, unknown_users=rule, seed=seed,
            strategy=strategy or ("imed-pooled" if context else None),
        )  # fmt: skip
        with progress_bar("Replaying", len(offered)) as progress:
            rewards = replay_log(client, offered, progress)
    successes, logged = sum(rewards), int(pulls.rewards.sum())
    result = {
        "deployment": made["name"],
        "strategy": made["strategy"],
        "rows": len(pulls),
        "offered": len(offered),
        "matched": len(rewards),
        "reward_rate": successes / len(rewards) if rewards else None,
        "reward_interval": interval(successes, len(rewards)) if rewards else None,
        "logged_reward_rate": logged / len(pulls),
        "logged_reward_interval": interval(logged, len(pulls)),
        "warnings": warnings,
    }
    if successes < FEW_SUCCESSES and not warnings:
        remark(
            f"warning: the matched rows hold {counted(successes, 'success')}, too few to judge by"
        )
    report(result, _text(result), as_json)


def _text(result: dict[str, Any]) -> str:
    def rate(kind: str) -> str:
        if result[f"{kind}_rate"] is None:
            return "unknown"
        low, high = result[f"{kind}_interval"]
        return f"{result[f'{kind}_rate']:.4f} (95% interval {low:.4f} to {high:.4f})"

    kept = result["offered"]
    caution = " (not to be trusted: see the warning)" if result["warnings"] else ""
    sampled = f", of which rejection sampling kept {kept:,}" if kept < result["rows"] else ""
    return (
        f"Matched {result['matched']:,} of {result['rows']:,} rows{sampled}, "
        f"in the deployment {result['deployment']!r}.\n"
        f"Reward rate of {result['strategy']}: {rate('reward')}{caution}\n"
        f"Reward rate of the log: {rate('logged_reward')}"
    )
