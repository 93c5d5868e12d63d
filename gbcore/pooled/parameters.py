"""The numbers that shape what is learnt and chosen. `bench.mechanisms` varies them.

Time is measured in *information*, the sum of `p * (1 - p)` over the pulls. At a low click rate
that is the number of successes, so the same parameters suit any rate.
"""

from typing import NamedTuple

import numpy as np

from gbcore.compiled import Records, record_type


class Parameters(NamedTuple):
    # The rule.
    count_weight: float = 2.0  # of the evidence in the pooled counts, where IMED has 1
    context_weight: float = 3.0  # of the evidence in the effects of attributes
    value_weight: float = 1.0  # of the evidence in values, of which a few can mislead
    thrift: float = 0.7  # how much less is tried with attributes, where a success is nearly sure
    caution: float = 0.5  # standard errors that an arm loses as open decisions outnumber settled
    open_share: float = 0.1  # of an arm's open decisions, taken to be for visitors like this one
    retry_odds: float = 0.0008  # an arm is retried while it is this likely to have become the best
    retry_share: float = 0.5  # of the decisions at most, so that the leader stays to compare with
    open_retries: float = 3.0  # expected successes that an arm's open retries may add up to

    # Priors.
    prior_successes: float = 0.75  # what the first guess at an arm is worth
    shared_error: float = 0.25  # a neighbour errs this much again together with all further ones
    patience: float = 4.0  # in arms: how much disagreement it takes for a user to borrow less
    slot_decay: float = 2.0  # too steep on purpose: low arms then climb, which shows the truth
    dispersion: float = 2.0  # a value's variance over its squared mean
    value_cap: float = 2.0  # times the largest value that other values bear out
    most_pairs: float = 24.0  # of attributes, that have an effect together
    most_numbers: float = 64.0  # in the linear effect
    boldness: float = 3.0  # times its likeliest scale, which is too low where it predicts well
    whitening: float = 0.6  # how far that effect's prior undoes the numbers' correlations

    # Change.
    level_hazard: float = 0.1  # jumps of all rates, while the deployment's age grows e-fold
    arm_hazard: float = 0.01  # of one arm, while the time since its last jump does
    youth: float = 1_500.0  # is added to those ages, as a young deployment explores anyway
    suspicion: float = 0.1  # the chance that an arm did not follow a sudden fall of all rates
    drift_chance: float = 0.03  # of each speed of drift, beside none
    tolerance: float = 0.6  # log-odds that an arm moves before its past counts 1/e as much
    least_weight: float = 0.02  # that the past keeps
    contagion: float = 5.0  # e-folds that all the past loses for a sudden fall of one in log-odds
    breakage: float = 2.0  # a fall of more log-odds is a fault, and says nothing of tastes
    rise: float = 0.25  # log-odds above the best, where an arm that jumped is looked for
    least_rise: float = 1.0  # and above itself
    segment_surprise: float = 20.0  # a deviance, from which a user or a value has changed

    # Refitting.
    window: float = 30_000.0  # rewards that are kept one by one
    growth: float = 0.1  # of the rewards between two fits, or twice that without attributes
    longest_gap: float = 3_000.0  # rewards between two fits
    alarm: float = 5.0  # a log-likelihood ratio, at which a surprise brings the next fit forward

    def record(self) -> Records:
        """For the kernels, which take this far quicker than a named tuple."""
        return np.array([tuple(self)], _RECORD)


_RECORD = record_type(*Parameters._fields)
