"""The library's front door: a bandit in this process, addressed by name."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, get_args

from gbcore.attributes import Attributes, checked
from gbcore.compiled import Mask
from gbcore.errors import InputError
from gbcore.graph.neighbours import Graph
from gbcore.learning.learner import FeedbackMode, Learner
from gbcore.learning.ranking import fill_page
from gbcore.names import ANONYMOUS
from gbcore.strategy import Plan, Reason

LONGEST_WAIT = 100_000  # for a click. The library has no clock, so it tells time in decisions.


class _Named(NamedTuple):
    user: str | None  # None for an anonymous visitor
    arm: str
    reason: Reason


class Choice(_Named):
    """A decision. It unpacks into its user, its arm and the reason for it."""

    slot: int | None = None  # from 1, in `Bandit.rank`
    context: Attributes | None = None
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

    Without a graph, users are added as they come, and may be left out:

    >>> bandit = Bandit(["red", "blue"], seed=1)
    >>> for visit in range(100):
    ...     country = ("de", "fr")[visit % 2]
    ...     choice = bandit.recommend(context={"country": country})
    ...     bandit.reward(choice, (country, choice.arm) in [("de", "red"), ("fr", "blue")])
    >>> bandit.recommend(context={"country": "fr"})
    Choice(user=None, arm='blue', reason='exploit')
    """

    def __init__(
        self,
        arms: Sequence[str],
        graph: Graph | None = None,
        *,
        strategy: str | None = None,
        feedback: FeedbackMode = "explicit",
        seed: int = 0,
        attributes: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        """The strategy is imed-pooled without a graph or with `attributes`, else imed-gs-star."""
        if feedback not in get_args(FeedbackMode):
            raise InputError(
                "invalid_feedback", f"feedback is explicit or clicks, not {feedback!r}"
            )
        if strategy is None:
            strategy = "imed-pooled" if graph is None or attributes else "imed-gs-star"
        self._adds_users = graph is None
        self._learner = Learner(
            arms, Graph.unrelated([]) if graph is None else graph, strategy, seed
        )
        self._learner.describe_arms(
            {arm: checked(given, f"attributes.{arm}") for arm, given in (attributes or {}).items()}
        )
        self._learner.clicks_only = feedback == "clicks"
        self._waiting: dict[int, Choice] = {}  # for a click, by number

    @property
    def lp_solves(self) -> int:
        return self._learner.lp_solves

    def recommend(
        self,
        user: str | None = None,
        *,
        context: Mapping[str, Any] | None = None,
        arms: Iterable[str] | None = None,
        exclude: Iterable[str] | None = None,
    ) -> Choice:
        """Chooses an arm for this visitor: one of `arms` if given, and none of `exclude`."""
        learner = self._learner
        if self._waiting:
            self._count_overdue()
        known, eligible = checked(context, "context"), learner.eligible(arms, exclude)
        return self._take(learner.plan_arm(self._position(user), eligible, known), known)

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
        user: str | None = None,
        *,
        count: int,
        context: Mapping[str, Any] | None = None,
        arms: Iterable[str] | None = None,
        exclude: Iterable[str] | None = None,
    ) -> list[Choice]:
        """Up to `count` distinct arms for the slots of a page, in the order to show them."""
        learner = self._learner
        position, known = self._position(user), checked(context, "context")
        if count < 1:
            raise InputError("invalid_count", f"count is at least 1, not {count!r}")
        self._count_overdue()

        def decide(left: Mask) -> tuple[Plan, Choice]:
            plan = learner.plan_arm(position, left, known)
            return plan, self._take(plan, known)

        page = fill_page(learner, position, known, learner.eligible(arms, exclude), count, decide)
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

    def observe(
        self, user: str | None, arm: str, reward: int, *, context: Mapping[str, Any] | None = None
    ) -> None:
        """Counts a pull that is not an open decision of this bandit."""
        pull = Choice(user, arm, "explore")
        pull.context = checked(context, "context")
        if pull.context:
            self._learner.require_context()
        self._count(pull, 1, reward, 0)
        self._learner.end_feedback(observed=True)

    def estimates(
        self, user: str | None = None, *, context: Mapping[str, Any] | None = None
    ) -> dict[str, float]:
        """Each arm's rate for this visitor, as far as it is known."""
        rates = self._learner.estimates(self._position(user), checked(context, "context"))
        return dict(zip(self._learner.arms, rates.tolist(), strict=True))

    def indexes(self, user: str) -> dict[str, float]:
        """Each arm's index for this user. The smallest is the one to play."""
        learner = self._learner
        indexes = learner.strategy.indexes(self._position(user))
        return dict(zip(learner.arms, indexes.tolist(), strict=True))

    def _position(self, user: str | None) -> int:
        if isinstance(user, dict):
            raise InputError("invalid_user", "a user is a name; give attributes as context={...}")
        users, name = self._learner.users, ANONYMOUS if user is None else user
        if name not in users and (user is None or self._adds_users):
            self._learner.add_users([name])
        return users[name]

    def _take(self, plan: Plan, context: Attributes | None = None) -> Choice:
        learner = self._learner
        number = learner.decisions
        learner.now = number + 1
        learner.take(plan)
        user = learner.users.names[plan.user]
        choice = _new(
            Choice, (None if user == ANONYMOUS else user, learner.arms.names[plan.arm], plan.reason)
        )
        if context:
            choice.context = context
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
        user, arm = self._position(choice.user), learner.arms[choice.arm]
        context = getattr(choice, "context", None)
        learner.count(user, arm, pulls, int(reward), pending, waiting, slot - 1, context)


def _times(numbers: Sequence[int]) -> dict[int, int]:
    return {number: number + 1 for number in numbers}
