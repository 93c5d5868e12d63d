"""Graphs from features and from past counts."""

import csv
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gbcore import Bandit, Graph, InputError, play
from gbcore.graph.neighbours import EXACT_USERS, NEAREST
from tests.gbcore.problems import matrix_of, names, scenario

THREE = ["ann", "bob", "cy"]
MANY = names("u", 2 * EXACT_USERS)


def from_features(features, scale=None):
    return matrix_of(Graph.from_features(names("u", len(features)), features, scale))


def from_history(pulls, successes):
    users = names("u", len(pulls))
    return matrix_of(Graph.from_history(users, np.array(pulls), np.array(successes)))


def refusal(build, *arguments):
    with pytest.raises(InputError) as caught:
        build(*arguments)
    assert caught.value.code == "invalid_graph"
    return str(caught.value)


@pytest.mark.parametrize(("scale", "distance"), [(None, 0.4), (0.1, 0.2), (0, 0), (1e308, 1)])
def test_two_users_are_two_standard_deviations_apart(scale, distance):
    assert from_features([[3, 70], [5, 20]], scale)[0, 1] == pytest.approx(distance)


@pytest.mark.parametrize("unit", [1e-300, 1e3, 1e300])
def test_units_and_constant_columns_change_nothing(unit):
    features = np.random.default_rng(0).normal(size=(9, 3))
    changed = np.column_stack([(features + 5) * [unit, 1, -2], np.full(9, 0.1), np.zeros(9)])
    assert from_features(changed) == pytest.approx(from_features(features))


def test_equal_features_are_at_distance_zero():
    assert not from_features([[1, 2]] * 3).any()


@pytest.mark.parametrize("count", [0, 1])
def test_too_few_users_for_an_edge(count):
    users, counts = THREE[:count], np.ones((count, 2), int)
    for graph in Graph.from_features(users, counts), Graph.from_history(users, counts, counts):
        assert (graph.users, list(graph.edges())) == (tuple(users), [])


def test_a_large_graph_keeps_the_nearest():
    features = np.random.default_rng(0).normal(size=(len(MANY), 3))
    graph = Graph.from_features(MANY, features)
    points = features / features.std(axis=0)
    distances = 0.2 * np.sqrt(((points[:, None] - points) ** 2).mean(axis=2))
    assert graph.distances == pytest.approx(np.sort(distances)[:, 1 : NEAREST + 1].ravel())


def test_a_large_graph_finds_the_clusters_among_many_columns():
    generator, cluster = np.random.default_rng(0), np.arange(len(MANY)) % 4
    rates = generator.uniform(0.1, 0.9, (4, 30))[cluster]
    pulls = np.full(rates.shape, 40)
    successes = generator.binomial(pulls, rates)
    for graph in Graph.from_features(MANY, successes), Graph.from_history(MANY, pulls, successes):
        assert len(graph.neighbours) == NEAREST * len(MANY)
        assert (cluster[graph.sources()] == cluster[graph.neighbours]).all()


@pytest.mark.parametrize("vector", [[np.nan], [np.inf], [], ["x"], [None], [[1]], 1, [1, 2]])
def test_a_bad_vector_is_refused_by_its_user(vector):
    fields = {"features": {"ann": [0], "bob": vector, "cy": [2]}}
    assert "'bob'" in refusal(Graph.from_dict, THREE, fields)


@pytest.mark.parametrize("scale", [-1, np.nan, np.inf, "wide"])
def test_a_bad_scale_is_refused(scale):
    assert "`scale`" in refusal(Graph.from_features, THREE, [[0], [1], [2]], scale)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"features": {"dee": [1]}}, "'dee'"),
        ({"features": [[1], [2], [3]]}, "maps each user"),
        ({"edges": [], "scale": 1}, "`scale` goes with `features`"),
    ],
)
def test_bad_fields_are_refused(fields, cause):
    assert cause in refusal(Graph.from_dict, THREE, fields)


def test_a_user_without_features_has_no_neighbours():
    graph = Graph.from_dict(THREE, {"features": {"cy": [1], "ann": [0]}, "scale": 0.25})
    assert (graph.users, list(graph.edges())) == (tuple(THREE), [("ann", "cy", 0.5)])


def test_history_with_no_noise_gives_the_formula():
    pulls = np.full((2, 2), 10**15)
    distance = from_history(pulls, (pulls * [[0.4, 0.6], [0.6, 0.4]]).astype(int))[0, 1]
    assert distance == pytest.approx(2.5 * np.sqrt((2 * 0.2**2 + 0.25**2 / 2) / 2.5))


def test_the_less_two_users_have_in_common_the_further_they_are():
    def distance(arms, pulls):
        table = np.array([[pulls] * 20, [pulls] * arms + [0] * (20 - arms)])
        return from_history(table, table // 2)[0, 1]

    assert distance(20, 1000) < distance(20, 20) < distance(20, 4) < 1
    assert distance(20, 1000) < distance(5, 1000) < distance(1, 1000) < distance(0, 1000) == 1


def test_noise_is_not_taken_for_a_gap():
    pulls = np.full((2, 200), 30)
    successes = np.random.default_rng(0).binomial(pulls, 0.5)
    assert from_history(pulls, successes)[0, 1] < np.ptp(successes / pulls, axis=0).max() / 2


def test_one_proven_gap_is_not_averaged_away():
    pulls = np.full((2, 100), 10_000)
    successes = pulls // 5
    successes[0, 0] = 7000
    assert from_history(pulls, successes)[0, 1] == pytest.approx(0.5, abs=0.03)


def test_a_user_who_was_hardly_seen_is_no_short_cut():
    pulls = [[1000, 1000], [1000, 1000], [1, 1]]
    distances = from_history(pulls, [[100, 900], [900, 100], [1, 0]])
    assert distances[0, 1] >= 0.8
    assert distances[2, :2].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("pulls", "successes", "cause"),
    [
        ([[1], [1], [1]], [[0], [2], [0]], "'bob' has 2 successes in 1 pulls"),
        ([[1], [1], [-1]], [[0], [0], [-1]], "'cy'"),
        ([[1], [1]], [[0], [0]], "3 rows"),
    ],
)
def test_impossible_history_is_refused(pulls, successes, cause):
    assert cause in refusal(Graph.from_history, THREE, np.array(pulls), np.array(successes))


@pytest.mark.skipif("GRAPHBANDIT_TEST_DATA" not in os.environ, reason="needs the Jester files")
@pytest.mark.parametrize("source", ["features", "history"])
def test_either_jester_graph_halves_the_regret_of_thompson_sampling(source):
    jester = scenario("jester")
    path = Path(os.environ["GRAPHBANDIT_TEST_DATA"]) / f"jester-{source}.csv"
    rows = np.array(list(csv.reader(path.read_text().splitlines()))[1:])
    users = jester.graph.users
    by_user = np.array([rows[rows[:, 0] == user, 1:] for user in users])
    if source == "features":
        graph = Graph.from_features(users, by_user[:, 0].astype(float))
    else:
        graph = Graph.from_history(users, *by_user[:, :, 1:].astype(int).transpose(2, 0, 1))
    bandit = Bandit(jester.arms, graph, strategy="imed-pooled")
    assert play(replace(jester, graph=graph), bandit).regret[-1] < 3381 / 2
