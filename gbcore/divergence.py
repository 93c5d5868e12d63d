"""The divergence by which every strategy weighs evidence."""

import math

from gbcore.compiled import compiled


@compiled
def kl(p: float, q: float) -> float:
    """The Bernoulli divergence, for p < q."""
    if q >= 1.0:
        return math.inf
    if p <= 0.0:
        return -math.log(1.0 - q)
    return max(p * math.log(p / q) + (1.0 - p) * math.log((1.0 - p) / (1.0 - q)), 0.0)
