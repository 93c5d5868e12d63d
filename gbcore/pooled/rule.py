"""The one rule: IMED (Honda and Takemura, 2015) on what is believed of each arm for a request."""

import math
from typing import Any

from gbcore.compiled import Fields, Floats, Mask, compiled, compiled_inline
from gbcore.counts import PENDING
from gbcore.divergence import kl
from gbcore.pooled.outcomes import expit
from gbcore.pooled.users.borrowing import EFFECT, EFFECT_VARIANCE, LENT, RATE, SIZE
from gbcore.randomness import FIRST_TIE, SAMPLE, pick_least, rounded, uniform

INDEXES, RATES, EARNINGS, CAUTIOUS = range(4)  # rows of a report
NO_RETRIES = -1  # as a random counter


@compiled
def choose(
    rates: Floats,
    values: Floats,
    fields: Fields,
    eligible: Mask,
    user: int,
    random_counter: int,
    report: Floats,
) -> tuple[int, bool]:
    """The eligible arm of smallest index, and whether it leads. It also fills `report`.

    `rates` and `values` are beliefs. The second is empty unless the goal is value.
    """
    table, arm_totals, arms, value_arms, overall, parameters = fields
    given, won, has_values = parameters[0], overall[0].rate, len(values) > 0
    lent = best = bar = 0.0
    for arm in range(len(eligible)):
        report[RATES, arm] = earns = _mean(rates[RATE, arm], rates[EFFECT, arm])
        if has_values:
            earns *= _mean(values[RATE, arm], values[EFFECT, arm])
        report[EARNINGS, arm] = report[CAUTIOUS, arm] = earns
        if arm_totals[arm, PENDING]:
            doubt = _doubt(arms[arm], value_arms[arm], has_values, arm_totals[arm, PENDING])
            report[CAUTIOUS, arm] *= math.exp(-given.caution * doubt)
        lent = max(lent, rates[LENT, arm])
        if eligible[arm]:
            best, bar = max(best, earns), max(bar, report[CAUTIOUS, arm])
    may_retry = random_counter >= 0 and uniform(random_counter + SAMPLE) < given.retry_share
    for arm in range(len(eligible)):
        if not eligible[arm]:
            report[INDEXES, arm] = math.inf
            continue
        rate, pooled, needed = report[RATES, arm], rates[RATE, arm], bar / report[CAUTIOUS, arm]
        # Open decisions count as pulls: the user's own, and the others' as far as they are lent.
        pending, own = arm_totals[arm, PENDING], table[user, arm, PENDING]
        pulls = 1 / (1 / rates[SIZE, arm] + pooled * (1 - pooled) * arms[arm].variance)
        pulls += own + (pending - own) * lent / (pending - own + lent + 1e-9)
        of_effects = rates[EFFECT_VARIANCE, arm]
        of_effects /= 1 + of_effects * pending * given.open_share * rate * (1 - rate)
        spread = 1 / pulls  # of everything, as one over the pulls that it is worth
        if of_effects:
            spread = (spread / (pooled * (1 - pooled)) + of_effects) * won * (1 - won)
        # To be the best, its counts, its effects or its values must be wrong. Each has an ease,
        # which is one over the evidence against it alone. Eases add up, as variances do.
        ease, rise_odds, gain = 1e-300, 0.0, 1 - rate * needed
        if needed > 1 and gain > 0:
            ratio = needed * (1 - rate) / gain  # of the odds
            risen = pooled * ratio / (1 - pooled + pooled * ratio)
            ease += 1 / (given.count_weight * pulls * kl(pooled, risen) + 1e-300)
            if of_effects:
                ease += 2 * of_effects / (given.context_weight * math.log(ratio) ** 2 + 1e-300)
            rise_odds = arms[arm].rise_odds * gain**3  # a high rate leaves little to gain
        if has_values:
            of_value = 1 / (values[SIZE, arm] * values[RATE, arm]) + value_arms[arm].variance
            of_value += values[EFFECT_VARIANCE, arm]
            of_value /= 1 + of_value * pending * rate / given.dispersion
            spread = spread * (1 - rate) + of_value * rate
            divergence = max(math.log(needed) + 1 / needed - 1, 0.0)  # of gamma distributions
            ease += of_value / (given.value_weight * divergence + 1e-300)
            rise_odds += value_arms[arm].rise_odds
        index = -math.log(spread)
        if needed > 1:
            index += 1 / ease
            if of_effects and not has_values:
                index -= given.thrift * math.log(max(gain, 1e-3))
            if may_retry and rise_odds > given.retry_odds and pending * won <= given.open_retries:
                index = -math.inf
        report[INDEXES, arm] = rounded(index)
    arm = pick_least(report[INDEXES], random_counter + FIRST_TIE)
    return arm, report[EARNINGS, arm] == best


@compiled_inline
def _mean(rate: float, effect: float) -> float:
    return expit(math.log(rate / (1 - rate)) + effect) if effect else rate


@compiled
def _doubt(rates: Any, values: Any, has_values: bool, pending: int) -> float:
    """More tries teach nothing while many are open, so the benefit of the doubt then ends."""
    wins = max(rates.wins, 0.0) + rates.prior_wins
    pulls = wins + max(rates.losses, 0.0) + rates.prior_losses
    variance = 1 / wins - 1 / pulls  # of the logarithm of what the arm earns
    if has_values:
        variance += 1 / (max(values.wins, 0.0) + values.prior_wins)
    excess = math.log1p(pending / pulls)
    return min((excess + excess**2 / 4) * math.sqrt(variance), 100.0)
