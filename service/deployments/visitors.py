"""What one person was shown: to show it again, to reward it, or to unlink it from them."""

from gbcore.compiled import Mask
from service.problems import Problem
from service.store import visitors
from service.store.tables import Record
from service.writing.batch import Batch
from service.writing.job import Job


def sticky(batch: Batch, visitor: str | None, eligible: Mask, slots: int = 0) -> list[Record]:
    """The decision, or the page of so many `slots`, that this visitor is to get again, if any."""
    since, positions = batch.now - batch.state.sticky, batch.state.arms.positions
    if visitor is None or not batch.state.sticky:
        return []
    pages: dict[int, list[Record]] = {}
    for record in batch.decisions_of(visitor):
        if record.decided_at > since and bool(record.slot) == bool(slots):
            arm = positions.get(record.arm_id)
            if (record.slot or 0) <= slots and arm is not None and eligible[arm]:
                pages.setdefault(_page(record), []).append(record)
    for page in pages.values():
        if len(page) == max(slots, 1):
            page = [record._replace(given_at=batch.now) for record in page]
            for record in page:
                batch.keep(record)
            return sorted(page)
    return []


def _page(record: Record) -> int:
    """The decisions of a page are numbered in the order of their slots."""
    return record.number - (record.slot or 1)


def latest(batch: Batch, visitor: str, arm: str | None) -> Record:
    """The decision that a reward for this visitor is for."""
    arm_id = None if arm is None else batch.state.arms.id_of(arm)
    since = batch.now - batch.state.reward_window
    found = [
        record
        for record in batch.decisions_of(visitor)
        if (record.given_at or 0) >= since and arm_id in (None, record.arm_id)
    ]
    if not found:
        raise Problem(
            404,
            "unknown_decision",
            f"visitor: this visitor was given no decision{' of that arm' if arm else ''} by the "
            f"deployment {batch.name!r} within its reward window; check `deployment`, send the "
            "same `visitor` when you ask for a decision, or raise `reward_window_seconds`",
        )
    if any(_page(other) == _page(found[0]) for other in found[1:]):
        raise Problem(
            422,
            "invalid_request",
            "arm: this visitor was last given a page of several arms; say which one succeeded",
        )
    return found[0]


def is_another_visitors(batch: Batch, record: Record | None, visitor: str | None) -> bool:
    """A receipt holds no trace of the visitor, so that erasing one leaves nothing behind."""
    stored = record and record.visitor
    return bool(stored) and stored != batch.digest_of(visitor)


def erase(visitor: str) -> Job[None]:
    def run(batch: Batch) -> None:
        digest = batch.digest_of(visitor)
        assert digest is not None
        batch.under_lock.append(lambda: visitors.unlink(batch.connection, batch.state.key, digest))

    return Job(run, reconfigures=True)
