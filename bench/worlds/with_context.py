"""Worlds whose visitors are known by their attributes: made-up ones, and labelled tables.

GRAPHBANDIT_TEST_DATA names a folder with the tables, from the UCI Machine Learning Repository.
"""

import csv
import gzip
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from bench.worlds import changing
from bench.worlds.world import World
from gbcore.compiled import Floats, Ints

ROUNDS, TABLE_ROUNDS = 100_000, 20_000
VALUES = {"country": 25, "device": 3, "referrer": 8, "browser": 6, "hour": 24, "returning": 2}


def visitors(generator: Generator, rounds: int = ROUNDS, times: int = 1) -> dict[str, Ints]:
    """Six attributes, whose values follow Zipf's law. `times` multiplies their number."""
    drawn = {}
    for name, values in VALUES.items():
        sizes = 1 / np.arange(1, times * values + 1)
        drawn[name] = generator.choice(len(sizes), rounds, p=sizes / sizes.sum())
    return drawn


def effects(generator: Generator, values: Ints, arms: int, spread: float) -> Floats:
    """On the log-odds, by round and arm."""
    return generator.normal(0, spread, (values.max() + 1, arms))[values]


def as_context(columns: dict[str, Any]) -> dict[str, Any]:
    """Whole numbers stand for text."""
    return {
        name: np.char.add(name[0], values.astype(str)) if values.dtype.kind == "i" else values
        for name, values in columns.items()
    }


def anonymous(rates: Floats, columns: dict[str, Any], **more: Any) -> World:
    everyone = np.zeros(len(rates), np.int64)
    return World(rates, everyone, np.zeros((1, 1)), context=as_context(columns), **more)


def attributes(generator: Generator, rounds: int = ROUNDS, arms: int = 10, times: int = 1) -> World:
    """Three attributes change the best arm, one changes all rates alike, and two do nothing."""
    known = visitors(generator, rounds, times)
    log_odds = generator.normal(-2.9, 0.25, arms) + effects(generator, known["hour"], 1, 0.4)
    for name, spread in {"country": 0.25, "device": 0.35, "referrer": 0.25}.items():
        log_odds += effects(generator, known[name], arms, spread)
    return anonymous(expit(log_odds), known)


def crossed(generator: Generator) -> World:
    """Device and referrer matter only together, and each arm appeals to one age."""
    known, ages = visitors(generator), generator.integers(18, 80, ROUNDS).astype(float)
    together = effects(generator, 8 * known["device"] + known["referrer"], 8, 0.45)
    off_target = np.subtract.outer(ages, generator.uniform(18, 80, 8)) / 12
    return anonymous(expit(together + 0.7 * np.exp(-(off_target**2)) - 2.9), known | {"age": ages})


def useless(generator: Generator) -> World:
    rates = expit(generator.normal(-2.9, 0.3, 10))
    return anonymous(np.tile(rates, (ROUNDS, 1)), visitors(generator))


def topics(generator: Generator) -> World:
    """Twenty articles that age and are replaced. Country and referrer say which topic is liked."""
    now, every, live = changing.NOW, 1_500, 20
    known, oldest = visitors(generator, len(now)), now // every
    on_offer = oldest[:, None] + np.arange(live)
    topic = generator.integers(6, size=oldest[-1] + live)
    liked = effects(generator, known["country"], 6, 0.3)
    liked += effects(generator, known["referrer"], 6, 0.4)
    log_odds = np.take_along_axis(liked, topic[on_offer], 1)
    log_odds += generator.normal(-2.5, 0.3, len(topic))[on_offer]
    log_odds -= 1.2 * (now[:, None] / every + live - 1 - on_offer) / live
    return anonymous(expit(log_odds), known, oldest=oldest, lot=200, topics=topic)


@dataclass(frozen=True)
class Table:
    """The labels are the arms, and only a row's own label succeeds."""

    __name__: str
    label: str = "label"

    def __call__(self, generator: Generator) -> World:
        path = Path(os.environ["GRAPHBANDIT_TEST_DATA"], f"{self.__name__}.csv.gz")
        with gzip.open(path, "rt", newline="") as file:
            header, *rows = csv.reader(file)
        sample = np.array(rows)[generator.permutation(len(rows))[:TABLE_ROUNDS]]
        columns = dict(zip(header, map(_typed, sample.T), strict=True))
        labels = columns.pop(self.label)
        return anonymous((labels[:, None] == np.unique(labels)).astype(float), columns)


def _typed(texts: Any) -> Any:
    try:
        return texts.astype(float)
    except ValueError:
        return texts


# The worlds below had no part in choosing the constants of imed-pooled.


def baskets(generator: Generator) -> World:
    """Each arm suits baskets above or below some value, which is skewed and often unknown."""
    known, logs = visitors(generator), generator.normal(4, 2, ROUNDS)
    above = logs[:, None] > generator.normal(4, 1.5, 8)
    log_odds = generator.normal(-3, 0.2, 8) + (above - 0.5) * generator.normal(0, 0.8, 8)
    baskets = np.where(generator.random(ROUNDS) < 0.3, np.nan, np.exp(logs))
    return anonymous(expit(log_odds), known | {"basket": baskets})


def clutter(generator: Generator) -> World:
    """Only the device matters, among twenty other attributes, ten of them numbers."""
    known = visitors(generator)
    log_odds = generator.normal(-2.5, 0.2, 6) + effects(generator, known["device"], 6, 0.4)
    known |= {f"flag {n}": generator.integers(4, size=ROUNDS) for n in range(5)}
    numbers = {f"score {n}": generator.exponential(10.0**n, ROUNDS) for n in range(10)}
    return anonymous(expit(log_odds), known | numbers)


def segments(generator: Generator) -> World:
    """Thirty segments with a graph, whose tastes add to those of the device."""
    users = changing.visitors(generator)[:ROUNDS]
    known, liked = visitors(generator), changing.tastes(generator)[users]
    liked += effects(generator, known["device"], changing.ARMS, 0.4)
    return changing.world(liked - 2.7, users, context=as_context(known))


def new_tastes(generator: Generator) -> World:
    """Halfway, what each referrer likes is drawn anew."""
    known = visitors(generator)
    late = np.arange(ROUNDS) >= ROUNDS // 2
    log_odds = effects(generator, known["referrer"] + VALUES["referrer"] * late, 6, 0.5)
    return anonymous(expit(log_odds + effects(generator, known["device"], 6, 0.3) - 2.3), known)


TABLES = [Table(name) for name in ("mushroom", "nursery", "shuttle", "pendigits")]
TEXTURE = Table("texture")  # 40 numbers that move together, from the ELENA project by way of PMLB
TUNED_ON = (attributes, crossed, useless, topics, *TABLES, Table("adult", "occupation"))
UNSEEN = (baskets, clutter, segments, new_tastes)
