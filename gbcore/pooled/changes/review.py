"""Comparing a block of rewards with what was predicted, and bringing the counts up to date."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from gbcore.compiled import Floats, Ints
from gbcore.pooled.changes import user_changes
from gbcore.pooled.changes.change import Arms, Verdict
from gbcore.pooled.changes.laplace import Outcomes
from gbcore.pooled.current_counts import CurrentCounts
from gbcore.pooled.journal import CERTAIN, Reward
from gbcore.pooled.model import Model
from gbcore.pooled.slots import GROUPS, miss_weights

PROBE_AFTER = 30_000  # pulls; a younger deployment explores enough by itself
USUAL_ARMS = 10
PROBES_A_BLOCK, PROBE_SHARE = 50, 0.025  # an arm has at most the larger, so a wave is not spent
NEGLECTED_BLOCKS = 10  # an arm is probed only for what so many blocks will not show anyway
KEPT_BY_A_USER = 1.0  # information in each of a user's pairs, once its taste has changed
ONLY_USER = 0.9  # with this share of an arm's pulls, a user's change is the arm's own
UNSURE_SHARE = 0.5  # of the decisions that may or may not have had their time, as a deviation
SHARP_ENOUGH = 0.05  # a block's blur, if single users are to be judged by it
WIDEST_SCALE = 1e100

# For users in ascending order and their arms: the pooled means and pulls, given the arms' totals.
Predict = Callable[[Floats, Ints, Ints], tuple[Floats, Floats]]


class Block(NamedTuple):
    """The journal by pair."""

    users: Ints
    arms: Ints
    rates: Floats  # as predicted before the block, in the first slot
    sizes: Floats  # how many pulls each prediction was worth
    wins: Floats  # [pair][group of slots]
    misses: Floats  # the same; below 0 where late clicks took back earlier misses
    cancelled: int
    strays: Floats  # [arm]: late clicks that came before any miss of the block, so are not its own


def review(
    current: CurrentCounts, predict: Predict, settled: Ints, now: int, unsure: int
) -> list[tuple[int, int]]:
    """Ends the journal and begins the next. Returns the pairs that it rewrote."""
    model = current.model
    block = _block(current, predict)
    seen, rows = np.unique(block.arms, return_inverse=True)
    rate, (wins, losses) = model.rate(), model.counts()
    first = seen[model.pulls[seen] == 0] if model.pulls.any() else None
    variances = 1 / wins + 1 / losses
    # Misses that are counted too soon or too late, or cancelled, blur this block and the next.
    unsure += block.cancelled
    blur = (UNSURE_SHARE * max(unsure, float(model.unsure)) / max(current.journal.pulls, 1)) ** 2
    model.unsure = np.array(float(unsure))
    current.end_journal()
    tried = model.pulls > 0

    rates, won, lost = block.rates, block.wins.sum(axis=1), block.misses[:, 0]
    if block.misses.shape[1] > 1:
        rates, lost = _learn_slots(model, block, seen, rows, wins)
    rewritten = []
    if first is not None and tried.any():  # the first block had no prediction to be compared with
        blurs = blur + (block.strays[seen] / np.maximum(_sums(rows, won), 1)).clip(max=1) ** 2
        outcomes, pulls = _by_arm(block, rows, rates, won, lost, blurs)
        model.new_arms.update(first, seen, _sums(rows, won), pulls * rate)
        arms = Arms(logit(rate) - np.log(wins / losses), variances, tried)
        information = max(pulls.sum() * rate * (1 - rate), 1e-3)
        verdict = model.change.update(arms, seen, outcomes, information)
        _apply(model, verdict, now)
        rates = expit(logit(rates) + verdict.shifts[block.arms])
        if blur < SHARP_ENOUGH:
            is_sharp = blurs[rows] < SHARP_ENOUGH
            rewritten = _follow_users(
                current, block, rates, won * is_sharp, lost * is_sharp, verdict
            )
        _plan_probes(model, settled, seen, pulls)
    model.expect(~tried)
    rewritten += _rescale(current)
    current.begin_journal()
    return rewritten


def _sums(groups: Ints, values: Floats | Ints, least_groups: int = 0) -> Floats:
    return np.bincount(groups, values, least_groups).astype(np.float64, copy=False)


def _block(current: CurrentCounts, predict: Predict) -> Block:
    users, arms, groups, pulls, wins, predicted = np.array(current.journal.rewards, np.int64).T
    keys, rows = np.unique(users * len(current.totals) + arms, return_inverse=True)
    users, arms = np.divmod(keys, len(current.totals))
    width = GROUPS if groups.any() else 1
    won, missed = (
        _sums(rows * width + groups, column, len(keys) * width).reshape(-1, width)
        for column in (wins, pulls - wins)
    )
    lost = (missed * current.miss_weights[arms, :width]).sum(axis=1)
    added = np.column_stack([won.sum(axis=1), lost]) / current.model.scales[arms]
    with_block = current.pairs[users, arms]
    current.pairs[users, arms] = with_block - added
    rates, sizes = predict(current.model.totals, users, arms)
    current.pairs[users, arms] = with_block
    cancelled, strays = int(np.count_nonzero(pulls < 0)), np.zeros(len(current.totals))
    if (pulls == 0).any():
        strays = _strays(current.journal.rewards, len(strays))
    if predicted.any():  # an arm that is shown to other visitors than before has not changed
        pulls = pulls.clip(min=0)
        known = _sums(rows, pulls * (predicted > 0))
        rates = np.where(known, _sums(rows, pulls * predicted) / CERTAIN / known.clip(1), rates)
    return Block(users, arms, rates.clip(1e-9, 1 - 1e-9), sizes, won, missed, cancelled, strays)


def _strays(rewards: list[Reward], arms: int) -> Floats:
    misses, lowest = [0] * arms, np.zeros(arms)
    for _, arm, _, pulls, wins, _ in rewards:
        misses[arm] += pulls - wins
        lowest[arm] = min(lowest[arm], misses[arm])
    return -lowest


def _learn_slots(
    model: Model, block: Block, seen: Ints, rows: Ints, known: Floats
) -> tuple[Floats, Floats]:
    """Returns each pair's corrected prediction, and how many of its misses were seen."""
    expected, wins = np.zeros((2, len(seen), GROUPS))
    np.add.at(expected, rows, (block.wins + block.misses) * block.rates[:, None])
    np.add.at(wins, rows, block.wins)
    variances = 1 / known[seen] + model.change.variances[seen]
    wins[expected <= 0] = 0  # late clicks alone say nothing of a slot
    before, after = model.slots.update(seen, np.maximum(expected, 0), wins, known[seen], variances)
    model.correct_exposure(after)
    rates = (block.rates * np.exp(before[block.arms])).clip(1e-9, 0.5 + block.rates / 2)
    weights = miss_weights(np.exp(model.slots.log_seen), rates[:, None])
    return rates, (block.misses * weights).sum(axis=1)


def _by_arm(
    block: Block, rows: Ints, rates: Floats, won: Floats, lost: Floats, blur: Floats
) -> tuple[Outcomes, Floats]:
    """The outcomes count less where the predictions for single users were unsure."""
    wins = _sums(rows, won)
    pulls = wins + np.maximum(_sums(rows, lost), 0)
    weights = np.maximum(won + lost, 1e-9)
    total = _sums(rows, weights)
    trust = total / _sums(rows, weights * (1 + weights / block.sizes))
    trust /= 1 + blur * trust * np.maximum(_sums(rows, weights * rates), wins)
    predicted = logit(_sums(rows, weights * rates) / total)
    return Outcomes(predicted, trust * pulls, trust * wins), pulls


def _apply(model: Model, verdict: Verdict, now: int) -> None:
    model.shift(verdict.shifts)
    wins, losses = model.counts()
    model.reported_changes.update(
        verdict.shifts, verdict.jumped, model.pulls > 0, wins, losses, now
    )
    model.forget(np.minimum(verdict.information * (1 / wins + 1 / losses), 1))


def _follow_users(
    current: CurrentCounts, block: Block, rates: Floats, won: Floats, lost: Floats, verdict: Verdict
) -> list[tuple[int, int]]:
    """A user whose taste changed keeps little but the rewards that showed it."""
    model = current.model
    if (jumped := np.isfinite(verdict.information)).any():
        model.user_changes.keep_arms(np.where(jumped, -1, np.arange(len(jumped))))
    scales, pulls = model.scales[block.arms], np.maximum(won + lost, 0)
    own = (current.pairs[block.users, block.arms] * scales).sum(axis=1)
    known = ((own - pulls) * rates >= user_changes.WELL_KNOWN) & ~jumped[block.arms]
    known &= own < ONLY_USER * (model.totals[block.arms] * scales).sum(axis=1)
    trust = block.sizes / (block.sizes + pulls)  # a large block outweighs its prediction
    columns = (block.users, block.arms, rates, won, lost, trust)
    changed = model.user_changes.update(*(column[known] for column in columns))
    rewritten = []
    for user in np.unique(changed[:, user_changes.USER]).astype(np.int64).tolist():
        counts = np.maximum(current.pairs[user] * model.scales, 0)
        information = counts.sum(axis=1) * model.rate() * (1 - model.rate())
        counts *= KEPT_BY_A_USER / np.maximum(information, KEPT_BY_A_USER)[:, None]
        for row in changed[changed[:, user_changes.USER] == user]:
            counts[int(row[user_changes.ARM])] += np.maximum(row[user_changes.WINS :], 0)
        arms = np.flatnonzero(current.pairs[user].any(axis=1))
        current.replace(np.full(len(arms), user), arms, (counts / model.scales)[arms])
        rewritten += [(user, arm) for arm in arms.tolist()]
    return rewritten


def _plan_probes(model: Model, settled: Ints, seen: Ints, pulls: Floats) -> None:
    wins, losses = model.counts()
    log_odds = np.log(wins / losses)
    reluctance = 1 + (PROBE_AFTER / max(float(model.all_pulls), 1)) ** 4
    # A high rate leaves a rise little to gain, and many arms make probing dear.
    reluctance *= np.sqrt(np.count_nonzero(model.pulls) / USUAL_ARMS / (1 - model.rate()))
    probes = model.change.probes(log_odds, logit(model.rate()) - log_odds, reluctance)
    probes[seen] -= pulls * (model.probe_until[seen] == 0) * NEGLECTED_BLOCKS
    probes = np.minimum(probes, max(PROBES_A_BLOCK, PROBE_SHARE * pulls.sum()))
    model.probe_until = np.where(probes > 0, settled + probes, 0)


def _rescale(current: CurrentCounts) -> list[tuple[int, int]]:
    """Moves a scale into the arm's pairs before it leaves the range of floats."""
    model, rewritten = current.model, []
    for arm in np.flatnonzero(model.scales.min(axis=1) < 1 / WIDEST_SCALE).tolist():
        users = np.flatnonzero(current.pairs[:, arm].any(axis=1))
        current.pairs[users, arm] *= model.scales[arm]
        model.totals[arm] *= model.scales[arm]
        model.scales[arm] = 1
        rewritten += [(user, arm) for user in users.tolist()]
    return rewritten
