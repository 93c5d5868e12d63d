"""Each arm's share of traffic as stacked bands, in percent of the plot's width and height."""

from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from service.dashboard.drawing.chart import time_format
from service.reports.arms import Shares

COLOURS = 6
TIME_LABELS = 5


class Band(NamedTuple):
    arm: str | None  # None stands for all the others
    points: str
    first: float
    last: float


class Bands(NamedTuple):
    bands: list[Band]
    times: list[tuple[float, str]]


def draw(shares: Shares, names: Mapping[int, str]) -> Bands | None:
    """The busiest arms in use have a band each, in the order of their ids so that none jumps."""
    if len(shares.times) < 2:
        return None
    totals: Counter[int] = Counter()
    for sample in shares.decisions:
        totals.update(sample)
    arms = sorted([arm for arm, _ in totals.most_common() if arm in names][:COLOURS])
    table = np.array([[sample.get(arm, 0) for sample in shares.decisions] for arm in arms])
    sizes = np.array([sum(sample.values()) for sample in shares.decisions])
    rows = [(names[arm], row / sizes) for arm, row in zip(arms, table, strict=True)]
    others = [(None, 1 - table.sum(axis=0) / sizes)] * (len(totals) > len(arms))
    places, floor, bands = np.linspace(0, 100, len(sizes)), np.zeros(len(sizes)), []
    for name, heights in (*rows, *others):
        outline = zip([*places, *places[::-1]], [*(floor + heights), *floor[::-1]], strict=True)
        points = " ".join(f"{x:.1f},{100 - 100 * y:.1f}" for x, y in outline)
        bands.append(Band(name, points, heights[0], heights[-1]))
        floor = floor + heights
    form = time_format((shares.times[-1] - shares.times[0]) / 1000)
    labelled = np.unique(np.linspace(0, len(sizes) - 1, TIME_LABELS).round().astype(int))
    moments = [datetime.fromtimestamp(shares.times[at] / 1000, UTC) for at in labelled]
    return Bands(
        bands, [(places[at], it.strftime(form)) for at, it in zip(labelled, moments, strict=True)]
    )
