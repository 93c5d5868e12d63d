"""Options of every command that reads a log or a graph."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from graphbandit.errors import GraphBanditError

if TYPE_CHECKING:
    from graphbandit.files.logs import Columns


class GraphSource(StrEnum):
    MATRIX = "matrix"
    EDGES = "edges"
    FEATURES = "features"
    HISTORY = "history"


UserColumns = Annotated[
    list[str] | None,
    typer.Option(
        "--user",
        metavar="COLUMN",
        show_default="user",
        help="The column of the user. Repeat it to join several columns into one id.",
    ),
]
ArmColumn = Annotated[str, typer.Option("--arm", metavar="COLUMN", help="The column of the arm.")]
RewardColumn = Annotated[
    str, typer.Option("--reward", metavar="COLUMN", help="The column of the reward, 0 or 1.")
]
ContextColumns = Annotated[
    list[str] | None,
    typer.Option(
        "--context",
        metavar="COLUMN",
        help="A column that describes the visitor, such as the country. Repeat it for each.",
    ),
]
ValueColumn = Annotated[
    str | None,
    typer.Option(
        "--value",
        metavar="COLUMN",
        show_default="value, if that is the goal",
        help="The column of what a row's successes were worth.",
    ),
]
PropensityColumn = Annotated[
    str | None,
    typer.Option(
        "--propensity",
        metavar="COLUMN",
        help="The column of the probability with which the logged arm was chosen.",
    ),
]
GraphFile = Annotated[
    Path | None,
    typer.Option(
        "--graph",
        metavar="FILE",
        help="The distances between users: what `graphbandit graph` prints, or a file it reads.",
    ),
]
From = Annotated[
    GraphSource | None,
    typer.Option(
        "--from",
        case_sensitive=False,
        help="What the graph's file holds. Needed only where its header does not tell.",
    ),
]
Scale = Annotated[
    float | None,
    typer.Option(
        "--scale", help="For features: a larger scale puts users further apart, so they share less."
    ),
]


def check_graph_options(graph: Path | None, source: str | None, scale: float | None) -> None:
    if graph is None and (source is not None or scale is not None):
        raise GraphBanditError("--from and --scale describe the file of --graph; give that too")


def columns_of(user: list[str] | None, arm: str, reward: str) -> "Columns":
    from graphbandit.files.logs import Columns

    return Columns(tuple(user or ["user"]), arm, reward)


def log_columns(
    columns: "Columns", context: list[str] | None, propensity: str | None = None
) -> "Columns":
    """For a log that goes into a deployment, whose visitors may be anonymous."""
    return replace(columns, propensity=propensity, context=tuple(context or ()), may_lack_user=True)
