"""What is shown to whom: a page of users by a page of arms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gbcore import Graph
from gbcore.compiled import Ints
from gbcore.insight.explanation import standings, traffic
from service.reports import views
from service.reports.views import Stats, Summary
from service.writing.batch import Batch

SHADES = 8
STEADY_PULLS = 30
TOP_ARMS = 3


class Outline(NamedTuple):
    """Enough to choose a page from, copied so that choosing does not hold up decisions."""

    summary: Summary
    stats: Stats
    graph: Graph
    arms: list[str]
    user_tries: Ints
    arm_tries: Ints

    def most_shown(self) -> list[tuple[str, float]]:
        """Arms, with their share of all pulls."""
        top = np.argsort(-self.arm_tries, kind="stable")[:TOP_ARMS]
        total = self.arm_tries.sum()
        return [(self.arms[arm], self.arm_tries[arm] / total) for arm in top if self.arm_tries[arm]]


class Cell(NamedTuple):
    pulls: int
    successes: int
    pending: int
    leads: bool
    rate_now: float | None  # where the strategy follows change; in value where that is the goal

    @property
    def rate(self) -> float | None:
        if not self.pulls:
            return None
        return self.successes / self.pulls if self.rate_now is None else self.rate_now

    def shade(self, top_rate: float) -> int:
        return min(round((self.rate or 0) / top_rate * SHADES), SHADES)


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
        counts, estimates, leads, follows_change, worth = standings(learner, user)
        estimates = estimates if worth is None else estimates * worth
        leads &= stands_out(int(leads.sum()), len(leads))
        rates = estimates.tolist() if follows_change else [None] * len(leads)
        cells = [
            Cell._make([*counts[arm].tolist(), leads[arm], rates[arm]])
            if arm is not None
            else Cell(0, 0, 0, False, None)
            for arm in columns
        ]
        found.append(Row(name, [learner.arms.names[arm] for arm in np.flatnonzero(leads)], cells))
    return found


def stands_out(leaders: int, active_arms: int) -> bool:
    """Arms that all tie, as they do before any success, are not shown as leaders."""
    return leaders < active_arms or active_arms == 1


def top_rate(table: Sequence[Row]) -> float:
    """The rate of the darkest shade. One lucky pull must not wash out rates near 1%."""
    cells = [cell for row in table for cell in row.cells if cell.successes]
    steady = [cell for cell in cells if cell.pulls >= STEADY_PULLS]
    return max((cell.rate or 0 for cell in steady or cells), default=0) or 1
