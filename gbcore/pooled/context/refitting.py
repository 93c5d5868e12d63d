"""One fit: from the window's rows to new terms, effects and scales."""

from collections import defaultdict

import numpy as np
from scipy.special import logit

from gbcore.compiled import Floats, Ints
from gbcore.pooled.borrowing import PRIOR
from gbcore.pooled.changes.jumps import LEAST_SIZE
from gbcore.pooled.context.arm_table import ArmTable
from gbcore.pooled.context.fitting import Fit, Priors, Sample
from gbcore.pooled.context.regression import Regression
from gbcore.pooled.context.taste_changes import KEPT, changed_tastes
from gbcore.pooled.context.vocabulary import Vocabulary, levels_of
from gbcore.pooled.context.window import ARM, LEVEL, LOG_KEPT, PULLS, VALUES, WINS, Window
from gbcore.pooled.current_counts import CurrentCounts

KEPT_ROWS = 30_000
ROWS_AT_A_TIME = 500  # so many in a row count as simultaneous, when arms' moves are compared
YOUNG = 10_000  # rows. Later fits start so close to the answer that they need a sweep less.


def refit(
    regression: Regression,
    window: Window,
    vocabulary: Vocabulary,
    arms: ArmTable,
    current: CurrentCounts,
    in_order: bool,
) -> None:
    """Change is looked for only if the rows are `in_order` of time."""
    _follow_arms(regression, arms, current)
    window.make_room(0, VALUES + len(vocabulary.attributes))
    rows = window.rows()
    values = rows[:, VALUES : VALUES + len(vocabulary.attributes)]
    weights = np.ceil(np.maximum(rows[:, PULLS], 1e-9))
    varied = _survey(regression, vocabulary, values, weights, window.start)
    tiers, groups = arms.groups()
    regression.lay_out(vocabulary.attributes, varied, tiers)

    lookup, effects = vocabulary.lookup(), regression.effects
    columns = arms.columns(rows[:, ARM])
    offsets = (rows[:, LEVEL] - arms.levels[columns]) * (columns >= 0)
    kept = np.exp(arms.log_kept[columns] - rows[:, LOG_KEPT]) * (columns >= 0)
    kept *= _kept_after(offsets, np.arange(len(rows)) // ROWS_AT_A_TIME)
    kept[_cancelled(rows)] = 0
    sample = Sample(
        levels=levels_of(lookup, np.ascontiguousarray(values)),
        arms=columns.clip(min=0),
        pulls=rows[:, PULLS] * kept,
        wins=rows[:, WINS] * kept,
        offsets=offsets,
    )
    rate = min(current.rate, 0.5)
    priors = Priors(
        groups=groups,
        scales=regression.scales,
        log_likelihoods=regression.log_likelihoods,
        chances=regression.chances(),
        plain=arms.plain + np.array([PRIOR / rate, PRIOR]),
        usual=float(logit(rate)),
    )
    pulls, wins = priors.plain.T
    unfitted = (effects.precisions[0] == 0) | (np.bincount(sample.arms, None, len(wins)) == 0)
    unfitted &= effects.old_precisions[0] == 0
    effects.means[0, unfitted] = (logit(wins / pulls) + effects.inherited[0])[unfitted]
    fit = Fit(regression.layout(lookup), sample, effects, priors)
    fit.improve(sweeps=3 if window.end < YOUNG else 2)

    if in_order and (changes := changed_tastes(fit)):
        for outdated in changes:
            rows[outdated, PULLS : WINS + 1] *= KEPT
            sample.pulls[outdated] *= KEPT
            sample.wins[outdated] *= KEPT
        window.rewrite()
        fit = Fit(fit.layout, sample, effects, priors)
        fit.improve(sweeps=3)
    if (leaving := len(window) - KEPT_ROWS) > 0:
        fit.summarise(leaving)
        vocabulary.count(sample.levels[:, :leaving], weights[:leaving])
        window.drop_before(window.start + leaving)


def _kept_after(shifts: Floats, times: Ints) -> Floats:
    """The share of an arm's evidence that still counts, once its log-odds have moved so far.

    Only the visitors who got the arm showed the move. For the others it is a guess, and a wrong
    one would keep the arm from them for ever. The part of the move that all arms made in the same
    time is harmless, as it leaves their order. Less than a jump is noise.
    """
    lowest, highest = np.full(len(times), np.inf), np.full(len(times), -np.inf)
    np.minimum.at(lowest, times, shifts)
    np.maximum.at(highest, times, shifts)
    shared = np.clip(0, lowest[times], highest[times])
    kept: Floats = np.exp(LEAST_SIZE**2 - (shifts - shared) ** 2).clip(KEPT, 1)
    return kept


def _cancelled(rows: Floats) -> list[int]:
    """The rows that take a miss back, and for each the latest such miss, if it is still there."""
    found: list[int] = np.flatnonzero(rows[:, PULLS] < 0).tolist()
    if found:
        misses: dict[bytes, list[int]] = defaultdict(list)
        for at in np.flatnonzero((rows[:, WINS] == 0) & (rows[:, PULLS] <= 1)).tolist():
            alike = misses[rows[at, ARM].tobytes() + rows[at, VALUES:].tobytes()]
            if rows[at, PULLS] > 0:
                alike.append(at)
            elif alike:
                found.append(alike.pop())
    return found


def _follow_arms(regression: Regression, arms: ArmTable, current: CurrentCounts) -> None:
    """Does to the old evidence what was done to the pooled counts since the last fit."""
    model, effects, used = current.model, regression.effects, slice(arms.in_use)
    shifts, kept = model.levels - arms.levels[used], np.exp(model.log_kept - arms.log_kept[used])
    effects.means[0, used] += shifts
    effects.old_scores[0, used] += effects.old_precisions[0, used] * shifts
    still_counts = kept * _kept_after(shifts, np.zeros(len(shifts), np.int64))
    effects.old_scores[:, used] *= still_counts
    effects.old_precisions[:, used] *= still_counts
    pulls, wins = arms.plain[used].T
    raised = wins * np.exp(shifts.clip(-20, 20))
    wins[:] = pulls * raised / np.maximum(raised + pulls - wins, 1e-300)
    arms.plain[used] *= kept[:, None]
    arms.levels[used], arms.log_kept[used] = model.levels, model.log_kept
    untried = (model.pulls == 0) & (current.totals == model.totals).all(axis=1)
    arms.start_from(current, np.flatnonzero(untried))


def _survey(
    regression: Regression, vocabulary: Vocabulary, values: Floats, weights: Floats, start: int
) -> list[int]:
    """Brings the vocabulary up to date. Returns the places of the attributes that vary."""
    room = regression.room()
    for place, attribute in enumerate(vocabulary.attributes):
        values[: max(attribute.since - start, 0) if attribute else None, place] = np.nan
        if attribute:
            known = len(attribute.digests)
            regression.clear(place, attribute.survey(values[:, place], weights, room))
            room -= len(attribute.digests) - known
    vocabulary.drop_useless(regression.places_that_matter())
    return [
        place
        for place, attribute in enumerate(vocabulary.attributes)
        if attribute and attribute.varies(len(values))
    ]
