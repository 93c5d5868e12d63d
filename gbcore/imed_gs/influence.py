"""How much of a user's indexes comes from each neighbour."""

import numpy as np
from scipy.special import rel_entr

from gbcore.compiled import Floats
from gbcore.counts import PULLS, Counts, observed_means, tried
from gbcore.graph.neighbours import Graph
from gbcore.imed_gs.index import BELOW_BY


def index_shares(counts: Counts, graph: Graph, user: int) -> Floats:
    """By neighbour and arm."""
    terms = index_terms(counts, graph, user)
    infinite = np.isinf(terms)
    terms = np.where(infinite.any(axis=0), infinite, terms)
    shares: Floats = terms[1:] / np.maximum(terms.sum(axis=0), 1e-300)
    return shares


def index_terms(all_counts: Counts, graph: Graph, user: int) -> Floats:
    """What `pair_index` sums for each arm: the user's row, and then its neighbours'."""
    neighbours, distances = graph.around(user)
    counts = all_counts.table[np.append(user, neighbours)].astype(np.int64)
    means, tries = observed_means(counts), tried(counts)
    best = means[0].max(initial=0)
    targets = best - np.append(0, distances)
    has_mean = counts[..., PULLS] > 0
    has_mean[0] |= all_counts.clicks_only & (tries[0] > 0)
    rows, arms = np.nonzero((means[0] < best) & has_mean & (targets[:, None] - means >= BELOW_BY))
    mean, target, count = means[rows, arms], targets[rows], tries[rows, arms]
    divergences = np.maximum(rel_entr(mean, target) + rel_entr(1 - mean, 1 - target), 0)
    terms = np.zeros(means.shape)
    terms[0] = np.log(np.maximum(tries[0], 1))
    terms[rows, arms] = count * divergences + np.log(count)
    return terms
