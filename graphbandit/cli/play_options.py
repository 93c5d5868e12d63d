"""How `simulate` and `compare` play a scenario."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from graphbandit.errors import GraphBanditError

if TYPE_CHECKING:
    from gbcore import Scenario
    from gbcore.compiled import Floats
    from graphbandit.files.logs.columns import Columns

Delay = Annotated[int, typer.Option(min=0, help="Each reward arrives this many decisions late.")]
Clicks = Annotated[
    bool, typer.Option("--clicks", help="Only successes are reported, as in clicks mode.")
]
Changes = Annotated[
    list[Path] | None,
    typer.Option(
        "--change",
        metavar="FILE",
        help="Halfway through, the rates become those of this file. Repeat it for more changes, "
        "which come at even intervals.",
    ),
]
Gradual = Annotated[
    bool, typer.Option("--gradual", help="Move the rates to each --change slowly, without a jump.")
]
Slots = Annotated[
    str | None,
    typer.Option(
        metavar="CHANCES",
        help="Fill a page in each round. 1,0.45,0.2 means three slots, which are seen "
        "100%, 45% and 20% of the time.",
    ),
]


Label = Annotated[
    str | None,
    typer.Option(
        metavar="COLUMN",
        help="Play a labelled table: each row is a visitor, and this column names the one arm "
        "that succeeds. The other columns, or those of --context, are its context.",
    ),
]


def check_label_options(label: str | None, context: list[str] | None, **others: object) -> None:
    """`others` are the options that only a scenario can be played with."""
    if context and label is None:
        raise GraphBanditError(
            "--context picks the columns of a labelled table, so give --label too. To try a "
            "strategy on a log with context, use `graphbandit replay`"
        )
    if label is not None and (given := [name for name, value in others.items() if value]):
        raise GraphBanditError(f"a labelled table cannot be played with --{given[0]}; drop it")


def slot_chances(listed: str | None, controlled: bool) -> list[float]:
    if listed is None:
        return []
    if controlled:
        raise GraphBanditError("a page is ranked for a given user; drop --slots or --controlled")
    try:
        chances = [float(part) for part in listed.split(",")]
    except ValueError:
        chances = [0]
    if not all(0 < chance <= 1 for chance in chances):
        raise GraphBanditError(
            f"--slots {listed}: give the chance that each slot is seen, above 0 and at most 1, "
            "as in --slots 1,0.45,0.2"
        )
    return chances


def later_means(
    scenario: "Scenario", files: Sequence[Path] | None, gradual: bool, columns: "Columns"
) -> list["Floats"]:
    """A file may leave out users, arms and single pairs, whose rates then stay as they were."""
    import numpy as np

    from graphbandit.files.scenarios import read_rates

    if gradual and not files:
        raise GraphBanditError("--gradual needs the rates to slide to; add --change FILE")
    tables = [scenario.means]
    for file in files or ():
        users, arms, rates, _ = read_rates(file, columns)
        given = np.ix_(
            _places(file, "arm", arms, scenario.arms),
            _places(file, "user", users, scenario.graph.users),
        )
        tables.append(tables[-1].copy())
        tables[-1][given] = np.where(np.isnan(rates.T), tables[-1][given], rates.T)
    return tables[1:]


def _places(file: Path, kind: str, names: Sequence[str], known: Sequence[str]) -> list[int]:
    places = {name: place for place, name in enumerate(known)}
    for name in names:
        if name not in places:
            raise GraphBanditError(
                f"{file}: the scenario has no {kind} {name!r}; a --change gives new rates to the "
                "scenario's own users and arms"
            )
    return [places[name] for name in names]
