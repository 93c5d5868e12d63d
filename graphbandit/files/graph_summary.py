"""How informative a graph is, in plain words."""

import numpy as np

from gbcore import Graph

ASSUMED_RATE = 0.3  # the yardstick where no history tells the reward rate
NEAR_SHARE = 1 / 3


def describe(graph: Graph, rate: float | None = None) -> str:
    """A distance says much only if it is small beside the rates, so `rate` is its yardstick."""
    users = len(graph.users)
    linked = np.diff(graph.offsets) > 0
    count = f"{users:,} user{'s' * (users != 1)}"
    if not linked.any():
        return (
            f"{count}, none nearer to another than 1. "
            "The graph is not informative. Only imed-pooled shares what it learns without one."
        )
    nearest = np.ones(users)
    nearest[linked] = graph.distances[graph.offsets[:-1][linked]]
    typical = float(np.sort(nearest)[users // 2])
    lines = [
        f"{count}, {linked.sum():,} of them with a neighbour. The typical user is "
        f"{typical:.2g} from its nearest, and the typical linked pair "
        f"{np.median(graph.distances):.2g} apart.",
        _verdict(nearest, typical, rate),
    ]
    if graph.shortened:
        lines.append(
            f"Paths through other users shortened {graph.shortened:,} "
            f"distance{'s' * (graph.shortened != 1)}."
        )
    else:
        lines.append("No distance was shortened by a path through other users.")
    return "\n".join(lines)


def _verdict(nearest: np.ndarray, typical: float, rate: float | None) -> str:
    if rate in (0, 1):
        return (
            f"The graph is not informative: every reward in the history is {rate:g}, "
            "so nothing tells these users apart, nor shows that they are alike."
        )
    yardstick = ASSUMED_RATE if rate is None else min(rate, 1 - rate)
    if typical <= NEAR_SHARE * yardstick:
        words = "very informative: neighbours can teach each other which arms are best"
    elif typical < yardstick:
        words = "fairly informative: neighbours can rule out clearly bad arms for each other"
    else:
        words = "barely informative: the distances allow even neighbours to want different arms"
    if typical >= yardstick and (near := int((nearest < yardstick).sum())):
        words += f", except for {near:,} users"
    if rate is not None:
        return f"Beside the reward rate of {rate:.2g}, the graph is {words}."
    advice = f"At reward rates near {ASSUMED_RATE}, the graph is {words}."
    if 0 < typical < yardstick:
        advice += f" At rates below {typical:.2g} its distances promise little."
    return advice
