"""Worlds whose rates change. All have 30 segments in three clusters, and a graph that says so."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import expit

from bench.worlds.world import World
from gbcore.compiled import Floats, Ints

ROUNDS, USERS, ARMS, CLUSTERS = 150_000, 30, 10, 3
NOW = np.arange(ROUNDS)
CLUSTER = np.arange(USERS) % CLUSTERS
DISTANCES = np.where(np.equal.outer(CLUSTER, CLUSTER), 0.02, 0.12) - 0.02 * np.eye(USERS)


def visitors(generator: Generator) -> Ints:
    """The segments' sizes follow Zipf's law."""
    sizes = 1 / np.arange(1, USERS + 1)
    return generator.choice(USERS, ROUNDS, p=sizes / sizes.sum())


def tastes(generator: Generator, arms: int = ARMS) -> Floats:
    """Log-odds by user and arm."""
    of_clusters = generator.normal(0, 0.3, (CLUSTERS, arms))
    of_all = generator.normal(0, 0.35, arms)
    return of_all + of_clusters[CLUSTER] + generator.normal(0, 0.06, (USERS, arms))


def world(log_odds: Floats, users: Ints, **more: Any) -> World:
    return World(expit(log_odds), users, DISTANCES, **more)


def articles(
    generator: Generator, live: int, every: int, fading: Callable[[Floats], Floats], lot: int
) -> World:
    """Each new article replaces the oldest. `fading` gives log-odds by age, from 0 to 1."""
    users, oldest = visitors(generator), NOW // every
    on_offer = oldest[:, None] + np.arange(live)
    ages = (NOW[:, None] / every + live - 1 - on_offer) / live
    liked = tastes(generator, oldest[-1] + live)[users[:, None], on_offer]
    return world(liked + fading(ages), users, oldest=oldest, lot=lot)


def switch(generator: Generator) -> World:
    users = visitors(generator)
    periods = np.stack([tastes(generator) for _ in range(3)])
    return world(periods[3 * NOW // ROUNDS, users] - 2.7, users)


def wander(generator: Generator) -> World:
    users = visitors(generator)
    steps = generator.normal(0, 0.7 / np.sqrt(ROUNDS), (ROUNDS, ARMS))
    return world(tastes(generator)[users] + steps.cumsum(axis=0) - 2.9, users)


def sale(generator: Generator) -> World:
    users, liked = visitors(generator), tastes(generator)
    log_odds = liked[users]
    on_sale = log_odds[60_000:110_000]
    on_sale[:, liked.sum(axis=0).argmin()] = on_sale.max(axis=1) + 0.5
    return world(log_odds - 2.7, users)


def tides(generator: Generator) -> World:
    users, phases = visitors(generator), NOW / 25_000 + generator.random()
    return world(tastes(generator)[users] + 0.7 * np.sin(2 * np.pi * phases)[:, None] - 2.7, users)


def news(generator: Generator) -> World:
    return articles(generator, 20, 1_500, lambda ages: -2.3 - 1.2 * ages, lot=200)


# The worlds below had no part in choosing the constants of imed-pooled.


def outages(generator: Generator) -> World:
    """Three times, the most liked arm earns nothing for 10,000 rounds."""
    users, liked = visitors(generator), tastes(generator)
    log_odds = liked[users]
    log_odds[(NOW // 10_000) % 5 == 2, log_odds.mean(axis=0).argmax()] = -20
    return world(log_odds - 2.2, users)


def one_cluster(generator: Generator) -> World:
    """Halfway, the tastes of one cluster are drawn anew."""
    users, before, after = visitors(generator), tastes(generator), tastes(generator)
    changed = (CLUSTER[users] == 1) & (NOW >= ROUNDS // 2)
    return world(np.where(changed[:, None], after[users], before[users]) - 2.5, users)


def fashions(generator: Generator) -> World:
    """Each arm rises and falls with a period of its own."""
    users = visitors(generator)
    phases = NOW[:, None] / generator.uniform(40_000, 200_000, ARMS) + generator.random(ARMS)
    return world(tastes(generator)[users] + 0.5 * np.sin(2 * np.pi * phases) - 2, users)


def rare_jumps(generator: Generator) -> World:
    """Rates are near 1.5%, and each arm jumps about twice, at times of its own."""
    users = visitors(generator)
    jumps = (generator.random((ROUNDS, ARMS)) < 2 / ROUNDS).cumsum(axis=0)
    levels = generator.normal(0, 0.5, (jumps.max() + 1, ARMS))
    return world(tastes(generator)[users] + np.take_along_axis(levels, jumps, 0) - 4.4, users)


def breaking_news(generator: Generator) -> World:
    """Eight articles, which lose most of their appeal early."""
    return articles(generator, 8, 4_000, lambda ages: 1.5 * np.exp(-4 * ages) - 3.2, lot=50)


TUNED_ON = (switch, wander, sale, tides, news)
UNSEEN = (outages, one_cluster, fashions, rare_jumps, breaking_news)
