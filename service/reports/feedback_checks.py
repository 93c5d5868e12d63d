"""Feedback that looks wrong. Rewards are judged by their latest, so that a cure shows."""

from collections.abc import Iterable
from itertools import takewhile
from typing import NamedTuple

from typing_extensions import TypedDict

from service.store import rollups, tables
from service.store.catalogue import Head, read_head
from service.store.engines.database import Database
from service.store.rollups import Totals

LATEST_ROWS, LATEST_DECISIONS = 5_000, 1_000
ENOUGH_DECISIONS, ENOUGH_ONES, ENOUGH_ZEROS = 100, 20, 1_000
MISSING_SHARE = 0.2
OVERDUE_SUCCESSES = 30
CLICKS_CURE = 'If you report only successes, set `feedback` to `"clicks"`.'
SENDING_CURE = (
    "Check that your code sends each success to `POST /feedback` with its `decision_id` and "
    '`"reward": 1`, and that the answer is 200.'
)


class Finding(TypedDict):
    code: str
    message: str
    cure: str


class Sum(NamedTuple):
    decisions: int
    pulls: int
    successes: int

    @property
    def mostly_answered(self) -> bool:
        return self.pulls >= (1 - MISSING_SHARE) * self.decisions


def check_feedback(database: Database, name: str) -> Finding | None:
    """The likeliest fault alone, since one fault has several signs."""
    with database.snapshot() as connection:
        head, now = read_head(connection, name), tables.now() / 1000
        ever = _sum(rollups.by_share(connection, head.key))
        recent = rollups.by_time(
            connection, head.key, int(now - head.reward_window_seconds), 10**10
        )
        young = _sum(recent).pulls
        latest, due = (
            rollups.latest(connection, head.key, int(before), LATEST_ROWS)
            for before in (now + 1, now - head.reward_window_seconds)
        )
    return (
        _only_ones(head, ever, _sum(latest, until_pulls=5 * ENOUGH_ONES), is_early=not due)
        or _no_feedback(ever)
        or _missing(head, _sum(due, until_decisions=LATEST_DECISIONS))
        or _no_success(head, ever, young)
        or _stopped(head, ever, latest, due)
        or _no_values(head, latest)
    )


def _sum(rows: Iterable[Totals], until_decisions: int = 0, until_pulls: int = 0) -> Sum:
    decisions = pulls = successes = 0
    for row in rows:
        decisions, pulls = decisions + row.decisions, pulls + row.pulls
        successes += row.successes
        if 0 < until_decisions <= decisions or 0 < until_pulls <= pulls:
            break
    return Sum(decisions, pulls, successes)


def _only_ones(head: Head, ever: Sum, latest: Sum, is_early: bool) -> Finding | None:
    explicit = head.feedback == "explicit"
    if head.goal == "value" and head.value and latest.mostly_answered:
        return None  # every decision has a value, such as a score
    if ENOUGH_ONES <= head.pulls == head.successes:
        ones = f"All {head.pulls:,}"
    elif (
        explicit and ENOUGH_ONES <= latest.pulls == latest.successes and not latest.mostly_answered
    ):
        ones = f"The latest {latest.pulls:,}"
    else:
        return None
    cure = (
        f"{CLICKS_CURE} Otherwise send a 0 for each decision that fails."
        if explicit
        else "Send a reward when the user acts, not when the arm is shown."
    )
    if not ever.pulls:
        cure = "They were imported or sent without a decision. Include the misses too."
    cure += " The counts so far stay too high, so it is best to start a new deployment."
    if explicit and is_early and head.pending:
        cure = f"If the zeros are still to come, nothing is wrong. {CLICKS_CURE}"
    return Finding(
        code="only_ones",
        message=f"{ones} rewards are ones, so every arm that is tried looks perfect.",
        cure=cure,
    )


def _no_feedback(ever: Sum) -> Finding | None:
    if ever.decisions < ENOUGH_DECISIONS or ever.pulls:
        return None
    return Finding(
        code="no_feedback",
        message=f"None of the {ever.decisions:,} decisions has had a reward yet.",
        cure="If the rewards are still to come, nothing is wrong. Otherwise send each one to "
        f"`POST /feedback` as `{{decision_id, reward}}`. {CLICKS_CURE}",
    )


def _missing(head: Head, due: Sum) -> Finding | None:
    if head.feedback != "explicit" or due.decisions < ENOUGH_DECISIONS or due.mostly_answered:
        return None
    return Finding(
        code="missing_feedback",
        message=f"Of the latest {due.decisions:,} decisions that are past the reward window, "
        f"{1 - due.pulls / due.decisions:.0%} have no reward. If it is mostly zeros that are "
        "missing, the rates are too high.",
        cure=f"Send a 0 or a 1 for every decision, with its `decision_id`. {CLICKS_CURE} If "
        "rewards take longer to come, raise `reward_window_seconds`.",
    )


def _no_success(head: Head, ever: Sum, young: int) -> Finding | None:
    """`young` pulls are within the reward window. In clicks mode their click may still come."""
    if ever.successes:
        return None
    # Imported successes must not hide it, nor must rewards without a decision escape it.
    pulls = ever.pulls if head.successes else head.pulls
    pulls -= young if head.feedback == "clicks" else 0
    if pulls < ENOUGH_ZEROS:
        return None
    imported = "They were imported or sent without a decision. Check which column is the reward."
    return Finding(
        code="no_success",
        message=f"There is no success in {pulls:,} pulls, which is likely only if the reward "
        f"rate is below {300 / pulls:.1g}%.",
        cure=_sending_cure(head) if ever.pulls else imported,
    )


def _sending_cure(head: Head) -> str:
    late = f" If clicks take over {head.reward_window_seconds:,g} seconds to be reported, raise "
    return SENDING_CURE + (f"{late}`reward_window_seconds`." if head.feedback == "clicks" else "")


def _no_values(head: Head, rows: list[Totals]) -> Finding | None:
    successes = _sum(rows).successes
    if head.goal != "value" or successes < OVERDUE_SUCCESSES or any(row.value for row in rows):
        return None
    return Finding(
        code="no_values",
        message=f"The goal is value, but none of the latest {successes:,} successes has a value.",
        cure="Send each order's `value` with its reward, from your back end. If you have no "
        'values, set `goal` to `"rate"`.',
    )


def _stopped(head: Head, ever: Sum, latest: list[Totals], due: list[Totals]) -> Finding | None:
    if not due or any(row.successes for row in latest if row.group >= due[0].group):
        return None
    pulls = _sum(takewhile(lambda row: not row.successes, due)).pulls
    expected = pulls * ever.successes / max(ever.pulls, 1)
    if expected < OVERDUE_SUCCESSES:
        return None
    return Finding(
        code="successes_stopped",
        message=f"The latest {pulls:,} pulls that are past the reward window have no success, "
        f"where the usual rate would have brought {expected:,.0f}.",
        cure=_sending_cure(head),
    )
