"""Other contextual bandits on a world: LinUCB, Vowpal Wabbit and bayesianbandits.

They get what imed-pooled does without: all values in advance, and numbers standardised.
"""

from collections import defaultdict
from typing import Any

import numba
import numpy as np
import vowpalwabbit
from bayesianbandits import Arm, BayesianGLM, ContextualAgent, ThompsonSampling
from scipy import sparse

from bench.peers import SQUARE_CB
from bench.worlds.world import World
from gbcore.compiled import Floats, Ints

QUANTILES = (0.2, 0.4, 0.6, 0.8)


def design(world: World, *, with_bins: bool = False) -> sparse.csr_array:
    """By round and feature. The first feature is constant, and each row has as many entries."""
    rounds = len(world.users)
    columns: list[tuple[Any, Any]] = [(np.zeros(rounds), 1.0)]
    if world.users.any():
        columns.append((world.users, 1.0))
    for values in world.context.values():
        if values.dtype.kind != "f":
            columns.append((values, 1.0))
            continue
        scores = np.nan_to_num((values - np.nanmean(values)) / (np.nanstd(values) or 1))
        columns.append((np.zeros(rounds), scores))
        if with_bins:
            columns.append((np.searchsorted(np.nanquantile(values, QUANTILES), values), 1.0))
    levels = np.array([np.unique(keys, return_inverse=True)[1] for keys, _ in columns])
    features = levels.T + np.cumsum([0, *(levels.max(axis=1) + 1)])[:-1]
    weights = np.array([np.broadcast_to(weight, rounds) for _, weight in columns]).T
    return sparse.csr_array(
        (weights.ravel(), features.ravel(), np.arange(rounds + 1) * len(columns))
    )


def linucb_regret(world: World, seed: int, width: float, ridge: float) -> float:
    """Li, Chu, Langford and Schapire (2010), with a model for each arm."""
    rows, successes = design(world), world.draws(seed)[:, None] < world.rates
    features, weights = (each.reshape(len(successes), -1) for each in (rows.indices, rows.data))
    firsts = world.first_arms()
    prior = np.diag([1.0] + [1 / ridge] * (rows.shape[1] - 1))
    inverses = np.tile(prior, (firsts[-1] + successes.shape[1], 1, 1))
    ties = np.random.default_rng(seed).random(successes.shape) * 1e-9
    return world.regret(
        _linucb(successes, features, weights, firsts, world.lot, inverses, width, ties)
    )


@numba.njit(fastmath=True)
def _linucb(
    successes: Floats,
    features: Ints,
    weights: Floats,
    first_arms: Ints,
    lot: int,
    inverses: Floats,
    width: float,
    bounds: Floats,
) -> Ints:
    rounds, offered = successes.shape
    slopes, places = np.zeros(inverses.shape[:2]), np.empty(rounds, np.int64)
    for now in range(rounds):
        for place in range(offered):
            arm, variance = first_arms[now] + place, 0.0
            for one, weight in zip(features[now], weights[now]):  # noqa: B905
                bounds[now, place] += slopes[arm, one] * weight
                for other, its_weight in zip(features[now], weights[now]):  # noqa: B905
                    variance += inverses[arm, one, other] * weight * its_weight
            bounds[now, place] += width * np.sqrt(max(variance, 0.0))
        places[now] = bounds[now].argmax()
        for past in range(now - lot + 1, now + 1) if now % lot == lot - 1 else range(0):
            arm, row = first_arms[past] + places[past], np.zeros(slopes.shape[1])
            row[features[past]] = weights[past]
            direction = weights[past] @ inverses[arm][features[past]]
            gain = direction / (1 + direction @ row)
            slopes[arm] += gain * (successes[past, places[past]] - slopes[arm] @ row)
            for one in range(len(gain)):
                for other in range(len(gain)):
                    inverses[arm, one, other] -= gain[one] * direction[other]
    return places


def vowpal_wabbit_lines(world: World) -> tuple[list[str], list[str]]:
    """Of each round's visitor, and of each arm."""
    rows, arms = design(world, with_bins=True), world.first_arms()[-1] + world.rates.shape[1]
    words = [
        f"f{feature}" if weight == 1 else f"f{feature}:{weight:.3f}"
        for feature, weight in zip(rows.indices.tolist(), rows.data.tolist(), strict=True)
    ]
    width = len(words) // len(world.users)
    visitors = [" ".join(words[at + 1 : at + width]) for at in range(0, len(words), width)]
    topics = [""] * arms if world.topics is None else [f" t{topic}" for topic in world.topics]
    return [f"shared |U {each}" for each in visitors], [f"|A a{n}{topics[n]}" for n in range(arms)]


def vowpal_wabbit_regret(
    world: World, seed: int, options: str, lines: tuple[list[str], list[str]] | None = None
) -> float:
    """SquareCB, given text, with every attribute crossed with the arm and its topic."""
    model, generator = vowpalwabbit.Workspace(f"{SQUARE_CB} {options}"), np.random.default_rng(seed)
    (visitors, arms), offered = lines or vowpal_wabbit_lines(world), world.rates.shape[1]
    places, unreported = [], []
    rounds = zip(visitors, world.first_arms().tolist(), world.rates, world.draws(seed), strict=True)
    for visitor, first, rates, draw in rounds:
        example = [visitor, *arms[first : first + offered]]
        chances = model.predict(example)
        totals = np.cumsum(chances)
        places.append(place := int(totals.searchsorted(generator.random() * totals[-1])))
        label = f"0:{-int(draw < rates[place])}:{max(chances[place], 1e-6)}"
        example[1 + place] = f"{label} {example[1 + place]}"
        unreported.append(example)
        if len(unreported) == world.lot:
            for each in unreported:
                model.learn(each)
            unreported = []
    return world.regret(np.array(places))


def bayesianbandits_regret(world: World, seed: int, precision: float, calls: int) -> float:
    """Thompson sampling on a logistic regression for each arm.

    A call costs milliseconds, so the rounds are decided and learnt in so many `calls`.
    """
    (rounds, offered), firsts = world.rates.shape, world.first_arms()
    rows, successes = design(world, with_bins=True), world.draws(seed)[:, None] < world.rates
    # The prior is centred on 0, so a large constant lets the intercept go where it must.
    rows.data[rows.indices == 0] = 3 * np.sqrt(precision)
    agent = ContextualAgent(
        [Arm(arm, learner=BayesianGLM(precision)) for arm in range(offered)],
        ThompsonSampling(),
        random_seed=seed,
    )
    step = rounds // calls if world.oldest is None else np.gcd(world.lot, np.argmax(firsts > 0))
    places, oldest, unreported = np.empty(rounds, np.int64), 0, defaultdict(list)
    for start in range(0, rounds, step):
        if firsts[start] > oldest:
            agent.add_arm(Arm(oldest + offered, learner=BayesianGLM(precision)))
            agent.remove_arm(oldest)
            unreported.pop(oldest, None)
            oldest += 1
        for now, arm in enumerate(agent.pull(rows[start : start + step].toarray()), start):
            places[now] = arm - oldest
            unreported[arm].append(now)
        if (start + step) % world.lot == 0:
            for arm, theirs in unreported.items():
                rewards = successes[theirs, places[theirs]].astype(float)
                agent.select_for_update(arm).update(rows[theirs].toarray(), rewards)
            unreported.clear()
    return world.regret(places)
