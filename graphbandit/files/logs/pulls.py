"""A whole log in arrays, for judging it and the policies that could have made it."""

import json
from array import array
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gbcore.compiled import Floats, Ints
from graphbandit.calls import Context
from graphbandit.files.headers import Row
from graphbandit.files.locations import FileError, FilePath
from graphbandit.files.logs.columns import Columns
from graphbandit.files.logs.reading import Log, contexts_of, propensities_of, read_rows
from graphbandit.files.tables import Progress, open_table


@dataclass(frozen=True)
class Pulls:
    user_names: list[str]
    arm_names: list[str]
    context_values: list[Context]
    offers: list[list[str] | None]  # the different sets of eligible arms, where the log has them
    # By row. The first four are places in the lists above.
    users: Ints
    arms: Ints
    contexts: Ints
    offered: Ints
    rewards: Ints
    lines: Ints
    propensities: Floats | None

    def __len__(self) -> int:
        return len(self.arms)

    def only(self, rows: Any) -> Self:
        names = ("users", "arms", "contexts", "offered", "rewards", "lines", "propensities")
        columns = {name: getattr(self, name) for name in names}
        return replace(self, **{name: it[rows] for name, it in columns.items() if it is not None})


def is_an_export(path: FilePath, columns: Columns) -> bool:
    with open_table(path, columns.headings) as table:
        return all(
            table.find(name) is not None for name in ("decision_id", "reason", "probability")
        )


def read_pulls(path: FilePath, columns: Columns, progress: Progress | None = None) -> Pulls:
    """Of an export's pages only the first slot is read, since the others depend on it."""
    own = is_an_export(path, columns)

    def reader(log: Log) -> Callable[[Row, int], Any]:
        table, propensity, context = log.table, propensities_of(log), contexts_of(log)
        slot, eligible = (table.find(name) if own else None for name in ("slot", "eligible"))

        def more(row: Row, won: int) -> Any:
            if slot is not None and row[slot].strip() not in ("", "1"):
                table.file_place.remark("used only the first slot of each page")
                return None
            if own and columns.propensity and not row[table.column(columns.propensity, "")]:
                table.file_place.remark("left out decisions from before probabilities were stored")
                return None
            offer = "" if eligible is None else row[eligible]
            return context(row, won), offer, table.place.line, propensity(row)

        return more

    places: list[dict[Any, int]] = [{}, {}, {}, {}]
    cells, propensities = array("q"), array("d")
    for (user, arm), _, reward, more in read_rows(path, columns, reader, progress):
        if more is not None:
            context, offer, line, propensity = more
            keys = user, arm, context and tuple(context.items()), offer
            cells.extend(at.setdefault(key, len(at)) for at, key in zip(places, keys, strict=True))
            cells.extend((reward, line))
            propensities.append(propensity or 1)
    if not cells:
        raise FileError(f"{path}: there are no rows under the header")
    try:
        offers = [list(json.loads(each)) if each else None for each in places[3]]
    except (ValueError, TypeError):
        raise FileError(f"{path}: the column 'eligible' is damaged; export it again") from None
    users, arms, contexts, offered, rewards, lines = np.array(cells).reshape(-1, 6).T
    return Pulls(
        list(places[0]),
        list(places[1]),
        [each and dict(each) for each in places[2]],
        offers,
        *(users, arms, contexts, offered, rewards, lines),
        np.array(propensities) if columns.propensity else None,
    )
