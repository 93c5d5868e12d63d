"""Things that happen to every site. Each is judged by what is lost afterwards.

A run's score is its regret in the judged rounds over that of random choice: 0 is perfect, and 1 is
chance.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from gbcore import Bandit
from gbcore.compiled import Floats, Ints

OPPOSITE = np.array([[0.02, 0.03, 0.04, 0.08], [0.08, 0.04, 0.03, 0.02]])


@dataclass(frozen=True)
class Incident:
    rates: Floats  # [round][arm], of a reported success
    groups: Ints  # [round]
    judged_from: int
    as_context: bool = False  # the group is sent as a context, and not as the user
    clicks: bool = False  # only successes are reported
    delays: Ints | None = None  # [round]: so many rounds pass before its reward is reported

    def shuffled(self, generator: Generator) -> "Incident":
        return replace(self, rates=self.rates[:, generator.permutation(self.rates.shape[1])])

    def score(self, arms: Ints) -> float:
        rates, arms = self.rates[self.judged_from :], arms[self.judged_from :]
        best, earned = rates.max(axis=1), rates[np.arange(len(arms)), arms]
        return float((best - earned).sum() / (best - rates.mean(axis=1)).sum())


Draw = Callable[[Generator], Incident]


def silence(
    generator: Generator, table: Floats, spans: tuple[int, int, int], kept: float = 0, **more: Any
) -> Incident:
    """In the second span, only the share `kept` of the usual successes comes."""
    before, lasting, _ = spans
    groups = generator.integers(len(table), size=sum(spans))
    rates = table[groups]
    rates[before : before + lasting] *= kept
    return Incident(rates, groups, before + lasting, **more)


def outage(generator: Generator) -> Incident:
    """Tracking is down for 6,000 decisions. Two segments have opposite tastes."""
    return silence(generator, OPPOSITE, (18_000, 6_000, 12_000))


def outage_with_context(generator: Generator) -> Incident:
    """The same, where the segment is a context and only clicks are reported."""
    return replace(outage(generator), as_context=True, clicks=True)


def crawler(generator: Generator) -> Incident:
    """Early on, nine in ten of 1,500 requests come from a crawler."""
    rates = np.array([[0.12, 0.07, 0.05]])
    return silence(generator, rates, (4_000, 1_500, 12_000), 0.1, clicks=True)


def dead_start(generator: Generator) -> Incident:
    """The first 5,000 decisions go out before tracking works. It is judged 6,000 later."""
    incident = silence(generator, OPPOSITE, (0, 5_000, 18_000), as_context=True, clicks=True)
    return replace(incident, judged_from=11_000)


def new_favourites(generator: Generator) -> Incident:
    """Both groups' favourites fall at once, and arms that they ignored rise."""
    groups = generator.integers(2, size=32_000)
    first = np.array([[0.15, 0.05, 0.05, 0.05], [0.05, 0.15, 0.05, 0.05]])
    rates = np.vstack([first[groups[:16_000]], np.roll(first, 2, axis=1)[groups[16_000:]]])
    return Incident(rates, groups, 20_000, as_context=True)


def quiet_year(generator: Generator) -> Incident:
    """Nothing happens to six arms near 2%, of which the best is a quarter better."""
    groups = generator.integers(3, size=300_000)
    table = np.outer([0.7, 1.0, 1.4], [0.025, 0.02, 0.02, 0.019, 0.018, 0.016])
    return Incident(table[groups], groups, 150_000)


# The incidents below had no part in choosing the parameters of imed-pooled. The link scanner did
# show a fault in how periods are cut, which was then mended.


def long_outage(generator: Generator) -> Incident:
    """Tracking is down for 70,000 decisions, which is longer than the window."""
    return silence(generator, OPPOSITE, (18_000, 70_000, 12_000), as_context=True, clicks=True)


def repeated_outages(generator: Generator) -> Incident:
    """Four outages of 3,000 decisions, with as many between them."""
    incident = silence(generator, OPPOSITE, (30_000, 3_000, 12_000), clicks=True)
    for start in range(12_000, 30_000, 6_000):
        incident.rates[start : start + 3_000] = 0
    return incident


def link_scanner(generator: Generator) -> Incident:
    """A scanner clicks every one of 3,000 decisions."""
    incident = silence(generator, OPPOSITE, (18_000, 3_000, 12_000), as_context=True, clicks=True)
    incident.rates[18_000:21_000] = 1
    return incident


def late_clicks(generator: Generator) -> Incident:
    """From some point on, every click comes 6,000 decisions late. Judged once the first have."""
    incident = silence(generator, OPPOSITE, (18_000, 6_000, 12_000), 1, clicks=True)
    return replace(incident, delays=6_000 * (np.arange(36_000) >= 18_000))


def mended_arm(generator: Generator) -> Incident:
    """The best arm earns nothing for 6,000 decisions. It is judged from 3,000 after its repair."""
    incident = silence(generator, np.array([[0.08, 0.05, 0.04, 0.03]]), (18_000, 9_000, 12_000), 1)
    incident.rates[18_000:24_000, 0] = 0
    return replace(incident, clicks=True)


TUNED_ON = (outage, outage_with_context, crawler, dead_start, new_favourites, quiet_year)
FURTHER = (long_outage, repeated_outages, link_scanner, late_clicks, mended_arm)


def score_of(draw: Draw, seed: int) -> float:
    generator = np.random.default_rng(seed)
    incident = draw(generator).shuffled(generator)
    rounds, arms = incident.rates.shape
    bandit = Bandit(
        [str(arm) for arm in range(arms)],
        feedback="clicks" if incident.clicks else "explicit",
        seed=seed,
    )
    successes = (generator.random(rounds)[:, None] < incident.rates).tolist()
    delays = [0] * rounds if incident.delays is None else incident.delays.tolist()
    shown, due = [], defaultdict(list)
    for now, group in enumerate(incident.groups.tolist()):
        if incident.as_context:
            choice = bandit.recommend(context={"group": f"g{group}"})
        else:
            choice = bandit.recommend(f"g{group}")
        shown.append(int(choice.arm))
        if (reward := successes[now][shown[-1]]) or not incident.clicks:
            due[now + delays[now]].append((choice, reward))
        for each in due.pop(now, ()):
            bandit.reward(*each)
    return incident.score(np.array(shown))
