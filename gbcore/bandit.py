"""The library's front door: a bandit in this process, addressed by name."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, get_args

from gbcore.compiled import Mask
from gbcore.errors import InputError
from gbcore.graph.neighbours import Graph
from gbcore.learning.learner import FeedbackMode, Learner
from gbcore.learning.ranking import fill_page
from gbcore.strategy import Plan, Reason

LONGEST_WAIT = 100_000  # for a click. The library has no clock, so it tells time in decisions.


class _Named(NamedTuple):
    user: str
    arm: str
    reason: Reason


class Choice(_Named):
    """A decision. It unpacks into its user, its arm and the reason for it."""

    slot: int | None = None  # from 1, in `Bandit.rank`
    _number: int | None = None  # in clicks mode, which decision it was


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
        self._waiting: dict[int, Choice] = {}  # for a click, by number

    @property
    def lp_solves(self) -> int:
        return self._learner.lp_solves

    def recommend(
        self, user: str, *, arms: Iterable[str] | None = None, exclude: Iterable[str] | None = None
    ) -> Choice:
        """Chooses an arm for this user: one of `arms` if given, and none of `exclude`."""
        learner = self._learner
        if self._waiting:
            self._count_overdue()
        return self._take(learner.plan_arm(learner.users[user], learner.eligible(arms, exclude)))

    def next(
        self,
        *,
        users: Iterable[str] | None = None,
        arms: Iterable[str] | None = None,
        exclude: Iterable[str] | None = None,
    ) -> Choice:
        """Chooses the user too: one of `users` if given."""
        learner = self._learner
        if self._waiting:
            self._count_overdue()
        available, eligible = learner.available(users), learner.eligible(arms, exclude)
        return self._take(learner.plan_pair(available, eligible))

    def rank(
        self,
        user: str,
        *,
        count: int,
        arms: Iterable[str] | None = None,
        exclude: Iterable[str] | None = None,
    ) -> list[Choice]:
        """Up to `count` distinct arms for the slots of a page, in the order to show them."""
        learner = self._learner
        position = learner.users[user]
        if count < 1:
            raise InputError("invalid_count", f"count is at least 1, not {count!r}")
        self._count_overdue()

        def decide(left: Mask) -> tuple[Plan, Choice]:
            plan = learner.plan_arm(position, left)
            return plan, self._take(plan)

        page = fill_page(learner, position, learner.eligible(arms, exclude), count, decide)
        for slot, choice in enumerate(page, 1):
            choice.slot = slot
        return page

    def reward(self, choice: Choice, reward: int) -> None:
        """Settles a decision with 0 or 1. In clicks mode the zeros need not be reported."""
        if self._learner.clicks_only:
            self._count_click(choice, reward)
        else:
            self._count(choice, 1, reward, -1)
        self._learner.end_feedback(observed=False)

    def expire(self, choice: Choice) -> None:
        """Stops waiting for a decision's reward. Should it come after all, `observe` it."""
        if not self._learner.clicks_only:
            self._count(choice, 0, 0, -1)

    def observe(self, user: str, arm: str, reward: int) -> None:
        """Counts a pull that is not an open decision of this bandit."""
        self._count(Choice(user, arm, "explore"), 1, reward, 0)
        self._learner.end_feedback(observed=True)

    def indexes(self, user: str) -> dict[str, float]:
        """Each arm's index for this user. The smallest is the one to play."""
        learner = self._learner
        indexes = learner.strategy.indexes(learner.users[user])
        return dict(zip(learner.arms, indexes.tolist(), strict=True))

    def _take(self, plan: Plan) -> Choice:
        learner = self._learner
        number = learner.decisions
        learner.now = number + 1
        learner.take(plan)
        names = learner.users.names[plan.user], learner.arms.names[plan.arm], plan.reason
        choice = _new(Choice, names)
        if learner.clicks_only:
            choice._number = number
            self._waiting[number] = choice
        return choice

    def _count_overdue(self) -> None:
        learner = self._learner
        for number in learner.late_clicks.overdue(learner.now, LONGEST_WAIT, _times):
            if choice := self._waiting.pop(number, None):
                self._count(choice, 0, 0, 0, waiting=-1)

    def _count_click(self, choice: Choice, reward: int) -> None:
        learner, waiting = self._learner, self._waiting
        pair = choice.user, choice.arm
        number = getattr(choice, "_number", None)
        if number is None:  # the caller made this `Choice`
            number = next((each for each in reversed(waiting) if waiting[each][:2] == pair), None)
        waits = number in waiting and waiting[number][:2] == pair
        self._count(choice, 0, reward, 0, -waits)
        if number is not None:
            if waits:
                del waiting[number]
            if reward:
                learner.late_clicks.add_click(number, number + 1, learner.now)

    def _count(
        self, choice: Choice, pulls: int, reward: int, pending: int, waiting: int = 0
    ) -> None:
        if reward not in (0, 1):
            raise InputError("invalid_reward", f"a reward is 0 or 1, not {reward!r}")
        learner, slot = self._learner, getattr(choice, "slot", None) or 1
        user, arm = learner.users[choice.user], learner.arms[choice.arm]
        learner.count(user, arm, pulls, int(reward), pending, waiting, slot - 1)


def _times(numbers: Sequence[int]) -> dict[int, int]:
    return {number: number + 1 for number in numbers}
