"""How far the rate of all users together has moved over time."""

import numpy as np

from gbcore.insight.intervals import RISK, intervals
from service.store import rollups
from service.store.catalogue import Head
from service.store.engines.database import Database

PERIODS = 2_000  # the history is cut into at most so many, and these are also joined in fours


def rate_range(database: Database, head: Head) -> tuple[float, float]:
    """A rate that it has surely been below, and one above. They are equal if it has not moved."""
    with database.snapshot() as connection:
        if (span := rollups.span(connection, head.key, 0)) is None:
            return 0, 0
        width = (span[1] - span[0]) // PERIODS + 1
        rows = np.array([row[:5] for row in rollups.by_time(connection, head.key, 0, width)])
    periods, lowest, highest = (rows[:, 0] - rows[:, 0].min()) // width, 1.0, 0.0
    while periods.any():
        counts = np.column_stack([np.bincount(periods, rows[:, column]) for column in (3, 4)])
        low, high = intervals(counts.astype(np.int64), RISK / len(counts))
        lowest, highest = min(lowest, high.min()), max(highest, low.max())
        periods //= 4
    return (float(lowest), float(highest)) if lowest < highest else (0, 0)
