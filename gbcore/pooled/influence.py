"""How much of a user's pooled pulls comes from each neighbour."""

import numpy as np

from gbcore.compiled import Floats
from gbcore.pooled.borrowing import (
    FLOOR,
    OWN_PULLS,
    PRIOR,
    SHARED,
    SIZE,
    SLOPE,
    STRANGERS,
    Sources,
    pool,
)
from gbcore.strategy import Influence


def borrowed_shares(sources: Sources, rate: float, user: int) -> Influence:
    work, _ = pool(sources, rate, user)
    total = np.maximum(work[SIZE] - work[OWN_PULLS] - PRIOR / rate, 0) / work[SIZE]
    parts = borrowed_parts(sources, user)
    lent = parts.sum(axis=0)
    return Influence("lend", parts[:-1] * total / np.maximum(lent, 1e-300), total * (lent > 1e-6))


def borrowed_parts(sources: Sources, user: int) -> Floats:
    """The pulls of `borrow`, by their source: each neighbour, and then everyone else."""
    edges = slice(sources.offsets[user], sources.offsets[user + 1])
    counts = sources.pairs[sources.neighbours[edges]]
    rest = sources.totals - sources.pairs[user] - counts.sum(axis=0)
    pulls = (np.maximum(np.vstack([counts, rest[None]]), 0) * sources.scales).sum(axis=2)
    spreads = sources.spreads[FLOOR] + sources.spreads[SLOPE] * sources.distances[edges] ** 2
    parts: Floats = pulls / (1 + pulls * np.append(spreads, sources.spreads[STRANGERS])[:, None])
    # On the way inwards, each source is followed by a step that forgets some of the sum so far.
    steps = np.append(np.maximum(np.diff(SHARED * spreads, prepend=0), 0), 0)
    kept, size = np.empty(parts.shape), np.zeros(len(rest))
    for source in reversed(range(len(parts))):
        size += parts[source]
        kept[source] = 1 / (1 + size * steps[source])
        size *= kept[source]
    parts *= kept.cumprod(axis=0)
    return parts
