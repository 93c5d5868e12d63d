"""Bayes' rule for offsets of log-odds, under many hypotheses at once, by Laplace's method."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gbcore.compiled import Floats

MOST_STEPS, LONGEST_STEP, CLOSE_ENOUGH = 12, 1.0, 0.03


class Outcomes(NamedTuple):
    """Each arm's rewards in a block, and the log-odds that were predicted for them."""

    predicted: Floats
    pulls: Floats
    wins: Floats


class Belief(NamedTuple):
    """An arm's offset is its own normal variable, plus one of mean 0 that all arms share."""

    means: Floats  # [arm][hypothesis]
    variances: Floats  # [arm][hypothesis]
    shared_variances: Floats  # [hypothesis]


class Posterior(NamedTuple):
    belief: Belief  # its means include `shared_means`
    shared_means: Floats
    arm_evidence: Floats  # logarithms. They mean something alone only where nothing is shared.
    evidence: Floats  # [hypothesis]


def posterior(prior: Belief, outcomes: Outcomes) -> Posterior:
    means, variances, shared_variances = prior
    predicted, pulls, wins = (column[:, None] for column in outcomes)
    offsets = means
    for _ in range(MOST_STEPS):
        rates = expit(predicted + offsets)
        expected = pulls * rates
        information = expected * (1 - rates)
        scores = wins - expected + information * (offsets - means)
        kept = 1 / (1 + information * variances)
        shared_kept = 1 / (1 + shared_variances * (kept * information).sum(axis=0))
        shared_scores = shared_kept * (kept * scores).sum(axis=0)
        shared = shared_variances * shared_scores
        steps = means + shared + variances * kept * (scores - information * shared) - offsets
        if np.abs(steps).max() < CLOSE_ENOUGH:
            offsets = offsets + steps
            break
        offsets = offsets + steps.clip(-LONGEST_STEP, LONGEST_STEP)
    fit = wins * offsets - pulls * np.logaddexp(0, predicted + offsets)
    by_arm = fit + (np.log(kept) - (offsets - shared - means) ** 2 / variances) / 2
    evidence = by_arm.sum(axis=0) + (np.log(shared_kept) - shared * shared_scores) / 2
    belief = Belief(offsets, variances * kept, shared_variances * shared_kept)
    return Posterior(belief, shared, by_arm, evidence)


def shared_by_the_others(prior: Belief, outcomes: Outcomes) -> tuple[Floats, Floats]:
    """For one hypothesis: the mean and variance of the shared offset, without each arm's word."""
    rates = expit(outcomes.predicted + prior.means)
    information = outcomes.pulls * rates * (1 - rates)
    kept = 1 / (1 + information * prior.variances)
    scores, information = kept * (outcomes.wins - outcomes.pulls * rates), kept * information
    variances = prior.shared_variances / (
        1 + prior.shared_variances * (information.sum() - information)
    )
    return variances * (scores.sum() - scores), variances
