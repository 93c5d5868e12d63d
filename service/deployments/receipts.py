"""Doing a thing once, however often it is asked for. Only digests of the request are stored."""

import hashlib
import json
from typing import Any, NamedTuple

from pydantic_core import to_json

from service.problems import Problem
from service.writing.batch import Batch


def digest(*parts: Any) -> str:
    return hashlib.sha256(to_json(parts)).hexdigest()[:32]


class Receipt(NamedTuple):
    field: str  # what the caller calls it
    digest: str  # of the caller's id for the request
    fingerprint: str  # of what it asked
    milliseconds: int | None  # how long it is kept

    def earlier_answer(self, batch: Batch) -> Any:
        """None the first time."""
        row = batch.receipts.get(self.digest)
        if row is None:
            return None
        if row[1] != self.fingerprint:
            raise self.reused()
        return json.loads(row[2])

    def reused(self) -> Problem:
        return Problem(
            409,
            self.field.lower().replace("-", "_") + "_reused",
            f"{self.field}: it was used before for a different request; use a new one",
        )

    def keep(self, batch: Batch, answer: Any) -> None:
        expires_at = None if self.milliseconds is None else batch.now + self.milliseconds
        row = (self.digest, self.fingerprint, to_json(answer).decode(), expires_at)
        batch.receipts[self.digest] = row
        batch.new_receipts.append(row)
