"""Changing a live deployment's settings, users and graph. Counts stay."""

from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np

from gbcore import Graph
from gbcore.compiled import Ints
from gbcore.learning.strategies import learns_a_model
from gbcore.names import ANONYMOUS
from service import limits
from service.problems import Problem
from service.store import bulk, tables
from service.store.graphs import save_graph
from service.writing.batch import Batch


def require_goal(strategy: str, goal: str) -> None:
    if goal == "value" and not learns_a_model(strategy):
        raise Problem(
            422,
            "unsupported_by_strategy",
            f"goal: the strategy {strategy} cannot learn from values; set `strategy` to "
            '"imed-pooled", or `goal` to "rate"',
        )


def check_control(settings: Mapping[str, Any], retired: Container[str] = ()) -> None:
    arm, share = settings["control_arm"], settings["control_share"]
    fault = ""
    if share and arm is None:
        fault = "control_arm: it is required with a `control_share`; name the arm that ran before"
    elif share and arm in retired:
        fault = f"control_arm: {arm!r} is retired; add it again, or name another"
    elif share + settings["holdout_share"] > tables.MILLION:
        fault = "control_share: it and `holdout` add up to more than 1; lower one of them"
    if fault:
        raise Problem(422, "invalid_request", fault)


def change_settings(batch: Batch, changes: Mapping[str, Any]) -> None:
    state = batch.state
    strategy = changes.get("strategy", batch.learner.strategy_name)
    if state.arms.attributes() and not learns_a_model(strategy):
        raise Problem(
            422,
            "unsupported_by_strategy",
            f"strategy: {strategy} cannot learn from the attributes of arms; keep imed-pooled, or "
            "first set every arm's `attributes` to null in PATCH /deployments/{name}/arms",
        )
    if changes.get("control_arm", "") is None:
        changes = {"control_share": 0, **changes, "control_arm_id": None}
    elif "control_arm" in changes:
        changes = {**changes, "control_arm_id": state.arms.id_of(changes["control_arm"])}
    settings = {**state.settings, **changes}
    check_control(settings, state.arms.retired)
    require_goal(strategy, settings["goal"])
    state.use(settings)
    state.next_expiry_check = 0
    batch.changed_head.update(changes)
    if strategy != batch.learner.strategy_name:
        batch.save_learning()
        batch.learner.use(strategy)
        batch.learner.goal = settings["goal"]
        batch.write([bulk.deletion(tables.learner_state, state.key)])
        # What this batch has just written is the old strategy's too.
        batch.version += 1
        batch.changed_head["strategy_version"] = batch.version


def add_users(batch: Batch, names: Sequence[str]) -> None:
    state, users = batch.state, batch.learner.users
    new = [name for name in dict.fromkeys(names) if name not in users]
    if not new:
        return
    limits.check_size(len(batch.learner.arms), state.user_count() + len(new) - (ANONYMOUS in new))
    batch.changed_users.update(range(len(users), len(users) + len(new)))
    state.add_users(new, range(state.next_user_id, state.next_user_id + len(new)))
    state.next_user_id += len(new)
    batch.changed_head.update(next_user_id=state.next_user_id, user_count=state.user_count())


def replace_graph(batch: Batch, graph: Graph) -> None:
    """Users who came or went since the graph was built are matched by name."""
    names = batch.learner.users.names
    if graph.users != tuple(names):
        graph = graph.for_users(names)
    batch.learner.set_graph(graph)
    batch.learner.refit()
    _save_graph(batch, graph, batch.state.ids().copy())
    batch.changed_head.update(graph_version=batch.version, shortened=graph.shortened)


def _save_graph(batch: Batch, graph: Graph, user_ids: Ints) -> None:
    batch.under_lock.append(lambda: save_graph(batch.connection, batch.state.key, graph, user_ids))


def remove_users(batch: Batch, leaving: Sequence[int]) -> None:
    """Positions shift, so this comes last. Their decisions are left to `sweeping.erase_step`."""
    learner, state = batch.learner, batch.state
    positions = np.unique(np.array(leaving, np.int64))
    kept = np.delete(np.arange(len(learner.users)), positions)
    graph = learner.graph.for_users([learner.users.names[user] for user in kept])
    ids: list[int] = state.ids()[positions].tolist()
    batch.save_learning()
    learner.forget_users(positions)
    _save_graph(batch, graph, state.ids()[kept])
    batch.delete_counts("user_id", ids)
    batch.write(bulk.deletions_among(batch.connection, tables.users.c.id, state.key, ids))
    batch.delete_parts("user", ids)
    batch.delete_parts("deployment", [0])
    batch.changed_head.update(erase_from=0, user_count=state.user_count() - len(ids))
    batch.reload_everywhere()
