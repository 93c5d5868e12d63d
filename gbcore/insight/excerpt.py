"""A copy of as much of a learner as can be examined in about a second."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gbcore.compiled import Ints
from gbcore.counts import PULLS
from gbcore.graph.neighbours import NEAREST, Graph, offsets_of
from gbcore.learning.learner import Learner
from gbcore.strategy import RateChange, Strategy

MOST_USERS, MOST_CELLS = 10_000, 500_000


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The busiest users and their nearest neighbours. The learner may go on meanwhile."""

    arms: list[str]
    graph: Graph
    strategy: Strategy  # on the copied counts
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
        strategy = learner.strategy.excerpt(counts, graph, kept)
        return cls(
            learner.arms.names.copy(),
            graph,
            strategy,
            np.searchsorted(kept, busiest),
            int(np.count_nonzero(pulls)) - len(busiest),
            min(len(whole.neighbours), users * (users - 1) // 2),
            learner.goal == "rate" and not learner.strategy.decides_by_context(),
        )

    @cached_property
    def table(self) -> Ints:
        """The counts, as far as the strategy thinks that they still hold."""
        return self.strategy.current_counts()

    def as_reported(self) -> Self:
        """With the plain counts, in which a decision that awaits its click is a miss."""
        other = replace(self)
        vars(other)["table"] = self.strategy.counts.reported(slice(None), slice(None))[..., :3]
        return other

    @property
    def follows_change(self) -> bool:
        return self.strategy.follows_change

    def rate_changes(self) -> list[tuple[str, RateChange]]:
        """Each arm's last, the latest first."""
        changes = [(self.arms[arm], change) for arm, change in self.strategy.rate_changes().items()]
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
