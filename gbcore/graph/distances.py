"""Distances from what people have: features or past counts. Use `Graph`'s class methods."""

import math

import numpy as np

from gbcore.compiled import Floats, Ints, compiled_long

DEFAULT_SCALE = 0.2
SEARCH_AXES = 8  # a KD-tree is no better than trying every pair beyond about this many
AXIS_SAMPLE = 1024
EXACT_SEARCH = 10_000  # users; beyond, one that is found may be twice as far as one that is missed
GUESS_WEIGHT = 0.5  # in arms
LARGEST_GAP = 2.5  # in typical gaps: among a few dozen arms, rarely one is further apart

Edges = tuple[Ints, Ints, Floats]


def feature_edges(features: Floats, scale: float, keep: int) -> Edges:
    """The formula of `Graph.from_features`, for each user and its `keep` nearest."""
    varying = features[:, (features != features[:1]).any(axis=0)]
    if not varying.size:
        varying = np.zeros((len(features), 1))
    else:
        varying = varying / np.abs(varying).max(axis=0)  # squares must not overflow
        varying = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    points = np.ascontiguousarray(varying)
    first, second = _near_pairs(points, keep)
    with np.errstate(over="ignore"):
        return first, second, np.minimum(scale * _root_mean_gaps(points, first, second), 1)


def history_edges(pulls: Floats, successes: Floats, keep: int) -> Edges:
    """The formula of `Graph.from_history`, for each user and its `keep` nearest."""
    rate = (successes.sum() + 0.5) / (pulls.sum() + 1)
    unit = rate * (1 - rate)
    arm_rates = (successes.sum(axis=0) + rate) / (pulls.sum(axis=0) + 1)
    # Rates shrunk to their arm's, or users would be paired for having had the same luck.
    first, second = _near_pairs((successes - pulls * arm_rates) / (pulls + 1 / unit), keep)
    return first, second, _history_distances(pulls, successes, unit**2, first, second)


def _near_pairs(points: Floats, keep: int) -> tuple[Ints, Ints]:
    """Each point with its `keep` nearest, roughly so beyond SEARCH_AXES or EXACT_SEARCH."""
    count = len(points)
    if count <= keep + 1 or not points.size:
        first, second = np.triu_indices(count if points.size else 0, 1)
        return first.astype(np.int64), second.astype(np.int64)
    from scipy.spatial import KDTree  # slow to load, and only a large graph needs it

    if points.shape[1] > SEARCH_AXES:
        sample = points[:: -(-count // AXIS_SAMPLE)]
        axes = np.linalg.svd(sample - sample.mean(axis=0), full_matrices=False).Vh
        points = points @ axes[:SEARCH_AXES].T
    # Equal points make the search quadratic, and would all choose the same few neighbours.
    points = points + 1e-9 * np.random.default_rng(0).random(points.shape)
    tree = KDTree(points)
    order = tree.indices  # neighbours in space are then neighbours in the processor's cache
    _, found = tree.query(points[order], keep + 1, eps=0 if count <= EXACT_SEARCH else 1)
    first, second = np.repeat(order, keep + 1).astype(np.int64), np.ravel(found).astype(np.int64)
    return first[first != second], second[first != second]


@compiled_long
def _root_mean_gaps(points: Floats, first: Ints, second: Ints) -> Floats:
    gaps = np.zeros(len(first))
    for pair in range(len(first)):
        for axis in range(points.shape[1]):
            gaps[pair] += (points[first[pair], axis] - points[second[pair], axis]) ** 2
        gaps[pair] = math.sqrt(gaps[pair] / points.shape[1])
    return gaps


@compiled_long
def _history_distances(
    pulls: Floats, successes: Floats, guess: float, first: Ints, second: Ints
) -> Floats:
    distances = np.ones(len(first))
    for pair in range(len(first)):
        one, other = min(first[pair], second[pair]), max(first[pair], second[pair])
        evidence = excess = error = proven = 0.0
        for arm in range(pulls.shape[1]):
            these, those = pulls[one, arm], pulls[other, arm]
            if these and those:
                gap = abs(successes[one, arm] / these - successes[other, arm] / those)
                rate = (successes[one, arm] + successes[other, arm] + 0.5) / (these + those + 1)
                noise = rate * (1 - rate) * (1 / these + 1 / those)
                weight = (guess / (guess + noise)) ** 2
                evidence += weight
                excess += weight * (gap**2 - noise)
                error += 2 * (weight * noise) ** 2
                proven = max(proven, gap - 3 * math.sqrt(noise))
        if evidence >= GUESS_WEIGHT:
            squares = max(excess, 0.0) + math.sqrt(error) + GUESS_WEIGHT * guess
            typical = math.sqrt(squares / (evidence + GUESS_WEIGHT))
            distances[pair] = min(max(LARGEST_GAP * typical, proven), 1.0)
    return distances
