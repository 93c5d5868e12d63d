"""How much each neighbour has to say in a user's arms, under each strategy."""

from typing import Literal, NamedTuple

import numpy as np
from scipy.special import rel_entr

from gbcore.compiled import Floats
from gbcore.counts import PULLS, observed_means, tried
from gbcore.imed_gs.index import BELOW_BY
from gbcore.imed_gs.strategy import Imed
from gbcore.pooled.borrowing import PRIOR, SHARED, overall_rate
from gbcore.pooled.strategy import UNFITTED, ImedPooled
from gbcore.strategy import Strategy

Role = Literal["rule_out", "lend", "ignored"]


class Influence(NamedTuple):
    """Shares of the index if neighbours rule out, and of the pooled pulls if they lend."""

    role: Role
    shares: Floats  # [neighbour][arm], in the order of `strategy.graph.around(user)`
    total: Floats  # [arm]; users who are no neighbours lend too


def influence(strategy: Strategy, user: int) -> Influence:
    if isinstance(strategy, ImedPooled):
        return _lent(strategy, user)
    terms = index_terms(strategy, user)
    infinite = np.isinf(terms)
    terms = np.where(infinite.any(axis=0), infinite, terms)
    shares = terms[1:] / np.maximum(terms.sum(axis=0), 1e-300)
    role: Role = "ignored" if isinstance(strategy, Imed) else "rule_out"
    return Influence(role, shares, np.minimum(shares.sum(axis=0), 1))


def index_terms(strategy: Strategy, user: int) -> Floats:
    """What `pair_index` sums for each arm: the user's row, and then its neighbours'."""
    neighbours, distances = strategy.graph.around(user)
    counts = strategy.counts.table[np.append(user, neighbours)]
    means, tries = observed_means(counts), tried(counts)
    best = means[0, strategy.active].max(initial=0)
    targets = best - np.append(0, distances)
    behind = strategy.active & (means[0] < best)
    rows, arms = np.nonzero(
        behind & (counts[..., PULLS] > 0) & (targets[:, None] - means >= BELOW_BY)
    )
    mean, target, count = means[rows, arms], targets[rows], tries[rows, arms]
    divergences = np.maximum(rel_entr(mean, target) + rel_entr(1 - mean, 1 - target), 0)
    terms = np.zeros(means.shape)
    terms[0] = np.log(np.maximum(tries[0], 1))
    terms[rows, arms] = count * divergences + np.log(count)
    return terms


def _lent(strategy: ImedPooled, user: int) -> Influence:
    counts, pooled = strategy.counts, strategy.pooled_pulls(user)
    prior = PRIOR / overall_rate(counts.arm_totals)
    total = np.maximum(pooled - tried(counts.table[user]) - prior, 0) / pooled
    parts = borrowed_parts(strategy, user)
    lent = parts.sum(axis=0)
    return Influence("lend", parts[:-1] * total / np.maximum(lent, 1e-300), total * (lent > 0))


def borrowed_parts(strategy: ImedPooled, user: int) -> Floats:
    """The pulls of `borrow`, by their source: each neighbour, and then everyone else."""
    counts, fit = strategy.counts, strategy.memory.fit or UNFITTED
    neighbours, distances = strategy.graph.around(user)
    pulls = counts.table[neighbours, :, PULLS]
    rest = counts.arm_totals[:, PULLS] - counts.table[user, :, PULLS] - pulls.sum(axis=0)
    pulls = np.vstack([pulls, rest])
    spreads = fit["floor"] + fit["slope"] * distances**2
    parts: Floats = pulls / (1 + pulls * np.append(spreads, fit["strangers"])[:, None])
    # On the way inwards, each source is followed by a step that forgets some of the sum so far.
    steps = np.append(np.maximum(np.diff(SHARED * spreads, prepend=0), 0), 0)
    kept, size = np.empty(parts.shape), np.zeros(len(rest))
    for source in reversed(range(len(parts))):
        size += parts[source]
        kept[source] = 1 / (1 + size * steps[source])
        size *= kept[source]
    parts *= kept.cumprod(axis=0)
    return parts
