"""What is shown to whom: a page of users by a page of arms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gbcore import Graph
from gbcore.compiled import Ints
from gbcore.insight.explanation import shrunk_rates, standings, traffic
from service.reports import views
from service.reports.views import Stats, Summary
from service.writing.batch import Batch

SHADES = 8


class Outline(NamedTuple):
    """Enough to choose a page from, copied so that choosing does not hold up decisions."""

    summary: Summary
    stats: Stats
    graph: Graph
    arms: list[str]
    user_tries: Ints
    arm_tries: Ints


class Cell(NamedTuple):
    pulls: int
    successes: int
    pending: int
    leads: bool
    estimate: float  # of the rate, or of the value where that is the goal
    is_sure: bool

    def shade(self, top_rate: float) -> int:
        """An unsure estimate is paler, so that the darkest cell is never a lucky one."""
        return round(min(self.estimate / top_rate, 1) * SHADES / (1 if self.is_sure else 2))


class Row(NamedTuple):
    user: str
    leaders: list[str]  # which need not be among the page's arms
    cells: list[Cell]


def outline(batch: Batch) -> Outline:
    learner = batch.learner
    return Outline(
        views.summarise(batch.head),
        views.stats(batch),
        learner.graph,
        learner.arms.names.copy(),
        *traffic(learner),
    )


def rows(batch: Batch, users: Sequence[str], arms: Sequence[str]) -> list[Row]:
    """By name, since users and arms may have gone, and others moved up, after the outline."""
    learner, found = batch.learner, []
    columns = [learner.arms.get(arm) for arm in arms]
    for name in users:
        if (user := learner.users.get(name)) is None:
            continue
        counts, _, leads, _, worth = standings(learner, user)
        rates, are_sure = shrunk_rates(learner, user)
        estimates = rates if worth is None else rates * worth
        leads &= stands_out(int(leads.sum()), len(leads))
        cells = [
            Cell._make([*counts[arm].tolist(), leads[arm], estimates[arm], are_sure[arm]])
            if arm is not None
            else Cell(0, 0, 0, False, 0, False)
            for arm in columns
        ]
        found.append(Row(name, [learner.arms.names[arm] for arm in np.flatnonzero(leads)], cells))
    return found


def stands_out(leaders: int, active_arms: int) -> bool:
    """Arms that all tie, as they do before any success, are not shown as leaders."""
    return leaders < active_arms or active_arms == 1


def top_rate(table: Sequence[Row]) -> float:
    """The estimate of the darkest shade."""
    cells = [cell for row in table for cell in row.cells if cell.pulls]
    return (
        max((cell.estimate for cell in [it for it in cells if it.is_sure] or cells), default=0) or 1
    )
