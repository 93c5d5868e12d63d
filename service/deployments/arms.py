"""Adding, describing, retiring and purging arms. A retired arm leaves memory, and stays stored."""

from collections.abc import Mapping, Sequence

from pydantic_core import from_json

from service import limits
from service.problems import Problem
from service.store import bulk, learning, tables
from service.store.graphs import positions_of
from service.writing.arm_ids import Details, stored
from service.writing.batch import Batch

ArmRow = tuple[int, str, int, int, str | None]


def change_arms(
    batch: Batch,
    add: Sequence[str],
    retire: Sequence[str] = (),
    purge: Sequence[str] = (),
    details: Mapping[str, Details] | None = None,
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
    settings = batch.state.settings
    if settings["control_arm_id"] in purged + leaving * bool(settings["control_share"]):
        raise Problem(
            422,
            "invalid_request",
            f"retire: {settings['control_arm']!r} is the control; first set `control_arm` to "
            "another arm, or to null",
        )
    details = details or {}
    described = [arms.id_of(name) for name in sorted(details.keys() - new)]
    count = len(arms.used) + len(new) + len(returning) - len(leaving)
    limits.check_size(count, batch.state.user_count())
    limits.check_retired(len(arms.retired) + len(leaving) - len(returning) - len(purged))
    retired = dict.fromkeys(returning, False) | dict.fromkeys(leaving, True)
    rows = _rows(batch, new, retired, described, details)
    attributes = {
        name: from_json(text or "{}").get("attributes")
        for _, name, gone, _, text in rows
        if not gone
    }
    if any(attributes.values()):
        batch.learner.require_context("attributes")
    batch.expect_rows(len(batch.learner.users) * len({*leaving, *returning, *purged}))
    batch.save_learning()
    if rows:
        _move(batch, rows, leaving, returning)
        batch.learner.describe_arms(attributes)
    if purged:
        _purge(batch, purged)
    batch.changed_head["arm_count"] = count


def _rows(
    batch: Batch,
    new: list[str],
    retired: dict[int, bool],
    described: list[int],
    details: Mapping[str, Details],
) -> list[ArmRow]:
    """Those of the table `arms` that change. A field of the details that is not given stays."""
    state = batch.state
    before = bulk.fetch_by_id(batch.connection, tables.arms, state.key, [*retired, *described])
    before += [(arm_id, name, 0, 0, None) for arm_id, name in enumerate(new, state.arms.next_id)]
    return [
        (
            arm_id,
            name,
            int(retired.get(arm_id, was_retired)),
            batch.version,
            stored(from_json(text or "{}") | details.get(name, {})),
        )
        for arm_id, name, was_retired, _, text in sorted(map(tuple, before))
    ]


def _move(batch: Batch, rows: list[ArmRow], leaving: list[int], returning: list[int]) -> None:
    learner, arms = batch.learner, batch.state.arms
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
    batch.upsert(tables.arms, rows)
    batch.delete_parts("arm", leaving)
    batch.changed_head["arms_version"] = batch.version


def _purge(batch: Batch, ids: list[int]) -> None:
    """Their decisions, which hold no name, are left to be pruned. Every copy is read again."""
    batch.delete_counts("arm_id", ids)
    batch.write(bulk.deletions_among(batch.connection, tables.arms.c.id, batch.state.key, ids))
    batch.changed_head["arm_ids_used"] = batch.state.arms.next_id
    batch.reload_everywhere()
