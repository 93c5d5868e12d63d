"""When a model is fitted again, and in which order its parts are."""

import numpy as np

from gbcore.compiled import Floats, Ints
from gbcore.pooled import values
from gbcore.pooled.arm_priors import set_priors
from gbcore.pooled.change import events, following
from gbcore.pooled.change.segments import forget_changed_segments
from gbcore.pooled.change.tracking import Movement, Tracker
from gbcore.pooled.outcome_model import OutcomeModel
from gbcore.pooled.outcomes import all_converted, rates_of
from gbcore.pooled.rewards import Rewards
from gbcore.pooled.users.spreads import fit_spreads
from gbcore.pooled.window import PULLS, WINS

RECENT_WINS = 200  # the rate being won is that of about so many
MOST_ALARMS = 6  # in a row. One more is allowed for each thirtieth of the window.
CELLS_A_REWARD = 2_048  # of the model, that may be fitted and saved


def refit(model: OutcomeModel, pulls_by_user: Ints, now: int, *, afresh: bool = False) -> None:
    """With `afresh`, how far users differ is learnt again from the start."""
    window, given = model.window, model.parameters
    if model.of_values and not window.start and _choose_unit(model):
        for _ in range(2):
            refit(model, pulls_by_user, now, afresh=True)
    overall, level = model.overall[0], model.overall["level"].item()
    leaving = max(len(window) - int(given.window), 0)
    if len(window) and model.table.in_use and bool(overall["unit"]) == model.of_values:
        _fit(model, Rewards(model), leaving, now)
    else:
        _set_priors(model, np.zeros((2, 0)))
    window.drop_before(window.start + leaving)
    model.gather()
    if afresh or window.end >= overall["spreads_due"]:
        fit_spreads(model.sources, pulls_by_user, afresh or not overall["spreads_due"])
        overall["spreads_due"] = window.end + min(max(window.end // 2, 8), given.window)
    _plan_next(model, is_unsettled=abs(overall["level"] - level) > given.tolerance)
    model.is_saved = False
    model.prepare()


def _fit(model: OutcomeModel, rewards: Rewards, leaving: int, now: int) -> None:
    """Each part is fitted given the others. The first `leaving` rows then join the old evidence."""
    arms, overall, given = model.arms, model.overall[0], model.parameters
    movement, usual = _follow_change(model, rewards, now)
    periods, weights = movement.periods, following.weights_of(movement, given)
    stages = periods.stages[periods.of_rows]
    moved = movement.paths[:, -1:] - movement.paths
    model.regression.forget(following.move_old_counts(arms, moved[:, 0], usual, weights[:, 0]))
    if model.of_values:
        overall["dispersion"] = rewards.dispersion()

    outcomes = rewards.outcomes() * weights[rewards.arms, stages]
    outcomes *= forget_changed_segments(model, rewards, outcomes)
    rewards.fit_slots(outcomes, leaving)
    rewards.fit_effects(outcomes, leaving)
    counts = all_converted(outcomes, rates_of(rewards.log_odds()), rates_of(rewards.pooled))
    _recount(model, rewards, counts, leaving)
    # A reward from before its arm broke stands for many pulls today, but was only one.
    _set_priors(model, counts * np.exp(-rewards.past.clip(0) * (1 - rates_of(rewards.pooled))))

    sizes, gone = (np.bincount(stages[:end], None, len(moved.T)) for end in (None, leaving))
    following.set_doubts(arms, movement, overall["rate"], gone / sizes.clip(1), given)
    if leaving:
        period = int(np.sort(periods.of_rows)[leaving])
        stage = periods.stages[period]
        overall["start_level"] = movement.level[period] - usual
        arms["moved"], arms["forgotten"] = moved[:, stage], 1 - weights[:, stage]


def _follow_change(model: OutcomeModel, rewards: Rewards, now: int) -> tuple[Movement, float]:
    """Makes the pooled log-odds today's, at the usual level. Also returns how far that moved."""
    arms, overall, first_row = model.arms, model.overall[0], model.window.start
    sample = rewards.sample()
    tracker = Tracker(sample, arms, model.overall, first_row, model.parameters)
    movement = tracker.movement(model.speed_evidence)
    usual, paths = following.usual_level(movement, arms), movement.paths
    periods = movement.periods
    rewards.pooled += usual + paths[rewards.arms, -1]
    rewards.past = (movement.level - usual)[periods.of_rows]
    rewards.past += (paths - paths[:, -1:])[rewards.arms, periods.stages[periods.of_rows]]
    overall["level"] = movement.level[-1] - usual
    overall["start_level"] -= usual
    today = rewards.mean_by_arm(rewards.pooled + rewards.effects)
    events.note_changes(arms, movement, today, first_row, now)
    model.incidents = events.incidents(model.incidents, movement, sample, usual, model.table.in_use)
    return movement, usual


def _recount(model: OutcomeModel, rewards: Rewards, counts: Floats, leaving: int) -> None:
    pairs, arms, users, columns = model.pairs, model.arms, rewards.users, rewards.arms
    goes = np.arange(len(columns)) < leaving
    old, recent = rewards.has_pair & goes, rewards.has_pair & ~goes
    pairs.add_old(users[old], columns[old], counts[:, old].T, arms)
    pairs.mark(users[old], columns[old])
    pairs.set_recent(users[recent], columns[recent], counts[:, recent])
    for name, each in zip(("wins", "losses"), counts, strict=True):
        arms[f"old_{name}"] += np.bincount(columns[:leaving], each[:leaving], len(arms))
        arms[name] = arms[f"old_{name}"] + np.bincount(columns[leaving:], each[leaving:], len(arms))
    pairs.keep_scales_in_range(arms)


def _set_priors(model: OutcomeModel, counts: Floats) -> None:
    """The rate being won is that of the latest `counts`, helped by a few old successes."""
    arms, latest = model.arms, np.hstack([np.zeros((2, 1)), counts[:, ::-1]]).cumsum(axis=1)
    last = min(int(np.searchsorted(latest.min(axis=0), RECENT_WINS)), len(latest.T) - 1)
    old = np.array([arms["old_wins"].sum(), arms["old_losses"].sum()]).clip(0)
    wins, losses = latest[:, last].clip(0) + old * min(10 / (old.min() + 1e-9), 1)
    rate = (wins + 1) / (wins + losses + 1 + (1 / values.FIRST_ODDS if model.of_values else 1))
    # Attributes can predict so well that hardly a miss is left for the counts.
    most = 0.5 if model.regression.has_large_effects() else 1 - 1e-12
    model.overall["rate"] = rate = min(max(rate, 1e-12), most)
    model.arm_evidence = set_priors(arms, model.table.groups()[1], rate, model.parameters)
    if model.of_values:
        values.weigh_priors(arms)


def _plan_next(model: OutcomeModel, is_unsettled: bool) -> None:
    """A level that has just jumped is known from few rewards, so it is looked at again soon."""
    overall, given, rewards = model.overall[0], model.parameters, model.window.end
    cells = model.arms.nbytes // 8 + model.regression.cells()
    least = max(cells // CELLS_A_REWARD, 4)
    growth = given.growth * (1 if model.regression.shapes else 2)
    gap = max(min(growth * rewards, max(given.longest_gap, 16 * least)), least)
    gap = max(gap / 8, least) if is_unsettled else gap
    was_early = overall["fitted"] < rewards < overall["planned"]
    earned = (rewards - overall["fitted"]) * 30 / given.window
    overall["alarms"] = (
        min(overall["alarms"] + earned - was_early, MOST_ALARMS) if rewards else MOST_ALARMS
    )
    overall["alarms"] = max(overall["alarms"], 0)
    overall["fitted"] = rewards
    overall["due"] = overall["planned"] = rewards + gap
    overall["earliest"] = rewards + (max(gap / 16, least) if overall["alarms"] >= 1 else gap / 3)
    model.arms["high_surprise"] = model.arms["low_surprise"] = 0


def _choose_unit(model: OutcomeModel) -> bool:
    """Starts again, and says so, if the values have turned out to be far from the first ones."""
    rows, unit = model.window.rows(), model.overall["unit"].item()
    sizes = rows[:, WINS] / rows[:, PULLS].clip(1)
    if not (sizes > 0).any():
        return False
    wanted = np.quantile(sizes[sizes > 0], 0.5, method="higher") / values.FIRST_ODDS
    if unit / 64 < wanted < unit * 64:
        return False
    model.start_from(np.zeros(model.pairs.old.shape))
    model.overall["unit"] = wanted
    _set_priors(model, np.zeros((2, 0)))
    model.prepare()
    return True
