"""What an arm is expected to be like: as good as what was being won when it was new, and better
or worse as the arms that share its attributes were."""

import numpy as np

from gbcore.compiled import Floats, Ints, Records
from gbcore.pooled.context import hierarchy
from gbcore.pooled.outcomes import rates_of
from gbcore.pooled.parameters import Parameters

SETTLED_WINS = 30  # until then, the rate being won is too unsure to measure against


def set_priors(arms: Records, groups: Ints, rate: float, given: Parameters) -> Floats:
    """Returns the logarithm of the Bayes factor, that the arms of each tier's groups are alike."""
    wins, losses = arms["wins"].clip(0), arms["losses"].clip(0)
    is_new = (wins + losses == 0) | (min(wins.sum(), losses.sum()) < SETTLED_WINS)
    arms["benchmark"][is_new] = np.log(rate / (1 - rate))
    rates = rates_of(arms["benchmark"])
    # A normal likelihood with the same mode, and the same deviance at the benchmark.
    ahead, behind = wins * (1 - rates) + 0.5, losses * rates + 0.5
    gaps = np.log(ahead / behind)
    precisions = np.where(np.abs(gaps) > 1e-6, (ahead - behind) / (gaps + 1e-300), ahead) - 0.5
    precisions = precisions.clip(0)
    scales, scores = np.full(len(groups) + 1, 0.3), (precisions * gaps)[None]
    chances = hierarchy.first_guess(np.array([0.3, *[0.5] * (len(groups) - 1), 0]))
    for _ in range(2):
        found = hierarchy.log_likelihoods(precisions[None], scores, groups, scales)
        scales = hierarchy.scales_of(hierarchy.posterior(found, chances))
    expected = hierarchy.solve(precisions[None], scores, groups, scales)
    log_odds = arms["benchmark"] + expected.inherited[0]
    arms["prior_wins"] = given.prior_successes
    arms["prior_losses"] = given.prior_successes * np.exp(-log_odds.clip(-30, 30))
    return hierarchy.evidence(found)[:-1]
