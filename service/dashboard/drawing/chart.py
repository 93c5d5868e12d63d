"""The reward rate or the mean value over time, in percent of the plot's width and height."""

import math
from datetime import datetime, timedelta
from typing import Literal, NamedTuple, get_args

from service.reports.lift import Point, Series
from service.wording import amount

Group = Literal["strategy", "holdout", "control"]
FEWEST_PULLS = 10
FEWEST_SUCCESSES = 10  # to be expected, which takes many pulls where rates are low
TIME_LABELS = 5


class Dot(NamedTuple):
    x: float
    y: float
    rate: float
    pulls: int


class Line(NamedTuple):
    dots: list[Dot]
    start: float  # a dot stands for a span of time, so the line runs on, level, to these
    end: float


class Chart(NamedTuple):
    lines: dict[Group, Line]  # only of the groups that have rewards
    rates: list[tuple[float, str]]  # grid lines: height and label
    times: list[tuple[float, str]]


def draw(series: Series) -> Chart | None:
    """None while no decision in the series has a reward."""
    if not (points := series["points"]):
        return None
    groups: tuple[Group, ...] = get_args(Group)
    joined = {
        group: runs for group in groups if group in points[0] and (runs := _joined(points, group))
    }
    if not joined:
        return None
    highest = max(rate for runs in joined.values() for _, rate, _ in runs) or 1
    step = _round_step(highest / 5)
    steps = math.ceil(highest / step - 1e-9)
    width, lines = 100 / len(points), {}
    for group, runs in joined.items():
        dots = [
            Dot(round(place * width, 2), round(100 - 100 * rate / (steps * step), 2), rate, pulls)
            for place, rate, pulls in runs
        ]
        busy = [place for place, point in enumerate(points) if point[group]["pulls"]]
        lines[group] = Line(dots, round(busy[0] * width, 2), round((busy[-1] + 1) * width, 2))
    label = amount if "value" in points[0]["strategy"] else lambda rate: f"{100 * rate:g}%"
    rates = [(100 - 100 * line / steps, label(line * step)) for line in range(steps + 1)]
    return Chart(lines, rates, _times(series))


def _joined(points: list[Point], group: Group) -> list[tuple[float, float, int]]:
    """Place, rate and pulls. Quiet buckets are joined, or their noise would hide the trend."""
    pulls = sum(point[group]["pulls"] for point in points)
    successes = sum(point[group]["successes"] for point in points)
    enough = max(FEWEST_PULLS, FEWEST_SUCCESSES * pulls / max(successes, 1))
    runs: list[
        list[float]
    ] = []  # pulls, their successes or value, and the sum of the pulls' places
    left = pulls
    for place, point in enumerate(points):
        if not (count := point[group]["pulls"]):
            continue
        if not runs or (runs[-1][0] >= enough and left >= enough):
            runs.append([0, 0, 0])
        won = point[group].get("value", point[group]["successes"])
        for column, more in enumerate((count, won, count * (place + 0.5))):
            runs[-1][column] += more
        left -= count
    return [(places / count, won / count, int(count)) for count, won, places in runs]


def _round_step(least: float) -> float:
    unit = 10.0 ** math.floor(math.log10(least))
    return next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= least * (1 - 1e-9))


def _times(series: Series) -> list[tuple[float, str]]:
    start = datetime.fromisoformat(series["points"][0]["time"])
    seconds = series["bucket_seconds"] * len(series["points"])
    form = time_format(seconds)
    shares = [label / (TIME_LABELS - 1) for label in range(TIME_LABELS)] if seconds > 3 else [0, 1]
    return [(100 * at, (start + timedelta(seconds=at * seconds)).strftime(form)) for at in shares]


def time_format(seconds: float) -> str:
    """For the labels of an axis that spans so long."""
    return "%H:%M:%S" if seconds < 600 else "%d %b %H:%M" if seconds < 5 * 86400 else "%d %b %Y"
