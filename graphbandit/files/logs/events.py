"""Noticing a log that has one row for a view and another for its click."""

from collections.abc import Collection

from graphbandit.files.locations import FileError, shown
from graphbandit.files.logs.outcomes import Outcomes
from graphbandit.files.tables import Table

VIEW_WORDS = {"view", "viewed", "impression", "shown", "show", "display", "sent", "page_view"}
LEAST_CLICKS = 5


def remark_on_events(table: Table, arm: int, outcomes: Outcomes, taken: Collection[int]) -> None:
    try:
        rows = [(row, outcomes.reward(row[outcomes.reward_column])) for row in table.first_rows]
    except FileError:  # bad rows are being skipped
        return
    visit, has_views = None, False
    for column in range(len(table.header)):
        missed, won = ({(row[column], row[arm]) for row, it in rows if it == n} for n in (0, 1))
        cells = {cell.strip().casefold() for cell, _ in missed}
        has_views |= bool(cells and won and won.isdisjoint(missed)) and cells <= VIEW_WORDS
        is_an_id = len(missed) > 0.9 * sum(not reward for _, reward in rows) and column not in taken
        if is_an_id and len(won & missed) >= max(0.9 * len(won), LEAST_CLICKS):
            visit = visit or shown(table.header[column])
    if visit or has_views:
        table.file_place.remark(
            "warning: a view and its click seem to have a row each, so a clicked view counts as a "
            f"miss and a success. Join them with --visit {visit or 'and the column of their id'}"
        )
