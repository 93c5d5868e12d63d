"""Whom a request is counted for: a known user, a new one, or the anonymous visitors."""

from collections.abc import Sequence
from typing import NamedTuple

from gbcore.attributes import Attributes
from gbcore.names import ANONYMOUS
from service import limits
from service.deployments.changing import add_users
from service.problems import Problem
from service.writing.batch import Batch


class Visit(NamedTuple):
    user: str | None
    context: Attributes | None = None
    visitor: str | None = None
    address: str | None = None  # of a browser whose influence is bounded


def positions_for(batch: Batch, visits: Sequence[Visit], may_add: bool) -> list[int]:
    """The user of each visit. If it refuses, it has added nobody."""
    users, rule = batch.learner.users, batch.state.settings["unknown_users"]
    strangers: dict[str | None, None] = {}
    for user, context, _, _ in visits:
        if context:
            batch.learner.require_context()
        if user not in users:
            strangers[user] = None
    if None in strangers and (rule == "reject" or (rule == "add" and may_add)):
        raise Problem(
            422,
            "invalid_request",
            'user: it is required, unless `unknown_users` is set to "anonymous"',
        )
    if strangers and rule != "reject":
        if rule == "add" and may_add:
            room = limits.room_for_users(len(batch.learner.arms), batch.state.user_count())
            add_users(batch, [user for user in strangers if user][:room])
        if any(user not in users for user in strangers):
            add_users(batch, [ANONYMOUS])
            return [users[user if user and user in users else ANONYMOUS] for user, *_ in visits]
    return [users[visit.user or ANONYMOUS] for visit in visits]
