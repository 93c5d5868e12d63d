"""`graphbandit evaluate`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graphbandit.cli.console import AsJson, Seed, progress_bar, remark, report
from graphbandit.cli.file_options import (
    ContextColumns,
    PropensityColumn,
    Shuffle,
    log_columns,
    reads_logs,
)
from graphbandit.cli.service_options import Key, Url, connect
from graphbandit.files.logs.columns import Columns
from graphbandit.transport import DEFAULT_URL

if TYPE_CHECKING:
    from graphbandit.evaluation.policies import Judgement

ESTIMATORS = {"doubly_robust": "doubly robust", "snips": "self-normalised IPS", "ips": "IPS"}
HARMLESS = ("sorted_by_reward", "unequal_shares")


@reads_logs
def evaluate(
    log: Annotated[Path, typer.Argument(help="A row for each pull, or an export of decisions.")],
    columns: Columns,
    propensity: PropensityColumn = None,
    context: ContextColumns = None,
    deployment: Annotated[
        str | None, typer.Option(help="Also judge what this live deployment would show now.")
    ] = None,
    shuffle: Shuffle = False,
    seed: Seed = 0,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Estimate from a log what each fixed arm, or a better policy, would have earned."""
    from graphbandit.evaluation.assumptions import violations
    from graphbandit.evaluation.policies import Evaluation, observed_shares
    from graphbandit.evaluation.replaying import interval
    from graphbandit.files.logs.pulls import is_an_export, read_pulls

    columns = log_columns(columns, context, propensity)
    if is_an_export(log, columns):
        columns = replace(columns, propensity=propensity or "probability")
        if deployment and not context:
            columns = replace(columns, context=("context",))
    with progress_bar("Reading", 1.0) as progress:
        pulls = read_pulls(log, columns, progress)
    warnings = []
    if (propensities := pulls.propensities) is None:
        found = [each for each in violations(pulls, shuffle) if each.code not in HARMLESS]
        by_user = any(each.code == "depends_on_user" for each in found)
        propensities = observed_shares(pulls, by_user)
        among = "its user's rows" if by_user else "the rows"
        remark(
            f"With no --propensity, each arm's share of {among} stands in for it. That holds only "
            "if nothing else had a say in the arm. To check a column, name it with --context."
        )
        warnings = [f"these estimates may be biased: {each.message}" for each in found]
    evaluation = Evaluation(pulls, propensities, seed)
    judgements = [
        evaluation.judge(f"always:{name}", evaluation.always(arm))
        for arm, name in enumerate(pulls.arm_names)
    ]
    judgements.append(evaluation.judge("best_for_each_user", evaluation.best_for_each_user()))
    if deployment:
        with connect(url, key, deployment) as client, progress_bar("Asking", 1.0) as progress:
            arms = evaluation.of_deployment(client, progress)
            if client.describe()["goal"] == "value":
                warnings.append(
                    f"{deployment!r} aims at value, but these are rates, which it may rightly "
                    "give up for larger orders; judge it by its lift"
                )
        judgements.append(evaluation.judge(f"deployment:{deployment}", arms))
        remark(f"If {deployment!r} has learnt from this log, its estimate is too high.")
    if any(each.is_overweight for each in judgements):
        warnings.append("the propensities are wrong, so no estimate here can be trusted")
    for warning in warnings:
        remark(f"warning: {warning}")
    successes = int(pulls.rewards.sum())
    result = {
        "rows": len(pulls),
        "logged_reward_rate": successes / len(pulls),
        "logged_reward_interval": interval(successes, len(pulls)),
        "results": list(map(_fields, judgements)),
        "warnings": warnings,
    }
    report(result, _text(result), as_json)


def _fields(judgement: "Judgement") -> dict[str, Any]:
    found = judgement.estimates
    each = {name: found and getattr(found, name)._asdict() for name in ESTIMATORS}
    return {
        "policy": judgement.policy,
        **(each["doubly_robust"] or dict.fromkeys(("estimate", "low", "high"))),
        **each,
        "effective_sample_size": found and found.effective_sample_size,
        "unsupported": judgement.unsupported,
    }


def _text(result: dict[str, Any]) -> str:
    rows = sorted(result["results"], key=lambda row: -(row["estimate"] or 0))
    width = max(len(row["policy"]) for row in rows) + 2
    titles = "".join(f"{title:<28}" for title in ESTIMATORS.values())
    lines = [
        f"The log's own rate is {result['logged_reward_rate']:.4f}, over {result['rows']:,} rows. "
        "These are reward rates, with 95% intervals.\n",
        f"{'policy':<{width}}{titles}effective rows",
    ]
    for row in rows:
        figures = f"no estimate: {row['unsupported']}"
        if not row["unsupported"]:
            cells = (
                "{estimate:.4f} ({low:.4f} to {high:.4f})".format(**row[it]) for it in ESTIMATORS
            )
            figures = (
                "".join(f"{cell:<28}" for cell in cells) + f"{row['effective_sample_size']:,.0f}"
            )
        lines.append(f"{row['policy']:<{width}}{figures}")
    return "\n".join(lines)
