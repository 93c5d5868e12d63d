"""Checking distances, closing them under shortest paths, and keeping the nearest."""

import math

import numpy as np
import pytest
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from gbcore import Graph, InputError
from gbcore.graph.neighbours import EXACT_USERS, NEAREST
from tests.gbcore.problems import matrix_of, names, ring

TRIO = ["ann", "bob", "cy"]


def random_matrix(users, share, seed):
    """Distances in steps of 0.01, so there are ties and zeros; `share` of the pairs have one."""
    generator = np.random.default_rng(seed)
    given = generator.random((users, users)) < share
    matrix = np.triu(np.where(given, generator.integers(0, 100, (users, users)) / 100, 1), 1)
    return matrix + matrix.T


def closure(matrix):
    return shortest_path(csgraph_from_dense(matrix, null_value=np.inf))


@pytest.mark.parametrize("share", [0.02, 0.2, 1])
@pytest.mark.parametrize("users", [1, 2, 7, 40, EXACT_USERS])
def test_closure_and_its_count_match_scipy(users, share):
    matrix = random_matrix(users, share, seed=users)
    graph, expected = Graph.from_matrix(names("u", users), matrix), closure(matrix)
    np.testing.assert_allclose(matrix_of(graph), expected, atol=1e-9)
    assert graph.shortened == ((expected < matrix - 1e-9) & (matrix < 1)).sum() // 2
    assert all((np.diff(graph.around(user)[1]) >= 0).all() for user in range(users))


@pytest.mark.parametrize("share", [0.004, 0.02, 0.5])
def test_a_large_graph_keeps_each_users_nearest(share):
    matrix = random_matrix(EXACT_USERS + 1, share, seed=1)
    graph = Graph.from_matrix(names("u", len(matrix)), matrix)
    for user, row in enumerate(closure(matrix)):
        neighbours, distances = graph.around(user)
        nearest = np.sort(np.delete(row, user))[:NEAREST]
        np.testing.assert_allclose(distances, nearest[nearest < 1 - 1e-9], atol=1e-9)
        np.testing.assert_allclose(distances, row[neighbours], atol=1e-9)
        assert len({user, *neighbours}) == len(neighbours) + 1


def test_a_long_ring_keeps_32_neighbours_each():
    assert (np.diff(ring(5000, 0.001).offsets) == 32).all()


def test_unlisted_pairs_are_at_their_shortest_path_or_at_one():
    graph = Graph.from_edges([*TRIO, "dee"], [("ann", "bob", 0.1), ("cy", "bob", 0.2)])
    assert list(graph.edges()) == [("ann", "bob", 0.1), ("ann", "cy", 0.3), ("bob", "cy", 0.2)]
    assert graph.shortened == 0


def test_distance_zero_is_an_edge():
    graph = Graph.from_edges(TRIO, [("ann", "bob", 0), ("bob", "cy", 0.2), ("ann", "cy", 0.5)])
    assert list(graph.edges()) == [("ann", "bob", 0), ("ann", "cy", 0.2), ("bob", "cy", 0.2)]
    assert graph.shortened == 1


@pytest.mark.parametrize("distance", [-0.1, 1.5, math.nan, math.inf])
def test_an_impossible_distance_is_refused_naming_the_users(distance):
    with pytest.raises(InputError, match=r"between 'bob' and 'cy' .* from 0 to 1"):
        Graph.from_matrix(TRIO, [[0, 1, 1], [1, 0, distance], [1, distance, 0]])
    with pytest.raises(InputError, match=r"between 'bob' and 'cy' .* from 0 to 1"):
        Graph.from_edges(TRIO, [("bob", "cy", distance)])


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"matrix": [[0, 1, 1], [1, 0, 0.2], [1, 0.3, 0]]}, "'bob' and 'cy' .* both 0.2 and 0.3"),
        ({"matrix": [[0, 1, 1], [1, 0], [1, 1, 0]]}, "row of 'bob' has 2 entries"),
        ({"matrix": [[0, 1, 1]]}, "1 rows for 3 users"),
        ({"matrix": [[0, 1, 1], [1, 0.1, 1], [1, 1, 0]]}, "'bob' and 'bob'"),
        ({"matrix": np.eye(3)}, "1 - similarity"),
        ({"edges": [["ann", "cy", 0.1], ["cy", "ann", 0.2]]}, "'ann' and 'cy' .* symmetric"),
        ({"edges": [["ann", "eve", 0.1]]}, "no user 'eve'"),
        ({"edges": [], "matrix": []}, "exactly one"),
    ],
)
def test_refusals_name_their_cause(fields, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        Graph.from_dict(TRIO, fields)
    assert refusal.value.code == "invalid_graph"


def test_removing_and_reordering_users_shifts_no_distance():
    graph = Graph.from_matrix(names("u", 6), random_matrix(6, 1, seed=2))
    kept = [5, 0, 3]
    smaller = graph.for_users([f"u{user}" for user in kept])
    assert (matrix_of(smaller) == matrix_of(graph)[np.ix_(kept, kept)]).all()


def test_new_edges_replace_their_pairs_and_are_closed():
    graph = Graph.from_edges(TRIO[:2], [("ann", "bob", 0.1)]).with_users(["cy"])
    graph = graph.with_edges([("bob", "ann", 0.4), ("bob", "cy", 0.1)])
    assert list(graph.edges()) == [("ann", "bob", 0.4), ("ann", "cy", 0.5), ("bob", "cy", 0.1)]
