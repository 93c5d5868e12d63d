"""A bandit problem with known means, and playing it."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from gbcore.compiled import Floats, Ints
from gbcore.errors import InputError
from gbcore.graph.neighbours import Graph
from gbcore.names import NameIndex

PROGRESS_EVERY = 100


@dataclass(frozen=True, eq=False)
class Scenario:
    """`means[arm][user]` are true rates. Without `traffic` (relative), users take turns."""

    arms: Sequence[str]
    graph: Graph
    means: Floats
    horizon: int
    traffic: Floats | None = None

    def __post_init__(self) -> None:
        users = self.graph.users
        if not NameIndex("arm", self.arms) or not NameIndex("user", users):
            raise _refusal("it needs at least one arm and one user")
        if self.means.shape != (len(self.arms), len(users)):
            raise _refusal(f"`means` needs {len(self.arms)} rows (arms) of {len(users)} (users)")
        for arm, user in np.argwhere(~((self.means >= 0) & (self.means <= 1)))[:1]:
            raise _refusal(
                f"the mean of arm {self.arms[arm]!r} for user {users[user]!r} is "
                f"{self.means[arm, user]:g}, but a mean is a number from 0 to 1"
            )
        if self.horizon < 1:
            raise _refusal("`horizon` is at least 1")
        if self.traffic is not None and not (
            self.traffic.shape == (len(users),)
            and (self.traffic >= 0).all()
            and 0 < self.traffic.sum() < np.inf
        ):
            raise _refusal("`traffic` needs one number for each user, none negative, not all 0")

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """From the parsed JSON of a scenario file."""
        try:
            users = [str(user) for user in fields["users"]]
            traffic = fields.get("traffic")
            return cls(
                [str(arm) for arm in fields["arms"]],
                Graph.from_dict(users, fields.get("graph")),
                np.array(fields["means"], np.float64),
                int(fields["horizon"]),
                None if traffic is None else np.array(traffic, np.float64),
            )
        except InputError:
            raise
        except KeyError as error:
            raise _refusal(f"the field {error} is missing") from None
        except (TypeError, ValueError, OverflowError) as error:
            raise _refusal(f"a field has the wrong shape or type ({error})") from None


def _refusal(cause: str) -> InputError:
    return InputError("invalid_scenario", f"scenario: {cause}")


class Chosen(Protocol):
    @property
    def user(self) -> str: ...
    @property
    def arm(self) -> str: ...


Decided = TypeVar("Decided", bound=Chosen)


class Player(Protocol[Decided]):
    """A `Bandit`, a baseline or a remote service. It is told rewards, never means."""

    def recommend(self, user: str, /) -> Decided: ...
    def next(self) -> Decided: ...
    def reward(self, choice: Decided, reward: int, /) -> None: ...


@dataclass(frozen=True, eq=False)
class Run:
    """For each round: the positions of its user and arm, and the regret so far."""

    users: Ints
    arms: Ints
    regret: Floats


def play(
    scenario: Scenario,
    player: Player[Decided],
    *,
    rounds: int | None = None,
    seed: int = 0,
    controlled: bool = False,
    delay: int = 0,
    clicks_only: bool = False,
    progress: Callable[[int], object] | None = None,
) -> Run:
    """Plays a scenario. Under `controlled` the player chooses the users.

    Feedback comes `delay` rounds late, and what is left of it after the last round. With
    `clicks_only`, zeros are never reported. `progress` is told the rounds played so far.
    """
    rounds = scenario.horizon if rounds is None else rounds
    if rounds < 1 or delay < 0:
        raise _refusal(f"play at least 1 round at a delay of at least 0, not {rounds} at {delay}")
    names = scenario.graph.users
    users, arms = NameIndex("user", names), NameIndex("arm", scenario.arms)
    generator = np.random.default_rng(seed)
    draws = generator.random(rounds).tolist()
    if scenario.traffic is None:
        visitors = np.arange(rounds) % len(names)
    else:
        visitors = generator.choice(len(names), rounds, p=scenario.traffic / scenario.traffic.sum())
    means = scenario.means.tolist()
    played_users, played_arms = visitors.tolist(), [0] * rounds
    waiting: deque[tuple[Decided, int]] = deque()
    last = rounds - 1
    for turn, draw in enumerate(draws):
        choice = player.next() if controlled else player.recommend(names[played_users[turn]])
        played_users[turn] = user = users[choice.user]
        played_arms[turn] = arm = arms[choice.arm]
        waiting.append((choice, 1 if draw < means[arm][user] else 0))
        while waiting and (len(waiting) > delay or turn == last):
            choice, reward = waiting.popleft()
            if reward or not clicks_only:
                player.reward(choice, reward)
        if progress and (turn % PROGRESS_EVERY == 0 or turn == last):
            progress(turn + 1)
    gaps = scenario.means.max(axis=0) - scenario.means
    run_users, run_arms = np.array(played_users, np.int64), np.array(played_arms, np.int64)
    return Run(run_users, run_arms, gaps[run_arms, run_users].cumsum())
