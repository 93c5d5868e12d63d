"""`graphbandit replay`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from graphbandit.cli.console import AsJson, Seed, counted, progress_bar, remark, report
from graphbandit.cli.file_options import (
    ArmColumn,
    ContextColumns,
    From,
    GraphFile,
    PropensityColumn,
    RewardColumn,
    Scale,
    UserColumns,
    check_graph_options,
    columns_of,
    log_columns,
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
from graphbandit.errors import GraphBanditError
from graphbandit.transport import DEFAULT_URL

FEW_SUCCESSES = 30


def replay(
    log: Annotated[Path, typer.Argument(help="A row for each pull, with arms drawn at random.")],
    user: UserColumns = None,
    arm: ArmColumn = "arm",
    reward: RewardColumn = "reward",
    propensity: PropensityColumn = None,
    context: ContextColumns = None,
    strategy: Strategy = None,
    graph: GraphFile = None,
    source: From = None,
    scale: Scale = None,
    seed: Seed = 0,
    deployment: OwnDeployment = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Replay a randomised log against a service, to see what a strategy would have earned."""
    from graphbandit.files.graphs import graph_fields, match_graph, read_graph
    from graphbandit.files.logs import read_log, read_log_with_contexts
    from graphbandit.replaying import Survey, interval, replay_log

    check_graph_options(graph, source, scale)
    require_pooled(strategy, context)
    columns = log_columns(columns_of(user, arm, reward), context, propensity)
    with progress_bar("Reading", 1.0) as progress:
        survey = Survey.of(read_log(log, columns, progress))
    if not (rows := survey.arms.total()):
        raise GraphBanditError(f"{log}: there are no rows under the header")
    if propensity is None and survey.shares_are_unequal():
        (most, often), *_, (least, seldom) = survey.arms.most_common()
        remark(
            f"warning: the arms' shares are clearly unequal ({most!r} has {often / rows:.1%} of "
            f"the rows, {least!r} {seldom / rows:.1%}), so the log is not uniform and the result "
            "is biased; name each row's probability with --propensity. Of a deployment's own "
            "decisions, replay only `graphbandit export --what holdout`"
        )
    users = [user for user in survey.users if user]
    rule = "anonymous" if len(users) < len(survey.users) else None
    distances = None
    if graph:
        given = read_graph(graph, source, columns_of(user, arm, reward), scale)
        distances = graph_fields(match_graph(given, users, log))
    with connect(url, key, deployment or fresh_name("replay")) as client:
        made = client.create(
            survey.arms, users or None, graph=distances, unknown_users=rule, seed=seed,
            strategy=strategy or ("imed-pooled" if context else None),
        )  # fmt: skip
        with progress_bar("Replaying", rows) as progress:
            pulls = read_log_with_contexts(log, columns)
            tally = replay_log(client, pulls, survey.least_propensity, seed, progress)
    result = {
        "deployment": made["name"],
        "strategy": made["strategy"],
        "rows": rows,
        "offered": tally.offered,
        "matched": tally.matched,
        "reward_rate": tally.successes / tally.matched if tally.matched else None,
        "reward_interval": interval(tally.successes, tally.matched) if tally.matched else None,
        "logged_reward_rate": survey.successes / rows,
        "logged_reward_interval": interval(survey.successes, rows),
    }
    if tally.successes < FEW_SUCCESSES:
        few = counted(tally.successes, "success")
        remark(f"warning: the matched rows hold {few}, too few to judge by")
    report(result, _text(result), as_json)


def _text(result: dict[str, Any]) -> str:
    def rate(kind: str) -> str:
        if result[f"{kind}_rate"] is None:
            return "unknown"
        low, high = result[f"{kind}_interval"]
        return f"{result[f'{kind}_rate']:.4f} (95% interval {low:.4f} to {high:.4f})"

    kept = result["offered"]
    sampled = f", of which rejection sampling kept {kept:,}" if kept < result["rows"] else ""
    return (
        f"Matched {result['matched']:,} of {result['rows']:,} rows{sampled}, "
        f"in the deployment {result['deployment']!r}.\n"
        f"Reward rate of {result['strategy']}: {rate('reward')}\n"
        f"Reward rate of the log: {rate('logged_reward')}"
    )
