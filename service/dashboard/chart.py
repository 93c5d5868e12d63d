"""The reward rate over time, in percent of the plot's width and height."""

import math
from datetime import datetime, timedelta
from typing import Literal, NamedTuple

from service.deployments.lift import Point, Series

FEWEST_PULLS = 10
FEWEST_SUCCESSES = 10  # to be expected, which takes many pulls where rates are low
TIME_LABELS = 5


class Dot(NamedTuple):
    x: float
    y: float
    rate: float
    pulls: int


class Chart(NamedTuple):
    strategy: list[Dot]
    holdout: list[Dot]
    rates: list[tuple[float, str]]  # grid lines: height and label
    times: list[tuple[float, str]]


def draw(series: Series) -> Chart | None:
    """None while no decision in the series has a reward."""
    points = series["points"]
    lines = [_joined(points, "strategy"), _joined(points, "holdout")]
    if not any(lines):
        return None
    highest = max(rate for line in lines for _, rate, _ in line) or 1
    step = _round_step(highest / 5)
    steps = math.ceil(highest / step - 1e-9)
    strategy, holdout = (
        [
            Dot(round(x, 2), round(100 - 100 * rate / (steps * step), 2), rate, pulls)
            for x, rate, pulls in line
        ]
        for line in lines
    )
    rates = [(100 - 100 * line / steps, f"{100 * line * step:g}%") for line in range(steps + 1)]
    return Chart(strategy, holdout, rates, _times(series))


def _joined(
    points: list[Point], group: Literal["strategy", "holdout"]
) -> list[tuple[float, float, int]]:
    """Place, rate and pulls. Quiet buckets are joined, or their noise would hide the trend."""
    pulls = sum(point[group]["pulls"] for point in points)
    successes = sum(point[group]["successes"] for point in points)
    enough = max(FEWEST_PULLS, FEWEST_SUCCESSES * pulls / max(successes, 1))
    runs: list[list[float]] = []  # pulls, successes, and the sum of the pulls' places
    left = pulls
    for place, point in enumerate(points):
        if not (count := point[group]["pulls"]):
            continue
        if not runs or (runs[-1][0] >= enough and left >= enough):
            runs.append([0, 0, 0])
        for column, more in enumerate((count, point[group]["successes"], count * (place + 0.5))):
            runs[-1][column] += more
        left -= count
    return [
        (100 * places / count / len(points), won / count, int(count)) for count, won, places in runs
    ]


def _round_step(least: float) -> float:
    unit = 10.0 ** math.floor(math.log10(least))
    return next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= least * (1 - 1e-9))


def _times(series: Series) -> list[tuple[float, str]]:
    start = datetime.fromisoformat(series["points"][0]["time"])
    seconds = series["bucket_seconds"] * len(series["points"])
    form = "%H:%M:%S" if seconds < 600 else "%d %b %H:%M" if seconds < 5 * 86400 else "%d %b %Y"
    shares = [label / (TIME_LABELS - 1) for label in range(TIME_LABELS)] if seconds > 3 else [0, 1]
    return [(100 * at, (start + timedelta(seconds=at * seconds)).strftime(form)) for at in shares]
