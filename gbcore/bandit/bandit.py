"""`Bandit` and `Choice`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self, get_args

from gbcore.attributes import Attributes, checked
from gbcore.bandit.dataframes import plain, tallies
from gbcore.bandit.history import add_history
from gbcore.bandit.snapshot import Snapshot
from gbcore.bandit.store import Store
from gbcore.compiled import Mask
from gbcore.errors import InputError
from gbcore.graph.neighbours import Graph
from gbcore.learning.learner import FeedbackMode, Learner
from gbcore.learning.ranking import fill_page
from gbcore.names import ANONYMOUS
from gbcore.strategy import Plan, Reason
from gbcore.values import Goal, checked_value

if TYPE_CHECKING:
    from _typeshed import StrPath

LONGEST_WAIT = 100_000  # for a click. The library has no clock, so it tells time in decisions.


class _Named(NamedTuple):
    user: str | None  # None for an anonymous visitor
    arm: str
    reason: Reason


class Choice(_Named):
    """A decision. It unpacks into its user, its arm and the reason for it."""

    slot: int | None = None  # from 1, in `Bandit.rank`
    context: Attributes | None = None
    _number: int | None = None  # which decision it was


_new = tuple.__new__  # half the time of calling `Choice`


class Bandit:
    """Learns which arm each user likes best. `save` and `load` keep what it has learnt.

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
        goal: Goal = "rate",
    ) -> None:
        """With a graph the strategy is imed-gs-star, unless `attributes` or `goal` need more."""
        if feedback not in get_args(FeedbackMode):
            raise InputError(
                "invalid_feedback", f"feedback is explicit or clicks, not {feedback!r}"
            )
        if strategy is None:
            needs_pooled = graph is None or attributes or goal == "value"
            strategy = "imed-pooled" if needs_pooled else "imed-gs-star"
        self._adds_users = graph is None
        self._seed, arms = plain(seed), [plain(arm) for arm in arms]
        self._learner = Learner(
            arms, Graph.unrelated([]) if graph is None else graph, strategy, self._seed
        )
        self._store = Store(self._learner, arms)
        self._store.attributes = _checked_attributes(attributes)
        self._learner.describe_arms(self._store.attributes)
        self._learner.clicks_only = feedback == "clicks"
        self._waiting: dict[int, Choice] = {}  # for a click, by number
        self.goal = goal

    @property
    def goal(self) -> Goal:
        """What it tries to win: the most successes ("rate"), or the largest sum of their values."""
        return self._learner.goal

    @goal.setter
    def goal(self, goal: Goal) -> None:
        if goal not in get_args(Goal):
            raise InputError("invalid_goal", f"goal is rate or value, not {goal!r}")
        if goal == "value":
            self._learner.require_context("goal")
        self._learner.goal = goal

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

        page = fill_page(learner, position, learner.eligible(arms, exclude), count, decide)
        for slot, choice in enumerate(page, 1):
            choice.slot = slot
        return page

    def reward(self, choice: Choice, reward: int, *, value: float | None = None) -> None:
        """Settles a decision with 0 or 1. In clicks mode the zeros need not be reported.

        A success may have a `value`, such as an order's total or a score.
        """
        if value is not None:
            value = checked_value(value, reward)
        if self._learner.counts.clicks_only:
            self._count_click(choice, reward)
        else:
            self._count(choice, 1, reward, -1)
        if reward:
            self._add_value(choice, value)
        self._learner.end_feedback(observed=False)

    def expire(self, choice: Choice) -> None:
        """Stops waiting for a decision's reward. Should it come after all, `observe` it."""
        if not self._learner.clicks_only:
            self._count(choice, 0, 0, -1)

    def observe(
        self,
        user: str | None,
        arm: str,
        reward: int,
        *,
        context: Mapping[str, Any] | None = None,
        value: float | None = None,
    ) -> None:
        """Counts a pull that is not an open decision of this bandit."""
        pull = Choice(user, arm, "explore")
        pull.context = checked(context, "context")
        if pull.context:
            self._learner.require_context()
        if value is not None:
            value = checked_value(value, reward)
        self._count(pull, 1, reward, 0)
        if reward:
            self._add_value(pull, value)
        self._learner.end_feedback(observed=True)

    def estimates(
        self, user: str | None = None, *, context: Mapping[str, Any] | None = None
    ) -> dict[str, float]:
        """Each arm's rate for this visitor, as far as it is known."""
        rates = self._learner.estimates(self._position(user), checked(context, "context"))
        return dict(zip(self._learner.arms, rates.tolist(), strict=True))

    def success_values(
        self, user: str | None = None, *, context: Mapping[str, Any] | None = None
    ) -> dict[str, float]:
        """What a success of each arm is worth for this visitor. It is 0 until a value has come."""
        learner = self._learner
        learner.require_context("value")
        worth = learner.worth(self._position(user), checked(context, "context"))
        return dict(zip(learner.arms, worth.tolist(), strict=True))

    def indexes(self, user: str) -> dict[str, float]:
        """Each arm's index for this user. The smallest is the one to play."""
        learner = self._learner
        indexes = learner.strategy.indexes(self._position(user))
        return dict(zip(learner.arms, indexes.tolist(), strict=True))

    def counts(self) -> list[dict[str, Any]]:
        """A row for each user and arm that has been played. A DataFrame takes it as it is."""
        users, arms = self._learner.users.names, self._store.arms.names
        return [
            {
                "user": None if users[user] == ANONYMOUS else users[user],
                "arm": arms[arm],
                "pulls": pulls,
                "successes": successes,
                "pending": pending,
            }
            for user, arm, pulls, successes, pending, *_ in self._store.pairs()
        ]

    def add_arms(
        self, names: Iterable[str], *, attributes: Mapping[str, Mapping[str, Any]] | None = None
    ) -> None:
        """A retired arm comes back with its counts."""
        added, described = _listed(names), _checked_attributes(attributes)
        if stray := described.keys() - set(added):
            raise InputError("unknown_arm", f"attributes: {stray.pop()!r} is not among the names")
        if any(described.values()):
            self._learner.require_context("attributes")
        self._store.attributes |= described
        self._store.change_arms(added, ())

    def retire_arms(self, names: Iterable[str]) -> None:
        """They are no longer chosen. They keep their counts, and late rewards still count."""
        self._store.change_arms((), _listed(names))

    def fit(
        self,
        table: Any,
        *,
        arm: str,
        reward: str,
        user: str | None = None,
        context: Sequence[str] = (),
        value: str | None = None,
    ) -> Self:
        """Learns from a log with a row for each pull. The arguments name its columns.

        The table is one of pandas or Polars, or a dict of lists. It is added to what is already
        known, and a table with any bad row is refused whole.

        >>> log = {"shown": ["red", "blue"] * 20, "clicked": [0, 1] * 20}
        >>> Bandit(["red", "blue"]).fit(log, arm="shown", reward="clicked").recommend().arm
        'blue'
        """
        learner, columns = self._learner, [context] if isinstance(context, str) else list(context)
        if columns:
            learner.require_context()
        cells = tallies(table, arm, reward, user, columns, value)
        add_history(self._store, cells, self._position, self._adds_users, bool(columns))
        return self

    def save(self, path: "StrPath") -> None:
        """Writes a JSON file for `Bandit.load`, or for `graphbandit import`, which serves it."""
        learner, store, graph = self._learner, self._store, self._learner.graph
        Snapshot(
            strategy=learner.strategy_name,
            feedback="clicks" if learner.clicks_only else "explicit",
            seed=self._seed,
            adds_users=self._adds_users,
            arms=store.arms.names,
            retired=[name for name in store.arms if name in store.retired],
            attributes=[store.attributes.get(name) for name in store.arms],
            users=[plain(name) for name in graph.users],
            neighbours=[it.tolist() for it in (graph.offsets, graph.neighbours, graph.distances)],
            decisions=learner.decisions,
            lp_solves=learner.lp_solves,
            lp_failures=learner.lp_failures,
            parts=store.parts(),
            pairs=store.pairs(),
            goal=learner.goal,
            waiting=[
                [
                    number,
                    self._position(it.user),
                    store.arms[it.arm],
                    it.reason,
                    it.slot,
                    it.context,
                ]
                for number, it in self._waiting.items()
            ],
        ).write(path)

    @classmethod
    def load(cls, path: "StrPath") -> Self:
        """The bandit that `save` wrote. It goes on with the same decisions."""
        saved = Snapshot.read(path)
        described, retired = (
            dict(zip(saved.arms, saved.attributes, strict=True)),
            set(saved.retired),
        )
        bandit = cls(
            [name for name in saved.arms if name not in retired],
            saved.graph(),
            strategy=saved.strategy,
            feedback=saved.feedback,
            seed=saved.seed,
            goal=saved.goal,
            attributes={name: it for name, it in described.items() if it and name not in retired},
        )
        learner = bandit._learner
        bandit._adds_users, bandit._store = saved.adds_users, Store(learner, saved.arms, retired)
        bandit._store.attributes = described
        bandit._store.restore(saved.parts, saved.pairs)
        learner.decisions = learner.now = saved.decisions
        learner.lp_solves, learner.lp_failures = saved.lp_solves, saved.lp_failures
        for number, user, arm, reason, slot, context in saved.waiting:
            name = None if saved.users[user] == ANONYMOUS else saved.users[user]
            choice = bandit._waiting[number] = Choice(name, saved.arms[arm], reason)
            choice.slot, choice.context, choice._number = slot, context, number
        return bandit

    def _position(self, user: str | None) -> int:
        if isinstance(user, dict):
            raise InputError("invalid_user", "a user is a name; give attributes as context={...}")
        users, name = self._learner.users, ANONYMOUS if user is None else user
        if name not in users and (user is None or self._adds_users):
            self._learner.add_users([plain(name)])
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
        choice._number = number
        if learner.counts.clicks_only:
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

    def _add_value(self, choice: Choice, value: float | None) -> None:
        """Where the goal is value, a success without one has earned nothing."""
        learner = self._learner
        if (value is not None or learner.goal == "value") and choice.arm in learner.arms:
            pair = self._position(choice.user), learner.arms[choice.arm]
            known = getattr(choice, "context", None), getattr(choice, "_number", None)
            learner.add_value(*pair, 1, value or 0.0, *known)

    def _count(
        self, choice: Choice, pulls: int, reward: int, pending: int, waiting: int = 0
    ) -> None:
        if reward not in (0, 1):
            raise InputError("invalid_reward", f"a reward is 0 or 1, not {reward!r}")
        learner, slot = self._learner, getattr(choice, "slot", None) or 1
        if choice.arm in self._store.retired:  # these are kept as they are reported
            change = pulls, int(reward), pending, waiting
            self._store.count_retired(self._position(choice.user), choice.arm, change)
            return
        user, arm = self._position(choice.user), learner.arms[choice.arm]
        context = getattr(choice, "context", None)
        learner.count(
            user,
            arm,
            pulls,
            int(reward),
            pending,
            waiting,
            slot - 1,
            context,
            getattr(choice, "_number", None),
        )


def _times(numbers: Sequence[int]) -> dict[int, int]:
    return {number: number + 1 for number in numbers}


def _listed(names: Iterable[str]) -> list[str]:
    if isinstance(names, str):
        raise InputError("invalid_filter", f"give a list of names, such as [{names!r}]")
    return [plain(name) for name in names]


def _checked_attributes(
    attributes: Mapping[str, Mapping[str, Any]] | None,
) -> dict[str, Attributes | None]:
    return {arm: checked(given, f"attributes.{arm}") for arm, given in (attributes or {}).items()}
