"""Bringing rows of revision 0001, or of archive format 1, to the next layout.

They kept a strategy's state in columns of its own. Migration 0002 uses this too, so what it
gives must never change.
"""

import json
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

Page = tuple[str, list[Any]]  # a table's name, and some rows without their deployment
ROWS_A_PAGE = 5_000


def upgraded_head(head: Mapping[str, Any]) -> dict[str, Any]:
    kept = {name: value for name, value in head.items() if name != "fit"}
    added = {"strategy_version": 0, "arm_ids_used": 0, "waiting_from": None, "goal": "rate"}
    added |= {"control_arm": None, "control_arm_id": None, "control_share": 0}
    return kept | added | {"sticky_seconds": 0, "value": 0, "visitor_key": secrets.token_hex(16)}


def upgraded_pages(head: Mapping[str, Any], pages: Iterable[Page]) -> Iterator[Page]:
    """The arms must come before the counts."""
    arms: list[Any] = []
    queues: list[Any] = []
    retired: set[int] = set()
    retired_tries: Counter[int] = Counter()
    for table, rows in pages:
        if table == "arms":
            arms += rows
            retired.update(row[0] for row in rows if row[2])
            rows = [(*row[:3], row[4], None) for row in rows]
        elif table == "users":
            queues += [(row[0], *row[2:4]) for row in rows if tuple(row[2:4]) != (None, None)]
            rows = [(*row[:2], row[4]) for row in rows]
        elif table == "counts":
            for user, arm, pulls, _, pending, _ in rows:
                if arm in retired:
                    retired_tries[user] += pulls + pending
            rows = [(*row[:5], 0, None, row[5]) for row in rows]
        elif table == "decisions":
            rows = [(*row, *[None] * 8) for row in rows]
        elif table == "rollups":
            rows = [(*row, 0, 0) for row in rows]
        yield table, rows
    parts = learner_state(head, arms, queues, retired_tries.items())
    for start in range(0, len(parts), ROWS_A_PAGE):
        yield "learner_state", parts[start : start + ROWS_A_PAGE]


def learner_state(
    head: Mapping[str, Any], arms: Iterable[Any], queues: Iterable[Any], tries: Iterable[Any]
) -> list[tuple[str, int, str, str, int]]:
    """From the rows of `arms`, (user, forced arm, tracked arm), and (user, retired tries)."""
    in_use = sorted((row[0], row[3]) for row in arms if not row[2])
    positions = {arm: position for position, (arm, _) in enumerate(in_use)}
    fit = json.loads(head["fit"])
    parts: list[tuple[str, int, str, Any]] = [("deployment", 0, "fit", fit)] if fit else []
    parts += [("arm", arm, "explorations", count) for arm, count in in_use if count]
    parts += [("user", user, "queued", list(map(positions.get, rest))) for user, *rest in queues]
    parts += [("user", user, "retired_tries", int(count)) for user, count in tries]
    return [
        (scope, owner, name, json.dumps(value), head["version"])
        for scope, owner, name, value in parts
    ]
