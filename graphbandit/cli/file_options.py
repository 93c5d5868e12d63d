"""Options of every command that reads a log or a graph."""

from collections.abc import Callable
from dataclasses import replace
from enum import StrEnum
from functools import wraps
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer

from graphbandit.errors import GraphBanditError
from graphbandit.files.logs.columns import Columns
from graphbandit.files.opening import ENCODING

PANEL = "Reading a log"


class TotalsRule(StrEnum):
    SKIP = "skip"
    KEEP = "keep"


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
        help="The column of the user, usually a segment. Repeat it to join several columns.",
        rich_help_panel=PANEL,
    ),
]
ArmColumn = Annotated[
    str,
    typer.Option(
        "--arm",
        metavar="COLUMN",
        help="The column of the item (arm) that was shown.",
        rich_help_panel=PANEL,
    ),
]
RewardColumn = Annotated[
    str,
    typer.Option(
        "--reward",
        metavar="COLUMN",
        help="The column of the reward, 0 or 1.",
        rich_help_panel=PANEL,
    ),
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
        help="The column that says what a row's successes were worth.",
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
Shuffle = Annotated[
    bool,
    typer.Option("--shuffle", help="Take the rows in a random order. Use it for a sorted log."),
]
GraphFile = Annotated[
    Path | None,
    typer.Option(
        "--graph",
        metavar="FILE",
        help="Which users are similar: the output of `graphbandit graph`, or a file it reads.",
    ),
]
From = Annotated[
    GraphSource | None,
    typer.Option(
        "--from",
        case_sensitive=False,
        help="What the graph's file holds, if that is not clear from its header.",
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


def _reading(flag: str, help_text: str, kind: Any = str | None, **more: Any) -> Any:
    return Annotated[kind, typer.Option(flag, help=help_text, rich_help_panel=PANEL, **more)]


# The options behind `Columns`, with their defaults.
READING_OPTIONS = {
    "user": (UserColumns, None),
    "arm": (ArmColumn, "arm"),
    "reward": (RewardColumn, "reward"),
    "pulls": (
        _reading("--pulls", "The column that says how often the arm was shown.", metavar="COLUMN"),
        None,
    ),
    "successes": (
        _reading(
            "--successes", "The column that says how many showings succeeded.", metavar="COLUMN"
        ),
        None,
    ),
    "success": (
        _reading(
            "--success",
            "Which cells of the reward column are a success: filled, =click or '>=4'.",
            metavar="RULE",
        ),
        None,
    ),
    "visit": (
        _reading(
            "--visit",
            "The column of the id that a view's row and its click's row share.",
            metavar="COLUMN",
        ),
        None,
    ),
    "totals": (
        _reading("--totals", "What to do with rows that may be totals.", TotalsRule | None),
        None,
    ),
    "skip_bad_rows": (
        _reading("--skip-bad-rows", "Leave out rows that cannot be read.", bool),
        False,
    ),
    "only_successes": (
        _reading("--only-successes", "Accept a log without a single miss.", bool),
        False,
    ),
    "encoding": (
        _reading(
            "--encoding", "The file's encoding if it is not Unicode, such as cp949.", metavar="NAME"
        ),
        None,
    ),
}


def reads_logs(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the options above, in place of its parameter `columns`."""

    @wraps(command)
    def with_options(**given: Any) -> None:
        options = {name: given.pop(name) for name in READING_OPTIONS}
        options["user"] = tuple(options["user"] or ["user"])
        try:
            "".encode(encoding := options.pop("encoding") or "utf-8")
        except LookupError:
            raise GraphBanditError(f"--encoding: there is none named {encoding!r}") from None
        token = ENCODING.set(None if encoding == "utf-8" else encoding)
        try:
            command(**given, columns=Columns(**options))
        finally:
            ENCODING.reset(token)

    parameters = [it for it in signature(command).parameters.values() if it.name != "columns"]
    parameters += [
        Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, (kind, default) in READING_OPTIONS.items()
    ]
    vars(with_options)["__signature__"] = Signature(parameters)
    with_options.__annotations__ = {each.name: each.annotation for each in parameters}
    return with_options


def log_columns(
    columns: Columns,
    context: list[str] | None,
    propensity: str | None = None,
    value: str | None = None,
) -> Columns:
    """For a log that may have no user, and so be of anonymous visitors."""
    named = tuple(context or ())
    return replace(columns, context=named, propensity=propensity, value=value, may_lack_user=True)
