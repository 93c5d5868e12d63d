"""Checking that a log's arms were drawn at random, which replay and evaluation rest on."""

import math
from typing import NamedTuple

import numpy as np
from scipy import stats

from gbcore.attributes import is_number
from gbcore.compiled import Ints
from graphbandit.files.logs.pulls import Pulls

RISK = 0.002  # of a false alarm, for each kind of check
LEAST_EFFECT = 0.001  # in chi-squared a row, or a huge log would fail on a trifle
UNEQUAL_BY = 0.05
PERIODS, NUMBER_BINS = 8, 8
PROPENSITY_CURE = "name each row's probability with --propensity, or use a randomised log"
WRONG_PROPENSITIES = "the propensities do not account for that, so check how they were logged"


class Violation(NamedTuple):
    code: str
    message: str


def violations(pulls: Pulls, only_sorted: bool = False) -> list[Violation]:
    """The rows are in the file's order. With `only_sorted`, the user says that it was sorted."""
    found = []
    cure = PROPENSITY_CURE if pulls.propensities is None else WRONG_PROPENSITIES
    by_reward = _is_sorted(pulls.rewards, 0.5)
    drifts = _depends(pulls.arms, np.arange(len(pulls)) * PERIODS // len(pulls))
    # Shares that drift also lengthen the runs, but far less than sorting does.
    by_arm = _is_sorted(pulls.arms, 0.9 if drifts else 0.25)
    if by_arm and not only_sorted:
        cause = (
            "the rows are sorted by arm, or come in long runs of one arm. If they happened so, the "
            "arms met different times, and cannot be compared. If the file was only sorted, give "
            "--shuffle"
        )
        found.append(Violation("sorted_by_arm", cause))
    elif by_reward and not only_sorted:
        cause = (
            "the rows are sorted by reward, so a strategy would not meet them as they happened; "
            "give --shuffle"
        )
        found.append(Violation("sorted_by_reward", cause))
    if _depends(pulls.arms, pulls.users):
        cause = "the arm depends on the user, so a rule or a bandit chose it"
        found.append(Violation("depends_on_user", f"{cause}; {cure}"))
    attributes = _attributes(pulls)
    for name, groups in attributes.items():
        if _depends(pulls.arms, groups, RISK / len(attributes)):
            cause = f"the arm depends on {name!r}, so a rule or a bandit chose it"
            found.append(Violation("depends_on_context", f"{cause}; {cure}"))
    if drifts and not (by_arm or by_reward):
        cause = "the arms' shares change over time, as they do under a bandit"
        found.append(Violation("depends_on_time", f"{cause}; {cure}"))
    shown = np.bincount(pulls.arms, minlength=len(pulls.arm_names))
    if shown.max() > (1 + UNEQUAL_BY) * shown.min() and stats.chisquare(shown).pvalue < RISK:
        most, least = (pulls.arm_names[at] for at in (shown.argmax(), shown.argmin()))
        cause = (
            f"the arms' shares are clearly unequal ({most!r} has {shown.max() / len(pulls):.1%} of "
            f"the rows, {least!r} {shown.min() / len(pulls):.1%})"
        )
        found.append(Violation("unequal_shares", f"{cause}; {cure}"))
    return found


def _is_sorted(values: Ints, least_drop: float) -> bool:
    """Whether neighbouring rows differ far less often than they would in a random order."""
    expected = len(values) * (1 - np.sum((np.bincount(values) / len(values)) ** 2))
    changes = np.count_nonzero(np.diff(values))
    surely = expected - stats.norm.isf(RISK) * math.sqrt(2 * expected)
    return bool(changes < min((1 - least_drop) * expected, surely))


def _depends(arms: Ints, groups: Ints, risk: float = RISK) -> bool:
    """Pearson's test, with Haldane's variance so that it holds for groups of a few rows too."""
    several = np.bincount(groups)[groups] > 1
    arms, groups = (np.unique(each[several], return_inverse=True)[1] for each in (arms, groups))
    sizes, shares = np.bincount(groups), np.bincount(arms) / max(len(arms), 1)
    kinds = len(shares)
    if kinds < 2 or len(sizes) < 2:
        return False
    cells, counts = np.unique(groups * kinds + arms, return_counts=True)
    statistic = np.sum(counts**2 / (sizes[cells // kinds] * shares[cells % kinds])) - len(arms)
    mean = (kinds - 1) * (len(sizes) - 1)
    variance = 2 * mean + (np.sum(1 / shares) - kinds**2 - 2 * kinds + 2) * np.sum(1 / sizes)
    scale = max(variance / (2 * mean), 0.5)
    is_notable = statistic - mean > LEAST_EFFECT * len(arms)
    return bool(is_notable and stats.chi2.sf(statistic / scale, mean / scale) < risk)


def _attributes(pulls: Pulls) -> dict[str, Ints]:
    """Each row's group, by attribute. Numbers are cut at their quantiles."""
    contexts, found = [each or {} for each in pulls.context_values], {}
    for name in dict.fromkeys(name for context in contexts for name in context):
        values = [context.get(name) for context in contexts]
        numbers = [each for each in values if each is not None and is_number(each)]
        if len(set(numbers)) > NUMBER_BINS:
            edges = np.quantile(numbers, np.linspace(0, 1, NUMBER_BINS + 1)[1:-1])
            values = [
                int(edges.searchsorted(each)) if each is not None and is_number(each) else each
                for each in values
            ]
        places: dict[object, int] = {}
        groups = [places.setdefault(each, len(places)) for each in values]
        found[name] = np.array(groups)[pulls.contexts]
    return found
