"""A warm start: counts from elsewhere, added all at once or not at all."""

import hashlib
import itertools
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic_core import to_json
from typing_extensions import TypedDict

from gbcore.attributes import Attributes, ContextCounts
from gbcore.compiled import Ints
from gbcore.names import ANONYMOUS
from service import limits
from service.deployments import changing
from service.deployments.arms import change_arms
from service.deployments.receipts import digest
from service.problems import Problem
from service.store.format_2 import salted
from service.writing.batch import Batch
from service.writing.job import Job

CountRow = tuple[str | None, str, int, int]  # user or None if anonymous, arm, pulls, successes
ValueRow = tuple[str | None, str, int, float]  # user, arm, successes, and their values' sum
ContextRow = tuple[str | None, str, int, int, Attributes | None]


@dataclass(frozen=True)
class CountTable:
    """Rows in a form that passes quickly from the process that parsed them."""

    users: list[str]
    arms: list[str]
    rows: Ints  # places in `users` and `arms`, pulls, successes; each pair once
    fingerprint: str  # the same for the same counts in any order
    full_fingerprint: str = ""  # where there are contexts or values, with those
    contexts: Sequence[ContextRow] = ()  # these are in `rows` too
    values: Sequence[ValueRow] = ()

    @classmethod
    def of(cls, rows: Iterable[CountRow]) -> Self:
        users: dict[str, int] = {}
        arms: dict[str, int] = {}
        cells, total = array("q"), 0
        for user, arm, pulls, successes in rows:
            if successes > pulls:
                raise ValueError(f"user {user!r} and arm {arm!r} have more successes than pulls")
            total += pulls
            cells.append(users.setdefault(user or ANONYMOUS, len(users)))
            cells.append(arms.setdefault(arm, len(arms)))
            cells.append(pulls)
            cells.append(successes)
        if total > limits.PULLS:
            raise ValueError(f"the pulls add up to more than {limits.PULLS:,}")
        table = _each_pair_once(np.asarray(cells).reshape(-1, 4), len(arms))
        return cls(list(users), list(arms), table, _fingerprint(list(users), list(arms), table))

    def with_contexts(self, rows: Sequence[ContextRow]) -> Self:
        own = ((self.users[user], self.arms[arm], *rest) for user, arm, *rest in self.rows.tolist())
        both = self.of(itertools.chain(own, (row[:4] for row in rows)))
        in_order = sorted(to_json([*row[:4], sorted((row[4] or {}).items())]) for row in rows)
        checksum = hashlib.sha256(b"".join([both.fingerprint.encode(), *in_order]))
        return replace(both, full_fingerprint=checksum.hexdigest(), contexts=rows)

    def with_values(self, rows: Sequence[ValueRow]) -> Self:
        left = Counter(
            {(self.users[user], self.arms[arm]): won for user, arm, _, won in self.rows.tolist()}
        )
        for user, arm, successes, _ in rows:
            left[user or ANONYMOUS, arm] -= successes
            if left[user or ANONYMOUS, arm] < 0:
                raise ValueError(
                    f"values: user {user!r} and arm {arm!r} have more successes here than in "
                    "the counts"
                )
        checksum = hashlib.sha256(
            b"".join(
                [(self.full_fingerprint or self.fingerprint).encode(), *sorted(map(to_json, rows))]
            )
        )
        return replace(self, full_fingerprint=checksum.hexdigest(), values=rows)


def _each_pair_once(rows: Ints, arms: int) -> Ints:
    """Leaves out those with no pulls."""
    pairs, places = np.unique(rows[:, 0] * arms + rows[:, 1], return_inverse=True)
    merged = np.zeros((len(pairs), 4), np.int64)
    merged[:, 0], merged[:, 1] = np.divmod(pairs, max(arms, 1))
    for column in (2, 3):
        np.add.at(merged[:, column], places, rows[:, column])
    return merged[merged[:, 2] > 0]


def _fingerprint(users: list[str], arms: list[str], rows: Ints) -> str:
    """Of the rows, in the order of their names. Receipts store it."""
    rows, checksum = rows.copy(), hashlib.sha256()
    for column, names in enumerate((users, arms)):
        used = sorted(np.unique(rows[:, column]).tolist(), key=names.__getitem__)
        checksum.update(to_json([names[place] for place in used]))
        ranks = np.zeros(len(names), np.int64)
        ranks[used] = np.arange(len(used))
        rows[:, column] = ranks[rows[:, column]]
    checksum.update(rows[np.lexsort((rows[:, 1], rows[:, 0]))].astype("<i8", copy=False).data)
    return checksum.hexdigest()


class Imported(TypedDict):
    status: Literal["recorded", "duplicate"]
    pulls: int
    successes: int


def import_counts(table: CountTable, import_id: str | None, add_missing: bool) -> Job[Imported]:
    identity = digest("import", import_id, None if import_id else table.fingerprint)
    pulls, successes = table.rows[:, 2:].sum(axis=0).tolist()

    def run(batch: Batch) -> Imported:
        # By name, unlike other receipts: a removal must not let the other users count twice.
        receipt, fingerprint = (
            salted(batch.head.visitor_key, each)
            for each in (identity, table.full_fingerprint or table.fingerprint)
        )
        batch.read_receipts([receipt])
        if earlier := batch.receipts.get(receipt):
            if earlier[1] != fingerprint:
                raise _reused(import_id)
            return {"status": "duplicate", "pulls": pulls, "successes": successes}
        if batch.totals["pulls"] + pulls > limits.PULLS:
            raise Problem(
                422, "limit_exceeded", f"counts: a deployment holds at most {limits.PULLS:,} pulls"
            )
        if table.contexts:
            batch.learner.require_context("counts_by_context")
        _add_missing(batch, table, add_missing)
        _add_counts(batch, table)
        batch.new_receipts.append((receipt, fingerprint, "true", None))
        return {"status": "recorded", "pulls": pulls, "successes": successes}

    return Job(run, reconfigures=True)


def _reused(import_id: str | None) -> Problem:
    return Problem(
        409,
        "import_id_reused",
        "import_id: it was used before for different counts; use a new one"
        if import_id
        else "counts: these were imported before, with other values or context, so nothing was "
        "imported; start a new deployment, or add them again with an import_id (--id)",
    )


def _add_missing(batch: Batch, table: CountTable, allowed: bool) -> None:
    learner = batch.learner
    arms = [arm for arm in table.arms if arm not in batch.state.arms.ids]
    users = [user for user in table.users if user not in learner.users and user != ANONYMOUS]
    may_add_users = allowed or batch.state.settings["unknown_users"] == "add"
    for kind, missing, may_add in (("arm", arms, allowed), ("user", users, may_add_users)):
        if missing and not may_add:
            raise Problem(
                422,
                f"unknown_{kind}",
                f"counts: the deployment lacks {len(missing):,} of the {kind}s, such as "
                f"{missing[0]!r}, so nothing was imported; add them, or set add_missing "
                "(--add-missing)",
            )
    limits.check_size(len(learner.arms) + len(arms), batch.state.user_count() + len(users))
    if ANONYMOUS in table.users:
        if batch.state.settings["unknown_users"] == "reject":
            raise Problem(
                422,
                "unknown_user",
                "counts: some rows have no user, so nothing was imported; give each a user, or "
                'set `unknown_users` to "anonymous"',
            )
        users.append(ANONYMOUS)
    batch.expect_rows(len(table.rows) + len(users))
    if arms:
        change_arms(batch, add=arms)
    changing.add_users(batch, users)


def _add_counts(batch: Batch, table: CountTable) -> None:
    learner, state, rows = batch.learner, batch.state, table.rows
    users = np.array([learner.users[user] for user in table.users], np.int64)[rows[:, 0]]
    arms = np.array([learner.arms.get(arm, -1) for arm in table.arms], np.int64)[rows[:, 1]]
    added, in_use = np.pad(rows[:, 2:], ((0, 0), (0, 2))), arms >= 0
    contexts = [
        ContextCounts(
            learner.users[user or ANONYMOUS], learner.arms[arm], pulls, successes, context
        )
        for user, arm, pulls, successes, context in table.contexts
        if pulls and arm in learner.arms
    ]
    kept = slice(None) if in_use.all() else in_use  # a slice makes no copy
    learner.add_history(users[kept], arms[kept], added[kept], contexts)
    learner.refit()
    batch.add_to_totals(*added[kept, :3].sum(axis=0).tolist())
    for user, (_, arm, pulls, successes) in zip(
        users[~in_use].tolist(), rows[~in_use].tolist(), strict=True
    ):
        batch.count(user, state.arms.ids[table.arms[arm]], (pulls, successes, 0, 0))
    valued = []
    for name, arm, successes, value in table.values:
        user = learner.users[name or ANONYMOUS]
        batch.add_to_values(state.user_ids[user], state.arms.ids[arm], value)
        if arm in learner.arms:
            valued.append(ContextCounts(user, learner.arms[arm], successes, value, None))
    learner.add_value_history(valued)
    batch.reload_everywhere()  # too much for another replica to read under the lock
