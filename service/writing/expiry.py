"""Ceasing to wait for rewards that have not come."""

from collections.abc import Sequence

from gbcore.learning.late_clicks import MOST_A_STEP
from service.store import bulk
from service.store.pruning import first_younger
from service.store.tables import CLOCK_SKEW, Record, Status, decisions
from service.writing.batch import Batch

EXPIRY_STEP = 10_000
EXPIRY_CHECK_MILLISECONDS = 100
LONGEST_WAIT = 7 * 86_400_000  # for a click, in milliseconds, unless the reward window is longer


def expire(batch: Batch) -> bool:
    """Stops counting open decisions that are past the window. Returns whether more are due."""
    state = batch.state
    if batch.head.pending == 0:
        state.expired_through = batch.head.decisions
        return False
    if 0 < state.next_expiry_check - batch.now <= EXPIRY_CHECK_MILLISECONDS:
        return False
    start = state.expired_through
    limit = min(start + EXPIRY_STEP, batch.head.decisions)
    end = first_younger(
        batch.connection, state.key, range(start, limit), batch.now - state.reward_window
    )
    if end > start:
        where = f"number >= :start AND number < :end AND status = {Status.OPEN}"
        rows = bulk.fetch(batch.connection, decisions, state.key, where, start=start, end=end)
        batch.has_changes |= bool(rows)  # pruning waits for these, even if their user is gone
        for record in map(Record._make, sorted(rows)):
            if state.knows(record):
                batch.count_for(record, 0, 0, -1)
                batch.keep(record._replace(status=int(Status.EXPIRED)))
    state.expired_through = end
    if end == start + EXPIRY_STEP:
        return True
    state.next_expiry_check = batch.now + EXPIRY_CHECK_MILLISECONDS
    return False


def count_misses(batch: Batch) -> bool:
    """Tells the learner of decisions whose click is overdue. Returns whether more may be."""

    def times(numbers: Sequence[int]) -> dict[int, int]:
        batch.read_records(numbers)
        return {each: batch.records[each].decided_at for each in numbers if each in batch.records}

    taken, longest = 0, max(LONGEST_WAIT, batch.state.reward_window)
    for number in batch.learner.late_clicks.overdue(batch.now, longest, times, CLOCK_SKEW):
        record, taken = batch.records.get(number), taken + 1
        if record and record.status == Status.ASSUMED_ZERO and batch.state.knows(record):
            batch.count_for(record, 0, 0, 0, waiting=-1)
    batch.has_changes |= bool(taken)
    return taken >= MOST_A_STEP
