"""A copy of as much of a learner as can be examined in about a second."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gbcore.compiled import Floats, Ints
from gbcore.counts import PULLS, SUCCESSES, tried
from gbcore.graph.neighbours import NEAREST, Graph, offsets_of
from gbcore.learning.learner import Learner
from gbcore.pooled import reading
from gbcore.pooled.model import Model
from gbcore.pooled.reading import Incident, RateChange
from gbcore.pooled.strategy import ImedPooled
from gbcore.strategy import Strategy

MOST_USERS, MOST_CELLS = 10_000, 500_000


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The busiest users and their nearest neighbours. The learner may go on meanwhile."""

    arms: list[str]
    graph: Graph
    strategy: Strategy  # on the copied counts
    model: Model | None  # that strategy's, if it has one
    busiest: Ints  # those whose neighbours came along, busiest first
    left_out: int  # users who have pulls, and are not among `busiest`
    pairs: int  # at least as many as the whole graph has
    decides_by_counts: bool  # and not by context or by values

    @classmethod
    def of(cls, learner: Learner) -> Self:
        whole, users, arms = learner.graph, len(learner.users), len(learner.arms)
        pulls = learner.counts.user_totals[:users, PULLS]
        room = min(MOST_USERS, max(MOST_CELLS // max(arms, 1), NEAREST + 1))
        busiest, kept = _choose(whole, pulls, room)
        counts, graph = learner.counts.of_users(kept), _among(whole, kept)
        strategy, model = copy.copy(learner.strategy), None
        if isinstance(strategy, ImedPooled):
            strategy.model = model = reading.excerpt(strategy.model, counts, graph, kept)
        strategy.counts = counts
        strategy.reshape(graph)
        return cls(
            learner.arms.names.copy(),
            graph,
            strategy,
            model,
            np.searchsorted(kept, busiest),
            int(np.count_nonzero(pulls)) - len(busiest),
            min(len(whole.neighbours), users * (users - 1) // 2),
            learner.goal == "rate" and not (learner.model and learner.model.rates.predictor),
        )

    @cached_property
    def table(self) -> Ints:
        """The counts, as far as the strategy thinks that they still hold."""
        table = self.strategy.counts.table.astype(np.int64)
        if self.model:
            counts = reading.current_counts(self.model.rates).clip(max=2**60)
            table[..., PULLS], table[..., SUCCESSES] = np.rint([counts.sum(axis=2), counts[..., 0]])
        return table

    def known_pulls(self, user: int) -> Floats:
        """How many pulls each estimate is worth."""
        if self.model:
            return reading.known_pulls(self.model.rates, user)
        return tried(self.table[user]).astype(np.float64)

    def as_reported(self) -> Self:
        """With the plain counts, in which a decision that awaits its click is a miss."""
        other = replace(self)
        vars(other)["table"] = self.strategy.counts.reported(slice(None), slice(None))[..., :3]
        return other

    @property
    def follows_change(self) -> bool:
        return self.model is not None

    def incidents(self) -> list[Incident]:
        """The latest first."""
        return [Incident(*each) for each in self.model.rates.incidents[::-1]] if self.model else []

    def rate_changes(self) -> list[tuple[str, RateChange]]:
        """Each arm's last, the latest first."""
        found = reading.rate_changes(self.model)
        changes = [(self.arms[arm], change) for arm, change in found.items()]
        return sorted(changes, key=lambda each: -each[1].time)


def _choose(graph: Graph, pulls: Ints, room: int) -> tuple[Ints, Ints]:
    """The busiest users, and, in ascending order, they together with their nearest neighbours."""
    seen = np.flatnonzero(pulls)
    busiest = seen[np.argsort(-pulls[seen], kind="stable")[:room]]
    if len(seen) <= room:
        return busiest, seen
    ranks, edges = _edges(graph, busiest, NEAREST)
    wanted_by = np.full(len(pulls), room)
    wanted_by[busiest] = np.arange(room)
    np.minimum.at(wanted_by, graph.neighbours[edges], ranks)
    first_unfit = np.partition(wanted_by[seen], room)[room]
    return busiest[:first_unfit], seen[wanted_by[seen] < first_unfit]


def _edges(graph: Graph, users: Ints, most: int) -> tuple[Ints, Ints]:
    """The places of these users' `most` nearest edges, after whose each is."""
    starts = graph.offsets[users]
    lengths = np.minimum(graph.offsets[users + 1] - starts, most)
    owners = np.repeat(np.arange(len(users)), lengths)
    return owners, np.arange(len(owners)) + (starts - lengths.cumsum() + lengths)[owners]


def _among(graph: Graph, kept: Ints) -> Graph:
    """As `Graph.for_users`, but its time does not grow with the edges that are left out."""
    moved = np.full(len(graph.users), -1, np.int32)
    moved[kept] = np.arange(len(kept))
    owners, edges = _edges(graph, kept, len(graph.users))
    targets = moved[graph.neighbours[edges]]
    inside = targets >= 0
    return Graph(
        tuple(graph.users[user] for user in kept.tolist()),
        offsets_of(owners[inside], len(kept)),
        targets[inside],
        graph.distances[edges[inside]],
    )
