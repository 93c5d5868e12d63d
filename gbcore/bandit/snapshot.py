"""A bandit as it is saved: one line of JSON, and a second with the first's SHA-256."""

import hashlib
import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from gbcore.errors import InputError
from gbcore.graph.neighbours import Graph
from gbcore.learning.learner import FeedbackMode
from gbcore.saved_state import Pairs
from gbcore.values import Goal

FORMAT = 2
START = b'{"graphbandit_bandit"'

# A user's position, an arm's place in `arms`, pulls, successes, pending, waiting, and any state.
PairRow = list[Any]


@dataclass
class Snapshot:
    strategy: str
    feedback: FeedbackMode
    seed: int
    adds_users: bool
    arms: list[Any]  # with the retired ones
    retired: list[Any]
    attributes: list[Any]  # for each of `arms`, or None
    users: list[Any]
    neighbours: list[list[Any]]  # the graph's offsets, neighbours and distances
    decisions: int
    lp_solves: int
    lp_failures: int
    parts: list[list[Any]]  # as `Part`, with an arm by its place in `arms`
    pairs: list[PairRow]
    waiting: list[list[Any]]  # for a click: number, user, arm, reason, slot and context
    goal: Goal = "rate"

    def graph(self) -> Graph:
        offsets, neighbours, distances = self.neighbours
        arrays = np.array(offsets, np.int64), np.array(neighbours, np.int32)
        return Graph(tuple(self.users), *arrays, np.array(distances, np.float64))

    def write(self, path: str | os.PathLike[str]) -> None:
        """An earlier file stays whole until this one is."""
        try:
            line = json.dumps({"graphbandit_bandit": FORMAT, **vars(self)}).encode()
        except TypeError as error:
            raise InputError("invalid_name", f"name arms and users by text: {error}") from None
        target = Path(path).expanduser().resolve()
        partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
        try:
            with partial.open("wb") as file:
                file.write(line + b"\n" + _checksum(line) + b"\n")
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None
        finally:
            partial.unlink(missing_ok=True)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        return cls.parse(Path(path).expanduser().read_bytes(), str(path))

    @classmethod
    def parse(cls, content: bytes, source: str) -> Self:
        line, _, last = content.removeprefix(b"\xef\xbb\xbf").strip().partition(b"\n")
        if not line.startswith(START):
            raise _refusal(source, "it was not written by Bandit.save")
        if last.strip() != _checksum(line := line.rstrip()):
            raise _refusal(source, "it was cut short or edited; save it again")
        try:
            fields = json.loads(line)
            if fields.pop("graphbandit_bandit") not in range(1, FORMAT + 1):
                raise _refusal(source, "its format is newer than this program; upgrade graphbandit")
            snapshot = cls(**fields)
            snapshot._check_bounds()
        except InputError:
            raise
        except (ValueError, TypeError, LookupError):
            raise _refusal(source, "its data is inconsistent") from None
        return snapshot

    def _check_bounds(self) -> None:
        """Compiled code does not."""
        graph, users, arms = self.graph(), range(len(self.users)), range(len(self.arms))
        owners = {"deployment": range(1), "user": users, "arm": arms}
        if not (
            len(graph.offsets) == len(users) + 1
            and (np.diff(graph.offsets, prepend=0) >= 0).all()
            and graph.offsets[-1] == len(graph.neighbours) == len(graph.distances)
            and ((graph.neighbours >= 0) & (graph.neighbours < len(users))).all()
            and all(row[0] in users and row[1] in arms for row in self.pairs)
            and all(owner in owners[scope] for scope, owner, _, _ in self.parts)
        ):
            raise ValueError


def pair_rows(pairs: Pairs) -> list[PairRow]:
    states = [None if not row or np.isnan(row[0]) else row for row in pairs.state.tolist()]
    numbers = np.column_stack([pairs.users, pairs.arms, pairs.counts]).tolist()
    return [[*row, state] for row, state in zip(numbers, states, strict=True)]


def pairs_of(rows: list[PairRow]) -> Pairs:
    numbers = np.array([row[:-1] for row in rows], np.int64).reshape(-1, 6)
    width = max((len(row[-1] or ()) for row in rows), default=0)
    state = np.array(
        [[*(row[-1] or [np.nan] * width), *[0] * width][:width] for row in rows], float
    )
    users, arms = numbers[:, :2].T.copy()
    return Pairs(users, arms, numbers[:, 2:], state.reshape(len(rows), width))


def _checksum(line: bytes) -> bytes:
    return json.dumps({"sha256": hashlib.sha256(line).hexdigest()}).encode()


def _refusal(source: str, cause: str) -> InputError:
    return InputError("invalid_archive", f"{source} cannot be loaded: {cause}")
