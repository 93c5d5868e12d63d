"""Adding, retiring and purging arms. A retired arm leaves memory, and its counts stay stored."""

from collections.abc import Sequence

from service import limits
from service.problems import Problem
from service.store import bulk, learning, tables
from service.store.catalogue import new_key
from service.store.graphs import positions_of
from service.writing.batch import Batch


def change_arms(
    batch: Batch, add: Sequence[str], retire: Sequence[str] = (), purge: Sequence[str] = ()
) -> None:
    """All of it or none. An arm may be retired and purged at once."""
    arms = batch.state.arms
    leaving = sorted({arms.id_of(name) for name in retire} & arms.positions.keys())
    if unknown := [name for name in purge if name not in arms.ids]:
        raise Problem(
            422,
            "unknown_arm",
            f"purge: there is no arm {unknown[0]!r}, or it has been purged already; leave it out",
        )
    purged = sorted({arms.ids[name] for name in purge})
    returning = sorted({arms.ids[name] for name in add if name in arms.retired})
    new = [name for name in dict.fromkeys(add) if name not in arms.ids]
    if in_use := set(purged).intersection(arms.positions).difference(leaving):
        raise Problem(
            422,
            "arm_not_retired",
            f"purge: {arms.names[min(in_use)]!r} is still in use; list it under `retire` too",
        )
    count = len(arms.used) + len(new) + len(returning) - len(leaving)
    limits.check_size(count, len(batch.learner.users))
    limits.check_retired(len(arms.retired) + len(leaving) - len(returning) - len(purged))
    batch.save_learning()
    if new or leaving or returning:
        _move(batch, new, leaving, returning)
    if purged:
        _purge(batch, purged)
    batch.changed_head["arm_count"] = count


def _move(batch: Batch, new: list[str], leaving: list[int], returning: list[int]) -> None:
    learner, arms, key = batch.learner, batch.state.arms, batch.state.key
    rows = [
        *((arm_id, name, 0, batch.version) for arm_id, name in enumerate(new, arms.next_id)),
        *((arm_id, arms.names[arm_id], 0, batch.version) for arm_id in returning),
        *((arm_id, arms.names[arm_id], 1, batch.version) for arm_id in leaving),
    ]
    kept = learner.retire([arms.positions[arm_id] for arm_id in leaving])
    if kept.state.size:
        batch.save_pairs(kept)
    arms.update(rows)
    learner.set_arms(arms.in_use())
    if returning:
        where, values = bulk.among(batch.connection, "arm_id", returning)
        pairs = learning.read_pairs(batch.connection, batch.head, where, **values)
        users = positions_of(batch.state.ids(), pairs.users)
        learner.bring_back(pairs._replace(users=users, arms=positions_of(arms.used, pairs.arms)))
    batch.lock()
    bulk.upsert(batch.connection, tables.arms, key, rows)
    learning.delete_parts(batch.connection, key, "arm", leaving)
    batch.changed_head["arms_version"] = batch.version


def _purge(batch: Batch, ids: list[int]) -> None:
    """Their decisions, which hold no name, are left to be pruned. Every copy is read again."""
    batch.lock()
    bulk.delete_among(batch.connection, tables.arms.c.id, batch.state.key, ids)
    batch.delete_counts("arm_id", ids)
    batch.changed_head.update(arm_ids_used=batch.state.arms.next_id, epoch=new_key())
