"""`graphbandit graph`: distances between users, from a file that the user has."""

import json
from pathlib import Path
from typing import Annotated

import typer

from graphbandit.cli.console import progress_bar, remark
from graphbandit.cli.file_options import (
    From,
    Scale,
    reads_logs,
)
from graphbandit.files.logs.columns import DEFAULT_COLUMNS, Columns


@reads_logs
def graph(
    file: Annotated[
        Path,
        typer.Argument(help="CSV, TSV, JSON, JSON Lines, xlsx or Parquet; - is standard input."),
    ],
    source: From = None,
    columns: Columns = DEFAULT_COLUMNS,
    scale: Scale = None,
    _as_json: Annotated[
        bool, typer.Option("--json", help="Changes nothing: the result is always JSON.")
    ] = False,
) -> None:
    """Build a graph of which users are similar, from a log, features, edges or a matrix."""
    from graphbandit.files.graphs import describe, graph_fields, read_graph_and_rate

    with progress_bar("Reading", 1.0) as progress:
        built, rate = read_graph_and_rate(file, source, columns, scale, progress)
    print(json.dumps({"users": built.users, "graph": graph_fields(built)}))
    remark(describe(built, rate))
