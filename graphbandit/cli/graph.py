"""`graphbandit graph`: distances between users, from a file that the user has."""

import json
from pathlib import Path
from typing import Annotated

import typer

from graphbandit.cli.console import progress_bar, remark
from graphbandit.cli.file_options import (
    ArmColumn,
    From,
    RewardColumn,
    Scale,
    UserColumns,
    columns_of,
)


def graph(
    file: Annotated[
        Path, typer.Argument(help="CSV, TSV, JSON, JSON Lines or xlsx; - is standard input.")
    ],
    source: From = None,
    user: UserColumns = None,
    arm: ArmColumn = "arm",
    reward: RewardColumn = "reward",
    scale: Scale = None,
    _as_json: Annotated[
        bool, typer.Option("--json", help="Changes nothing: the result is always JSON.")
    ] = False,
) -> None:
    """Build a graph from a matrix, edges, features or history, and say how informative it is."""
    from graphbandit.files.graphs import describe, graph_fields, read_graph_and_rate

    with progress_bar("Reading", 1.0) as progress:
        built, rate = read_graph_and_rate(
            file, source, columns_of(user, arm, reward), scale, progress
        )
    print(json.dumps({"users": built.users, "graph": graph_fields(built)}))
    remark(describe(built, rate))
