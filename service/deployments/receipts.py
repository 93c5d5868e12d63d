"""Doing a thing once, however often it is asked for. Only digests of the request are stored."""

import hashlib
import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from pydantic_core import to_json

from service.problems import Problem
from service.store.format_2 import salted
from service.writing.batch import Batch

STRANGER = -1
StandIn = Callable[[str | None], Any]  # what takes the place of a user's name


def digest(*parts: Any) -> str:
    return hashlib.sha256(to_json(parts)).hexdigest()[:32]


class Receipt(NamedTuple):
    """Its fingerprint has users by their stored ids, which lead nowhere once they are removed."""

    field: str  # what the caller calls it
    digest: str  # of the caller's id for the request
    asked: Callable[[StandIn], Sequence[Any]]
    milliseconds: int | None  # how long it is kept

    def earlier_answer(self, batch: Batch) -> Any:
        """None the first time."""
        row = batch.receipts.get(self.digest)
        if row is None:
            return None
        if row[1] != self._fingerprint(batch) and row[1] not in self._former_fingerprints(batch):
            raise self.reused()
        return json.loads(row[2])

    def reused(self) -> Problem:
        return Problem(
            409,
            self.field.lower().replace("-", "_") + "_reused",
            f"{self.field}: it was used before for a different request, or for a user who has "
            "since been removed; if this request is new, give it a new id",
        )

    def keep(self, batch: Batch, answer: Any) -> None:
        expires_at = None if self.milliseconds is None else batch.now + self.milliseconds
        row = (self.digest, self._fingerprint(batch), to_json(answer).decode(), expires_at)
        batch.receipts[self.digest] = row
        batch.new_receipts.append(row)

    def _fingerprint(self, batch: Batch) -> str:
        users, ids = batch.learner.users, batch.state.user_ids
        asked = self.asked(lambda user: user and (ids[users[user]] if user in users else STRANGER))
        return salted(batch.head.visitor_key, digest(*asked))

    def _former_fingerprints(self, batch: Batch) -> tuple[str, ...]:
        """From before its user was added, from before revision 0003, and that one once erased."""
        as_stranger = digest(*self.asked(lambda user: user and STRANGER))
        by_name = digest(*self.asked(lambda user: user))
        return salted(batch.head.visitor_key, as_stranger), by_name, ""
