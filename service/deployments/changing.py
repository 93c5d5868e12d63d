"""Changing a live deployment's settings, arms, users and graph. Counts stay."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from sqlalchemy import delete

from gbcore import Graph
from service import limits
from service.store import tables
from service.store.catalogue import new_key
from service.store.graphs import save_graph
from service.writing.batch import Batch

IDS_A_STATEMENT = 1_000


def change_settings(batch: Batch, changes: Mapping[str, Any]) -> None:
    before = batch.state.settings
    batch.state.use({**before, **changes})
    batch.state.next_expiry_check = 0
    batch.changed_head.update(changes)
    if batch.learner.strategy_name != before["strategy"]:
        refit(batch)


def refit(batch: Batch) -> None:
    """What a strategy fitted to other data, or to another graph, no longer holds."""
    batch.learner.memory.fit.clear()
    if batch.learner.users:
        batch.learner.strategy.counted(0, 0)


def change_arms(batch: Batch, add: Sequence[str], retire: Sequence[str]) -> None:
    learner = batch.learner
    retired = [learner.arms[arm] for arm in retire]
    new = [arm for arm in dict.fromkeys(add) if arm not in learner.arms]
    limits.check_size(len(learner.arms) + len(new), len(learner.users))
    active = np.append(learner.active, np.ones(len(new), np.bool_))
    active[[learner.arms[arm] for arm in add if arm in learner.arms]] = True
    active[retired] = False
    learner.set_arms(new, active.tolist())
    batch.changed_arms.update(retired, (learner.arms[arm] for arm in add))
    batch.changed_head["arm_count"] = int(active.sum())


def user_positions(batch: Batch, names: Sequence[str], may_add: bool) -> list[int]:
    """Where the deployment and the caller's role allow it, a first visit creates the user."""
    if may_add and batch.state.settings["unknown_users"] == "add":
        add_users(batch, names)
    users = batch.learner.users
    return [users[name] for name in names]


def add_users(batch: Batch, names: Sequence[str]) -> None:
    state, users = batch.state, batch.learner.users
    new = [name for name in dict.fromkeys(names) if name not in users]
    if not new:
        return
    limits.check_size(len(batch.learner.arms), len(users) + len(new))
    batch.changed_users.update(range(len(users), len(users) + len(new)))
    state.add_users(new, range(state.next_user_id, state.next_user_id + len(new)))
    state.next_user_id += len(new)
    batch.changed_head.update(next_user_id=state.next_user_id, user_count=len(users))


def replace_graph(batch: Batch, graph: Graph) -> None:
    """Users who came or went since the graph was built are matched by name."""
    names = batch.learner.users.names
    if graph.users != tuple(names):
        graph = graph.for_users(names)
    batch.learner.set_graph(graph)
    refit(batch)
    batch.lock()
    save_graph(batch.connection, batch.state.key, graph, batch.state.ids())
    batch.changed_head.update(graph_version=batch.version, shortened=graph.shortened)


def remove_users(batch: Batch, leaving: Sequence[int]) -> list[int]:
    """Returns their ids. Positions shift, so this comes last, and every copy is read again."""
    learner, state = batch.learner, batch.state
    positions = np.unique(np.array(leaving, np.int64))
    kept = np.delete(np.arange(len(learner.users)), positions)
    graph = learner.graph.for_users([learner.users.names[user] for user in kept])
    ids: list[int] = state.ids()[positions].tolist()
    rows, arms = np.nonzero(learner.counts.table[positions].any(axis=2))
    learner.assign(positions[rows], np.ascontiguousarray(arms), np.zeros((len(rows), 3), np.int64))
    gone = set(positions.tolist())
    batch.changed_pairs = {pair for pair in batch.changed_pairs if pair[0] not in gone}
    batch.lock()
    save_graph(batch.connection, state.key, graph, state.ids()[kept])
    for start in range(0, len(ids), IDS_A_STATEMENT):
        for column in (tables.users.c.id, tables.counts.c.user_id):
            theirs = column.in_(ids[start : start + IDS_A_STATEMENT])
            ours = column.table.c.deployment == state.key
            batch.connection.execute(delete(column.table).where(ours, theirs))
    batch.changed_head.update(epoch=new_key(), user_count=len(kept))
    return ids
