"""`graphbandit simulate`: a scenario's users, played against a running service."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from graphbandit.calls import Decision
from graphbandit.cli.console import AsJson, Seed, progress_bar, remark, report
from graphbandit.cli.file_options import ContextColumns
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
from graphbandit.cli.service_options import (
    Key,
    OwnDeployment,
    Strategy,
    Url,
    connect,
    fresh_name,
)
from graphbandit.client import Client
from graphbandit.errors import GraphBanditError
from graphbandit.transport import DEFAULT_URL

if TYPE_CHECKING:
    from gbcore.compiled import Floats


class RemotePlayer:
    def __init__(self, client: Client) -> None:
        self._client = client

    def recommend(self, user: str) -> Decision:
        return self._client.recommend(user)

    def rank(self, user: str, *, count: int) -> list[Decision]:
        return self._client.rank(user, count)

    def next(self) -> Decision:
        return self._client.next()

    def reward(self, choice: Decision, reward: int) -> None:
        self._client.feedback(choice.decision_id, reward)


def simulate(
    scenario_file: Annotated[
        Path,
        typer.Argument(
            metavar="SCENARIO", help="A scenario file, a table of rates, or a labelled table."
        ),
    ],
    strategy: Strategy = None,
    rounds: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=20_000_000,
            show_default="the scenario's horizon",
            help="How many decisions to ask for.",
        ),
    ] = None,
    controlled: Annotated[
        bool,
        typer.Option("--controlled", help="The service chooses whom to contact, as with /next."),
    ] = False,
    delay: Delay = 0,
    clicks: Clicks = False,
    change: Changes = None,
    gradual: Gradual = False,
    slots: Slots = None,
    label: Label = None,
    context: ContextColumns = None,
    holdout: Annotated[float, typer.Option(help="The share of decisions made at random.")] = 0,
    seed: Seed = 0,
    deployment: OwnDeployment = None,
    url: Url = DEFAULT_URL,
    key: Key = None,
    as_json: AsJson = False,
) -> None:
    """Send simulated visitors to a new deployment, and report the successes lost (regret)."""
    from gbcore import play
    from gbcore.simulation.playing import check_conditions
    from graphbandit.files.graphs import graph_fields
    from graphbandit.files.labelled_tables import read_labelled_table
    from graphbandit.files.logs.columns import Columns
    from graphbandit.files.scenarios import read_scenario

    check_label_options(
        label, context, controlled=controlled, change=change, gradual=gradual, slots=slots
    )
    settings: dict[str, Any] = {"strategy": strategy, "holdout": holdout, "seed": seed}
    settings["feedback"] = "clicks" if clicks else None
    if label is not None:
        table = read_labelled_table(scenario_file, label, context or ())
        table.check_rounds(rounds := rounds or table.horizon)
        if strategy not in (None, "imed-pooled"):
            raise GraphBanditError("only imed-pooled can use a context; drop --strategy")
        with connect(url, key, deployment or fresh_name("simulate")) as client:
            made = client.create(table.arms, **settings)
            with progress_bar("Playing", rounds) as progress:
                losses = table.play(
                    lambda known: client.recommend(context=known), RemotePlayer(client).reward,
                    rounds=rounds, seed=seed, delay=delay, clicks_only=clicks, progress=progress,
                )  # fmt: skip
            by_chance = rounds * (1 - 1 / len(table.arms))
            _report(made, client.stats(), losses, by_chance, as_json)
        return
    scenario = read_scenario(scenario_file)
    rounds = rounds or scenario.horizon
    changes, chances = (
        later_means(scenario, change, gradual, Columns()),
        slot_chances(slots, controlled),
    )
    check_conditions(scenario, rounds, delay, controlled, changes, chances)
    with connect(url, key, deployment or fresh_name("simulate")) as client:
        graph = scenario.graph
        made = client.create(scenario.arms, graph.users, graph=graph_fields(graph), **settings)
        if (changes or chances) and made["strategy"] != "imed-pooled":
            remark(f"{made['strategy']} ignores change and slots; try --strategy imed-pooled.")
        with progress_bar("Playing", rounds) as progress:
            run = play(
                scenario, RemotePlayer(client), rounds=rounds, seed=seed, controlled=controlled,
                delay=delay, clicks_only=clicks, changes=changes, gradual=gradual, slots=chances,
                progress=progress,
            )  # fmt: skip
        _report(made, client.stats(), run.regret, run.uniform_regret, as_json)


def _report(
    made: dict[str, Any], stats: dict[str, Any], curve: "Floats", by_chance: float, as_json: bool
) -> None:
    regret, rounds = float(curve[-1]), len(curve)
    result = {"deployment": made["name"], "strategy": made["strategy"], "rounds": rounds}
    result |= {"regret": regret, "uniform_regret": by_chance, "successes": stats["successes"]}
    text = (
        f"{made['strategy']} had a regret of {regret:,.1f} in {rounds:,} rounds, where random "
        f"arms would have {by_chance:,.1f}. What it learnt is in the deployment {made['name']!r}."
    )
    report(result, text, as_json)
