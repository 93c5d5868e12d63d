"""The policies that are judged on a log, and whether the log can tell anything of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats, Ints, Mask
from graphbandit.client import Client
from graphbandit.evaluation.estimators import Estimates, estimates
from graphbandit.files.logs.pulls import Pulls

FOLDS = 5
PRIOR_SUCCESSES = 10  # with which a user's rate is drawn towards its arm's
MOST_UNSUPPORTED = 0.01  # of the rows
SURE, CERTAINLY_MISSED = 0.9999, 8  # a propensity, and a number of rows that were to be expected
LEAST_EFFECTIVE = 10
NO_ARM = -1


class Judgement(NamedTuple):
    policy: str
    estimates: Estimates | None
    unsupported: str | None  # why there are none
    is_overweight: bool = False  # its rows stand for more than the whole log


class Evaluation:
    def __init__(self, pulls: Pulls, propensities: Floats, seed: int) -> None:
        self.pulls, self.propensities = pulls, propensities
        self.places = {name: place for place, name in enumerate(pulls.arm_names)}
        self.eligible: Mask = np.array(
            [[offer is None or arm in offer for arm in pulls.arm_names] for offer in pulls.offers]
        )
        self._folds = np.random.default_rng(seed).permutation(len(pulls)) % FOLDS
        self._rates = np.array([self._fitted(self._folds != fold) for fold in range(FOLDS)])

    def _fitted(self, rows: Mask) -> Floats:
        """By user and arm. A row is only ever judged by rates that were fitted without it."""
        pulls = self.pulls.only(rows)
        shape = len(pulls.user_names), len(pulls.arm_names)
        pairs = pulls.users * shape[1] + pulls.arms
        tries, wins = (
            np.bincount(pairs, weights, shape[0] * shape[1]).reshape(shape)
            for weights in (None, pulls.rewards)
        )
        overall = (wins.sum() + 1) / (tries.sum() + 2)
        of_arms = (wins.sum(axis=0) + 1) / (tries.sum(axis=0) + 1 / overall)
        prior = PRIOR_SUCCESSES / overall
        rates: Floats = ((wins + prior * of_arms) / (tries + prior)).astype(np.float32)
        return rates

    def always(self, arm: int) -> Ints:
        return np.full(len(self.pulls), arm)

    def best_for_each_user(self) -> Ints:
        pulls = self.pulls
        cases, rows = np.unique(
            [self._folds, pulls.users, pulls.offered], axis=1, return_inverse=True
        )
        best = [
            np.where(self.eligible[offer], self._rates[fold, user], -1).argmax()
            for fold, user, offer in cases.T
        ]
        return np.array(best)[rows]

    def of_deployment(self, client: Client, progress: Callable[[float], None]) -> Ints:
        """The arm that leads now for each row's visitor. Asking decides nothing."""
        pulls = self.pulls
        columns = [pulls.users, pulls.contexts, pulls.offered]
        cases, rows = np.unique(columns, axis=1, return_inverse=True)
        leaders = []
        for user, context, offer in cases.T:
            known = client.explain(
                pulls.user_names[user] or None, context=pulls.context_values[context]
            )
            allowed = pulls.offers[offer]
            earnings = {
                arm["arm"]: arm.get("expected_value", arm["estimate"])
                for arm in known["arms"]
                if not arm["retired"] and (allowed is None or arm["arm"] in allowed)
            }
            leader = max(earnings, key=earnings.__getitem__, default="")
            leaders.append(self.places.get(leader, NO_ARM))
            progress(len(leaders) / cases.shape[1])
        return np.array(leaders)[rows]

    def judge(self, policy: str, arms: Ints) -> Judgement:
        pulls, matches = self.pulls, arms == self.pulls.arms
        weights = matches / self.propensities
        if why := self._lack_of_support(arms, matches, weights):
            return Judgement(policy, None, why)
        if weights.mean() - 1 > max(4 * weights.std() / len(pulls) ** 0.5, 5 * MOST_UNSUPPORTED):
            why = f"by their propensities, its rows stand for {weights.mean():.0%} of the log"
            return Judgement(policy, None, why, is_overweight=True)
        predicted = self._rates[self._folds, pulls.users, arms]
        found = estimates(matches, pulls.rewards, self.propensities, predicted)
        if found.effective_sample_size < LEAST_EFFECTIVE:
            why = (
                f"the rows that match it are worth only {found.effective_sample_size:.1f} rows; "
                f"line {pulls.lines[weights.argmax()]} weighs most"
            )
            return Judgement(policy, None, why)
        return Judgement(policy, found, None)

    def _lack_of_support(self, arms: Ints, matches: Mask, weights: Floats) -> str | None:
        pulls, propensities = self.pulls, self.propensities
        impossible = (arms == NO_ARM) | ~self.eligible[pulls.offered, arms]
        impossible |= ~matches & (propensities >= SURE)
        # A user who never got the policy's arm, though even the log's least chance would bring it.
        rows, matched = np.bincount(pulls.users), np.bincount(pulls.users, matches)
        impossible |= ((matched == 0) & (rows * propensities.min() >= CERTAINLY_MISSED))[
            pulls.users
        ]
        if (share := impossible.mean()) > MOST_UNSUPPORTED:
            return f"in {share:.0%} of the rows the log could not have shown its arm"
        # Where every row could have matched, the weights add up to the number of rows.
        heaviest = 1 / propensities.min()
        error = np.sqrt(max(weights.var(), (1 - weights.mean()) * heaviest) / len(pulls))
        if not matches.any() or 1 - weights.mean() > max(3 * error, 2 * MOST_UNSUPPORTED):
            return (
                f"its rows stand for only {weights.mean():.0%} of the log, so its arm was not "
                "always on offer, or the propensities are wrong"
            )
        return None


def observed_shares(pulls: Pulls, by_user: bool) -> Floats:
    """Of each row's arm, in place of propensities: among all rows, or among its user's."""
    groups = pulls.users * by_user
    pairs = np.unique(groups * len(pulls.arm_names) + pulls.arms, return_inverse=True)[1]
    shares: Floats = np.bincount(pairs)[pairs] / np.bincount(groups)[groups]
    return shares
