"""Each user's nearest neighbours under shortest paths."""

import heapq

import numpy as np

from gbcore.compiled import Floats, Ints, Mask, Positions, compiled_long

SHORTER_BY = 1e-12


@compiled_long
def nearest_by_path(
    offsets: Ints, neighbours: Positions, distances: Floats, keep: int
) -> tuple[Ints, Positions, Floats, Mask]:
    """Dijkstra from every user, stopped after `keep` neighbours or at distance 1.

    SciPy's version returns users x users, and cannot stop at a number of neighbours. Lists come
    in and go out nearest first. The mask marks the distances that a path shortened.
    """
    users = len(offsets) - 1
    found_offsets = np.zeros(users + 1, np.int64)
    found = np.empty(users * keep, np.int32)
    found_distances = np.empty(users * keep)
    found_shortened = np.empty(users * keep, np.bool_)
    reach = np.ones(users)
    via_path = np.zeros(users, np.bool_)
    size = 0
    for source in range(users):
        # With `keep` direct edges, nothing beyond the last of them can be among the nearest.
        full = keep > 0 and offsets[source + 1] - offsets[source] >= keep
        horizon = distances[offsets[source] + keep - 1] if full else 1.0
        reach[source] = 0.0
        touched = [source]
        heap = [(0.0, 0)]
        while heap and size - found_offsets[source] < keep:
            distance, step = heapq.heappop(heap)
            user = (source + step) % users
            if distance > reach[user]:
                continue
            if user != source:
                found[size], found_distances[size] = user, distance
                found_shortened[size] = via_path[user]
                size += 1
            for edge in range(offsets[user], min(offsets[user + 1], offsets[user] + keep)):
                other = int(neighbours[edge])
                total = distances[edge]
                if user != source:
                    total = np.rint((distance + total) * 1e12) / 1e12  # 0.1 + 0.2 reads as 0.3
                    if total >= horizon:
                        break
                if total < reach[other] - SHORTER_BY:
                    reach[other], via_path[other] = total, user != source
                    touched.append(other)
                    heapq.heappush(heap, (total, (other - source) % users))
        for user in touched:
            reach[user] = 1.0
        found_offsets[source + 1] = size
    return found_offsets, found[:size], found_distances[:size], found_shortened[:size]


@compiled_long
def count_marked(offsets: Ints, neighbours: Positions, marks: Mask, low: Ints, high: Ints) -> int:
    """How many of these pairs have a marked entry in either user's list."""
    count = 0
    for pair in range(len(low)):
        is_marked = False
        for user, other in ((low[pair], high[pair]), (high[pair], low[pair])):
            for edge in range(offsets[user], offsets[user + 1]):
                is_marked |= marks[edge] and neighbours[edge] == other
        count += is_marked
    return count
