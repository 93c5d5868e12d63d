"""Making a deployment from a file of `Bandit.save`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pydantic_core import to_json
from sqlalchemy import Connection, Table

from gbcore.bandit.snapshot import Snapshot, pairs_of
from gbcore.learning.late_clicks import LateClicks
from gbcore.learning.strategies import STRATEGIES
from gbcore.names import ANONYMOUS
from gbcore.values import NAME as VALUE_TOTALS
from service import limits
from service.deployments.decision_ids import new_token
from service.problems import Problem
from service.store import building, learning, tables
from service.store.catalogue import Head
from service.store.engines.database import Database
from service.store.tables import Record, Status
from service.writing.arm_ids import stored

REWARD_WINDOW_SECONDS = 3600


def restore(
    database: Database, saved: Snapshot, name: str, check: Callable[[Connection, Head], object]
) -> None:
    arms, users = _names(saved.arms, "arm"), _names(saved.users, "user")
    retired, named = set(saved.retired), len(users) - (ANONYMOUS in users)
    limits.check_size(len(arms) - len(retired), named)
    if ANONYMOUS in arms or saved.seed >= 2**63 or saved.strategy not in STRATEGIES:
        raise _refusal("it has an arm with no name, a seed above 2**63 or an unknown strategy")
    now, pairs = tables.now(), pairs_of(saved.pairs)
    records, late_clicks = _awaited(saved, now)
    parts = [part for part in saved.parts if part[2] != "late_clicks"]
    if saved.waiting:
        parts.append(["deployment", 0, "late_clicks", late_clicks.saved()])
    places = {arm: place for place, arm in enumerate(arms)}
    values = [
        (user, places[arm], rest + largest)
        for _, user, name, totals in parts
        if name == VALUE_TOTALS
        for arm, (_, rest, largest) in totals.items()
    ]
    rows: dict[Table, list[Any]] = {
        tables.arms: [
            (place, arms[place], int(arm in retired), 1, stored({"attributes": attributes}))
            for place, (arm, attributes) in enumerate(
                zip(saved.arms, saved.attributes, strict=True)
            )
        ],
        tables.counts: learning.pair_rows(pairs, 1),
        tables.learner_state: [(*part[:3], to_json(part[3]).decode(), 1) for part in parts],
        tables.pair_values: values,
        tables.decisions: records,
    }
    pulls, successes, pending, _ = pairs.counts.sum(axis=0).tolist()
    first_kept = min((record.number for record in records), default=saved.decisions)
    head = {
        "strategy": saved.strategy,
        "feedback": saved.feedback,
        "goal": saved.goal,
        "value": sum(value for _, _, value in values),
        "seed": saved.seed,
        "reward_window_seconds": REWARD_WINDOW_SECONDS,
        "unknown_users": _unknown_users(saved, named),
        "arm_count": len(arms) - len(retired),
        "user_count": named,
        "decisions": saved.decisions,
        "pulls": pulls,
        "successes": successes,
        "pending": pending,
        "lp_solves": saved.lp_solves,
        "lp_failures": saved.lp_failures,
        "pruned_through": first_kept,
        "expired_through": first_kept,
        "waiting_from": late_clicks.oldest_waiting(),
    }
    building.create(database, name, head, replace(saved.graph(), users=tuple(users)), rows, check)


def _names(given: list[Any], kind: str) -> list[str]:
    names = list(map(str, given))
    if len(set(names)) < len(names):
        raise _refusal(f"two of its {kind}s have the same name as text, such as 7 and '7'")
    if any(len(name) > 256 or "\0" in name for name in names):
        raise _refusal(f"the name of one of its {kind}s has over 256 characters, or a NUL")
    return names


def _unknown_users(saved: Snapshot, named: int) -> str:
    if ANONYMOUS in saved.users or not named:
        return "anonymous"
    return "add" if saved.adds_users else "reject"


def _awaited(saved: Snapshot, now: int) -> tuple[list[Record], LateClicks]:
    """Decisions that were still open are dated now, and so expire as the service's own do.

    The library measures the delay of clicks in decisions, so that has to be learnt anew.
    """

    def record(number: int, user: int, arm: int, reason: str, status: Status) -> Record:
        return Record(number, new_token(), user, arm, reason, now, 0, None, int(status), None)

    opened = [(user, arm) for user, arm, _, _, pending, *_ in saved.pairs for _ in range(pending)]
    numbered = enumerate(opened, saved.decisions - len(opened))
    records = [record(number, *pair, "explore", Status.OPEN) for number, pair in numbered]
    late_clicks = LateClicks()
    for number, user, arm, reason, slot, context in saved.waiting:
        late_clicks.add_decision(number, now)
        awaited = record(number, user, arm, reason, Status.ASSUMED_ZERO)
        records.append(awaited._replace(slot=slot, context=context and to_json(context).decode()))
    return records, late_clicks


def _refusal(cause: str) -> Problem:
    return Problem(422, "invalid_archive", f"the saved bandit cannot be served: {cause}")
