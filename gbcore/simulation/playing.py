"""Playing a scenario, with rates that may change, feedback that may be late, and slots."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar, cast

import numpy as np

from gbcore.compiled import Floats, Ints
from gbcore.names import NameIndex
from gbcore.simulation.scenario import Scenario, refusal

PROGRESS_EVERY = 100
GRADUAL_STEPS = 200


class Chosen(Protocol):
    @property
    def user(self) -> str | None: ...
    @property
    def arm(self) -> str: ...


Decided = TypeVar("Decided", bound=Chosen)


class Player(Protocol[Decided]):
    """A `Bandit`, a baseline or a remote service. It is told rewards, never means."""

    def recommend(self, user: str, /) -> Decided: ...
    def next(self) -> Decided: ...
    def reward(self, choice: Decided, reward: int, /) -> None: ...


class Ranker(Protocol[Decided]):
    """A player that can also fill several slots."""

    def rank(self, user: str, /, *, count: int) -> list[Decided]: ...


@dataclass(frozen=True, eq=False)
class Run:
    """For each round: the positions of its user and its first arm, and the regret so far."""

    users: Ints
    arms: Ints
    regret: Floats
    uniform_regret: float = float("nan")  # what random arms would have lost on the same users


def play(
    scenario: Scenario,
    player: Player[Decided],
    *,
    rounds: int | None = None,
    seed: int = 0,
    controlled: bool = False,
    delay: int = 0,
    clicks_only: bool = False,
    changes: Sequence[Floats] = (),
    gradual: bool = False,
    slots: Sequence[float] = (),
    progress: Callable[[int], object] | None = None,
) -> Run:
    """Plays a scenario. Under `controlled` the player chooses the users.

    Feedback comes `delay` rounds late, and what is left of it after the last round. With
    `clicks_only`, zeros are never reported. `progress` is told the rounds played so far.

    `changes` are further tables of means, which take over at even intervals or, if `gradual`,
    are reached bit by bit. With `slots`, the chances that each is seen, a round is a whole page.
    """
    rounds = scenario.horizon if rounds is None else rounds
    check_conditions(scenario, rounds, delay, controlled, changes, slots)
    names = scenario.graph.users
    users, arms = NameIndex("user", names), NameIndex("arm", scenario.arms)
    seen = list(slots) or [1.0]
    generator = np.random.default_rng(seed)
    draws = iter(generator.random(rounds * len(seen)).tolist())
    if scenario.traffic is None:
        visitors = np.arange(rounds) % len(names)
    else:
        visitors = generator.choice(len(names), rounds, p=scenario.traffic / scenario.traffic.sum())
    played_users, played_arms, losses = visitors.tolist(), [0] * rounds, np.empty(rounds)
    waiting: deque[tuple[Decided, int]] = deque()
    last, uniform_regret = rounds - 1, 0.0
    for turns, table in _periods([scenario.means, *changes], rounds, gradual):
        means = table.tolist()
        best_pages = np.sort(seen) @ np.sort(table, axis=0)[-len(seen) :]
        best = best_pages.tolist()
        for turn in turns:
            name = names[played_users[turn]]
            if slots:
                page = cast(Ranker[Decided], player).rank(name, count=len(slots))
            else:
                page = [player.next() if controlled else player.recommend(name)]
            played_users[turn] = user = users[page[0].user or ""]
            played_arms[turn], lost = arms[page[0].arm], best[user]
            for choice, chance in zip(page, seen, strict=True):
                rate = chance * means[arms[choice.arm]][user]
                waiting.append((choice, 1 if next(draws) < rate else 0))
                lost -= rate
            losses[turn] = lost
            while waiting and (len(waiting) > delay * len(seen) or turn == last):
                choice, reward = waiting.popleft()
                if reward or not clicks_only:
                    player.reward(choice, reward)
            if progress and (turn % PROGRESS_EVERY == 0 or turn == last):
                progress(turn + 1)
        gaps = best_pages - sum(seen) * table.mean(axis=0)
        uniform_regret += float(gaps[played_users[turns.start : turns.stop]].sum())
    run_users, run_arms = np.array(played_users, np.int64), np.array(played_arms, np.int64)
    return Run(run_users, run_arms, losses.cumsum(), uniform_regret)


def _periods(tables: list[Floats], rounds: int, gradual: bool) -> Iterator[tuple[range, Floats]]:
    """The rounds in which each table of means holds."""
    count = GRADUAL_STEPS if gradual and len(tables) > 1 else len(tables)
    for period, place in enumerate(np.linspace(0, len(tables) - 1, count).tolist()):
        before, after, share = tables[math.floor(place)], tables[math.ceil(place)], place % 1
        turns = range(rounds * period // count, rounds * (period + 1) // count)
        yield turns, before + share * (after - before)


def check_conditions(
    scenario: Scenario,
    rounds: int,
    delay: int,
    controlled: bool,
    changes: Sequence[Floats],
    slots: Sequence[float],
) -> None:
    if rounds < 1 or delay < 0:
        raise refusal(f"play at least 1 round at a delay of at least 0, not {rounds} at {delay}")
    for means in changes:
        replace(scenario, means=means)  # checks them
    if not all(0 < chance <= 1 for chance in slots):
        raise refusal("the chance that a slot is seen is above 0 and at most 1")
    if len(slots) > len(scenario.arms):
        raise refusal(f"its {len(scenario.arms)} arms cannot fill {len(slots)} slots")
    if slots and controlled:
        raise refusal("a page is ranked for a given user, so slots cannot be `controlled`")
