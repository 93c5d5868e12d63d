import numpy as np
import pytest
from scipy import stats

from gbcore import Graph
from graphbandit.experiments.sampling import even_graph, random_graph, random_means


@pytest.mark.parametrize("seed", range(10))
def test_random_means_keep_the_promises_of_a_random_graph(seed):
    generator = np.random.default_rng(seed)
    graph = random_graph(10, generator)
    means = random_means(5, graph, generator)
    first, second, distances = graph.pairs()
    assert means.shape == (5, 10)
    assert len(distances) == 45
    assert ((means >= 0) & (means <= 1)).all()
    assert (abs(means[:, first] - means[:, second]) <= distances + 1e-12).all()


def test_means_are_as_uniform_as_by_plain_rejection():
    graph = Graph.from_edges("abc", [("a", "b", 0.4), ("a", "c", 0.2), ("b", "c", 0.3)])
    generator = np.random.default_rng(0)
    first, second, distances = graph.pairs()
    plain = generator.random((100_000, 3))
    plain = plain[(abs(plain[:, first] - plain[:, second]) <= distances).all(axis=1)]
    drawn = random_means(10_000, graph, generator)
    for direction in ([1, 0, 0], [0, 0, 1], [1, -1, 0], [0, 1, -1]):
        assert stats.ks_2samp(plain @ direction, drawn @ direction).pvalue > 0.01


def test_users_at_distance_zero_are_the_same():
    means = random_means(5, even_graph(4, 0.0), np.random.default_rng(0))
    assert (means == means[:, :1]).all()
    assert len(set(means[:, 0])) == 5
