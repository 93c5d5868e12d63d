"""Bringing what is known of each arm up to today, once its movement has been tracked."""

import numpy as np

from gbcore.compiled import Floats, Records
from gbcore.pooled.arm_table import log_odds_of
from gbcore.pooled.change.tracking import Movement, old_information
from gbcore.pooled.parameters import Parameters


def usual_level(movement: Movement, arms: Records) -> float:
    """The median, with the former usual level as half a window if that rests on anything. Spells
    in which nearly nothing or nearly everything succeeds are left out."""
    totals, levels = movement.totals, np.append(movement.level, 0)
    expected = np.average(totals.odds / (1 + totals.odds), weights=totals.pulls + 1e-30)
    odds = np.append(totals.odds * np.exp(movement.level), expected / (1 - expected))
    is_known = min(arms["wins"].sum(), arms["losses"].sum()) >= 5
    pulls = np.append(totals.pulls, is_known * totals.pulls.sum() / 2)
    each = odds / (1 + odds) ** 2 * (pulls > 0)
    order = np.argsort(levels, kind="stable")
    weights = (pulls * (each >= each.max() / 50))[order].cumsum()
    return float(levels[order[np.searchsorted(weights, weights[-1] / 2)]])


def weights_of(movement: Movement, given: Parameters) -> Floats:
    """By arm and stage: its rewards count as far as the arm is now what it was then.

    When the favourites fell at once, tastes may have changed, and all the past is in doubt.
    """
    paths, falls = movement.paths, movement.falls
    since = falls.sum() - falls.cumsum()
    kept: Floats = np.exp(
        -(((paths - paths[:, -1:]) / given.tolerance) ** 2) - given.contagion * since
    )
    return kept + given.least_weight * (1 - kept)


def move_old_counts(arms: Records, moved: Floats, usual: float, weights: Floats) -> Floats:
    """Nothing is lost until the window has passed the change. Returns the factors of forgetting."""
    kept: Floats = weights / (1 - arms["forgotten"])
    shifts, odds = usual + moved - arms["moved"], np.exp(log_odds_of(arms))
    wins = kept * (1 + odds * np.exp(shifts)) / (1 + odds)  # which keeps their information
    for names, factors in (
        (("old_wins", "win_scale"), wins),
        (("old_losses", "loss_scale"), wins * np.exp(-shifts)),
    ):
        for name in names:
            arms[name] *= factors
    arms["benchmark"] += shifts
    arms["moved"], arms["forgotten"] = moved, 1 - weights
    return kept


def set_doubts(
    arms: Records, movement: Movement, rate: float, leaving: Floats, given: Parameters
) -> None:
    """`leaving` is the share of each stage that is about to leave the window."""
    arms["variance"] = movement.variances.clip(0, 1)
    sizes = (np.log(rate / (1 - rate)) - log_odds_of(arms)).clip(max=15) + given.rise
    sizes = sizes.clip(given.least_rise)
    pulls, won, odds = cells = movement.cells.shifted(movement.paths)
    weights = cells.information() + 1e-9
    weights[:, 0] += old_information(arms)
    arms["centre"] = np.average(movement.paths, 1, weights) - movement.paths[:, -1]
    ratios = won * sizes[:, None] - pulls * np.log1p(odds * np.expm1(sizes)[:, None] / (1 + odds))
    # With many arms, looking after each would cost more than a rise of one could bring.
    hazards = movement.hazards / max(np.count_nonzero(arms["wins"] + arms["losses"]) / 10, 1)

    def rise_odds(shares: Floats) -> Floats:
        """Shiryaev's: the sum over all stages of a jump then, times its likelihood ratio since."""
        since = (ratios * shares)[:, :0:-1].cumsum(axis=1)[:, ::-1].clip(max=50)
        within = ratios[:, 1:] * shares[1:] / 2
        found = (hazards * shares)[:, 1:] * np.exp(since - within.clip(-1, 1))
        total: Floats = found.sum(axis=1) + arms["start_odds"] * np.exp(since[:, 0])
        return total.clip(max=1)

    arms["rise_size"], arms["rise_odds"] = sizes, rise_odds(np.ones(len(leaving)))
    if leaving.any():
        arms["start_odds"] = rise_odds(leaving)
        more = cells.information() @ leaving + 1e-9
        old = (old_information(arms) - more).clip(1e-3)
        before = 1 / old + arms["start_variance"] + movement.steps @ leaving
        arms["start_variance"] = (1 / (1 / before + more) - 1 / (old + more)).clip(0, 1)
