"""Each user's smallest index, kept up to date, so that choosing a user does not visit them all."""

import numpy as np

from gbcore.compiled import Floats, Ints, Mask, Positions, compiled, compiled_long
from gbcore.counts import mean
from gbcore.graph.neighbours import Graph
from gbcore.imed_gs.index import fill_indexes, lead, pair_index
from gbcore.randomness import least, nth_equal, rounded
from gbcore.tournament import VALUE, empty_tournament, set_leaf, winner

BEST, ENOUGH = range(2)


class IndexCache:
    """Its answers are a function of the counts alone, so it is never stored.

    An index is summed only until it exceeds the leader's, for then it cannot be the smallest.
    The table and the mask that it is given must not be replaced.
    """

    def __init__(self, table: Ints, graph: Graph, rules: int, eligible: Mask) -> None:
        self._table = table
        self._rules = rules
        self._eligible = eligible
        self._indexes = np.full(table.shape[:2], np.inf)
        self._leads = np.zeros((len(table), 2))
        self._tree = empty_tournament(len(table))
        self._listener_offsets = np.zeros(len(table) + 1, np.int64)
        self._listeners = np.empty_like(graph.neighbours)
        _find_listeners(graph.offsets, graph.neighbours, self._listener_offsets, self._listeners)
        _fill(
            table, graph.offsets, graph.neighbours, graph.distances, rules, eligible,
            self._indexes, self._leads, self._tree,
        )  # fmt: skip

    def refresh(self, graph: Graph, user: int, arm: int) -> None:
        _refresh(
            self._table, graph.offsets, graph.neighbours, graph.distances, self._rules,
            self._eligible, self._indexes, self._leads, self._tree,
            self._listener_offsets, self._listeners, user, arm,
        )  # fmt: skip

    def smallest(self, random_counter: int) -> tuple[int, int, float, bool]:
        """(user, arm, index, leads), as `smallest_pair` would find over all users."""
        return _smallest(self._table, self._indexes, self._leads, self._tree, random_counter)


@compiled_long
def _find_listeners(offsets: Ints, neighbours: Positions, starts: Ints, found: Positions) -> None:
    """A user's listeners are those who have it as a neighbour. Sorting would take far more room."""
    for neighbour in neighbours:
        starts[neighbour] += 1
    for user in range(1, len(starts)):
        starts[user] += starts[user - 1]
    for user in range(len(offsets) - 1):
        for edge in range(offsets[user], offsets[user + 1]):
            starts[neighbours[edge]] -= 1
            found[starts[neighbours[edge]]] = user


@compiled
def _enter(indexes: Floats, tree: Floats, user: int) -> None:
    smallest, ties = least(indexes[user])
    set_leaf(tree, user, smallest, float(ties))


@compiled
def _refresh_user(
    table: Ints, offsets: Ints, neighbours: Positions, distances: Floats, rules: int,
    eligible: Mask, indexes: Floats, leads: Floats, tree: Floats, user: int,
) -> None:  # fmt: skip
    best, enough = lead(table, user, eligible)
    leads[user, BEST], leads[user, ENOUGH] = best, enough
    own = indexes[user]
    fill_indexes(table, offsets, neighbours, distances, rules, eligible, user, best, enough, own)
    for arm in range(len(own)):
        own[arm] = rounded(own[arm])
    _enter(indexes, tree, user)


@compiled_long
def _fill(
    table: Ints, offsets: Ints, neighbours: Positions, distances: Floats, rules: int,
    eligible: Mask, indexes: Floats, leads: Floats, tree: Floats,
) -> None:  # fmt: skip
    for user in range(len(offsets) - 1):
        _refresh_user(
            table, offsets, neighbours, distances, rules, eligible, indexes, leads, tree,
            user,
        )  # fmt: skip


@compiled
def _refresh(
    table: Ints, offsets: Ints, neighbours: Positions, distances: Floats, rules: int,
    eligible: Mask, indexes: Floats, leads: Floats, tree: Floats,
    listener_offsets: Ints, listeners: Positions, changed: int, arm: int,
) -> None:  # fmt: skip
    """A pair's counts bear on all arms of its user, and on that one arm of its listeners."""
    _refresh_user(
        table, offsets, neighbours, distances, rules, eligible, indexes, leads, tree,
        changed,
    )  # fmt: skip
    for edge in range(listener_offsets[changed], listener_offsets[changed + 1]):
        user = int(listeners[edge])
        best, enough = leads[user, BEST], leads[user, ENOUGH]
        if eligible[arm] and mean(table, user, arm) != best:
            before = indexes[user, arm]
            indexes[user, arm] = rounded(
                pair_index(table, offsets, neighbours, distances, rules, user, arm, best, enough)
            )
            if min(before, indexes[user, arm]) <= enough:
                _enter(indexes, tree, user)


@compiled
def _smallest(
    table: Ints, indexes: Floats, leads: Floats, tree: Floats, random_counter: int
) -> tuple[int, int, float, bool]:
    user, skip = winner(tree, random_counter)
    arm = nth_equal(indexes[user], tree[1, VALUE], skip)
    return user, arm, tree[1, VALUE], mean(table, user, arm) == leads[user, BEST]
