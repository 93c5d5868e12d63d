"""How much of a user's pooled pulls comes from each neighbour."""

import numpy as np

from gbcore.compiled import Floats
from gbcore.pooled.users.borrowing import LENT, SIZE, Sources, pool
from gbcore.pooled.users.pair_counts import scales_of
from gbcore.strategy import Influence


def borrowed_shares(sources: Sources, user: int) -> Influence:
    belief, parts = pool(tuple(sources), user), borrowed_parts(sources, user)
    total, lent = belief[LENT] / belief[SIZE], parts.sum(axis=0)
    return Influence("lend", parts[:-1] * total / np.maximum(lent, 1e-300), total * (lent > 1e-6))


def borrowed_parts(sources: Sources, user: int) -> Floats:
    """The pulls of `borrow`, by their source: each neighbour, and then everyone else."""
    edges, now = slice(sources.offsets[user], sources.offsets[user + 1]), sources.overall[0]
    users, arms = np.append(sources.neighbours[edges], user), sources.arms[: sources.old.shape[1]]
    counts = sources.old[users] * scales_of(arms) + sources.recent[sources.places[users]]
    pulls = counts.clip(0).sum(axis=2)
    pulls[-1] = (arms["wins"] + arms["losses"] - pulls.sum(axis=0)).clip(0)
    spreads = now["floor"] + now["slope"] * sources.distances[edges] ** 2
    spreads = np.append(spreads, now["strangers"]) * now["rate"] * (1 - now["rate"])
    parts: Floats = pulls / (1 + pulls * spreads[:, None])
    # On the way inwards, each source is followed by a step that forgets some of the sum so far.
    shared = sources.parameters["shared_error"] * spreads[:-1]
    steps = np.append(np.diff(shared, prepend=0).clip(0), 0)
    kept, size = np.empty(parts.shape), np.zeros(len(arms))
    for source in reversed(range(len(parts))):
        size += parts[source]
        kept[source] = 1 / (1 + size * steps[source])
        size *= kept[source]
    parts *= kept.cumprod(axis=0)
    return parts
