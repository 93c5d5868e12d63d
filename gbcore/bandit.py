"""The library's front door: a bandit in this process, addressed by name."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, get_args

from gbcore.errors import InputError
from gbcore.graph.neighbours import Graph
from gbcore.learning.learner import FeedbackMode, Learner
from gbcore.strategy import Reason


class Choice(NamedTuple):
    user: str
    arm: str
    reason: Reason


_new = tuple.__new__  # half the time of calling `Choice`


class Bandit:
    """Learns which arm each user likes best. It can be copied with `copy.deepcopy`.

    >>> graph = Graph.from_edges(["ann", "bob"], [("ann", "bob", 0.1)])
    >>> bandit = Bandit(["red", "blue"], graph, seed=1)
    >>> for _ in range(50):
    ...     choice = bandit.recommend("ann")
    ...     bandit.reward(choice, choice.arm == "blue")
    >>> bandit.recommend("ann")
    Choice(user='ann', arm='blue', reason='exploit')
    """

    def __init__(
        self,
        arms: Sequence[str],
        graph: Graph,
        *,
        strategy: str = "imed-gs-star",
        feedback: FeedbackMode = "explicit",
        seed: int = 0,
    ) -> None:
        if feedback not in get_args(FeedbackMode):
            raise InputError(
                "invalid_feedback", f"feedback is explicit or clicks, not {feedback!r}"
            )
        self._learner = Learner(arms, graph, strategy, seed)
        self._learner.clicks_only = feedback == "clicks"

    @property
    def lp_solves(self) -> int:
        return self._learner.memory.lp_solves

    def recommend(
        self, user: str, *, arms: Iterable[str] | None = None, exclude: Iterable[str] | None = None
    ) -> Choice:
        """Chooses an arm for this user: one of `arms` if given, and none of `exclude`."""
        learner = self._learner
        plan = learner.plan_arm(learner.users[user], learner.eligible(arms, exclude))
        learner.take(plan)
        return _new(Choice, (user, learner.arms.names[plan[1]], plan[2]))

    def next(
        self,
        *,
        users: Iterable[str] | None = None,
        arms: Iterable[str] | None = None,
        exclude: Iterable[str] | None = None,
    ) -> Choice:
        """Chooses the user too: one of `users` if given."""
        learner = self._learner
        plan = learner.plan_pair(learner.available(users), learner.eligible(arms, exclude))
        learner.take(plan)
        return _new(Choice, (learner.users.names[plan[0]], learner.arms.names[plan[1]], plan[2]))

    def reward(self, choice: Choice, reward: int) -> None:
        """Settles a decision with 0 or 1. In clicks mode the zeros need not be reported."""
        if self._learner.clicks_only:
            self._count(choice.user, choice.arm, 0, reward, 0)
        else:
            self._count(choice.user, choice.arm, 1, reward, -1)

    def expire(self, choice: Choice) -> None:
        """Stops waiting for a decision's reward. Should it come after all, `observe` it."""
        if not self._learner.clicks_only:
            self._count(choice.user, choice.arm, 0, 0, -1)

    def observe(self, user: str, arm: str, reward: int) -> None:
        """Counts a pull that is not an open decision of this bandit."""
        self._count(user, arm, 1, reward, 0)

    def indexes(self, user: str) -> dict[str, float]:
        """Each arm's index for this user. The smallest is the one to play."""
        learner = self._learner
        indexes = learner.strategy.indexes(learner.users[user])
        return dict(zip(learner.arms, indexes.tolist(), strict=True))

    def _count(self, user: str, arm: str, pulls: int, reward: int, pending: int) -> None:
        if reward not in (0, 1):
            raise InputError("invalid_reward", f"a reward is 0 or 1, not {reward!r}")
        learner = self._learner
        learner.count(learner.users[user], learner.arms[arm], pulls, int(reward), pending)
