"""Filling the slots of a page."""

from collections.abc import Callable
from typing import TypeVar

from gbcore.compiled import Mask
from gbcore.learning.learner import Learner
from gbcore.strategy import Plan

Decided = TypeVar("Decided")


def fill_page(
    learner: Learner,
    user: int,
    eligible: Mask,
    count: int,
    decide: Callable[[Mask], tuple[Plan, Decided]],
) -> list[Decided]:
    """Chooses again and again among the arms that are left, and puts the best first.

    imed-pooled learns the slots, and leaves an arm that it is trying where it was chosen. What
    a try costs and what it teaches both grow with the slot's audience, so higher is only sooner.
    """
    made = []
    for _ in range(min(count, int(eligible.sum()))):
        plan, decided = decide(eligible)
        made.append((plan, decided))
        eligible = eligible.copy()
        eligible[plan.arm] = False
    if learner.model:
        return [decided for _, decided in made]
    estimates = learner.strategy.estimates(user)
    # A random or a control arm keeps its place: sorted to the end, it would look worse than chance.
    by_estimate = sorted(made, key=lambda each: -estimates[each[0].arm])
    best_first = (decided for plan, decided in by_estimate if plan.own_arm is None)
    return [decided if plan.own_arm is not None else next(best_first) for plan, decided in made]
