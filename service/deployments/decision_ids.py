"""A decision's id: its deployment's key, its number and a random token, in hexadecimal."""

import re
import secrets
from typing import NamedTuple

from service.problems import unknown_decision
from service.store.tables import Record

_FORM = re.compile("[0-9a-f]{48}")
TOKENS_A_DRAW = 1_000
_tokens: list[str] = []


class DecisionKey(NamedTuple):
    key: int
    number: int
    token: str


def new_token() -> str:
    """They are drawn in lots, since each draw gives up the interpreter lock."""
    while True:
        try:
            return _tokens.pop()
        except IndexError:
            _tokens.extend(secrets.token_bytes(12 * TOKENS_A_DRAW).hex(" ", 12).split())


def prefix(key: int) -> str:
    return f"{key:012x}"


def decision_id(key: int, record: Record) -> str:
    return f"{key:012x}{record.number:012x}{record.token}"


def parse(decision_id: str) -> DecisionKey:
    if not _FORM.fullmatch(decision_id):
        raise unknown_decision()
    return DecisionKey(int(decision_id[:12], 16), int(decision_id[12:24], 16), decision_id[24:])
