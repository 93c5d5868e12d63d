"""Going on from what release 0.2.0 had learnt. Its pairs' state has the same form as today's."""

from typing import Any

import numpy as np

from gbcore.compiled import Floats, Ints
from gbcore.pooled.arm_table import log_odds_of
from gbcore.pooled.context.regression import Effects
from gbcore.pooled.context.terms import PAIR, STEPS, TEXT, Shape, Term
from gbcore.pooled.context.vocabulary import USER, Attribute, Vocabulary
from gbcore.pooled.model import HISTORY_FITS, Model
from gbcore.pooled.outcome_model import OutcomeModel
from gbcore.pooled.outcomes import rates_of
from gbcore.pooled.users.pair_counts import scales_of
from gbcore.pooled.window import DECISION, HISTORY, PULLS, SERIAL, VALUES, WINS, Window
from gbcore.saved_state import Part, unpacked

# Its intercepts and its waves, which are -1 here, are learnt again from the rewards that it kept.
KINDS = [-1, TEXT, -1, STEPS, PAIR]


def is_former(name: str) -> bool:
    return name in ("fit", "model") or name.startswith(("journal ", "context "))


def upgrade(model: Model, parts: dict[str, Any]) -> None:
    rates, saved = model.rates, parts["model"]["arrays"]
    changes = unpacked(saved["reported_changes"]["last"]).T
    for name, each in zip(("noticed", "rate_before", "rate_after"), changes, strict=True):
        rates.arms[name] = each
    rates.arms["changed_at"] = changes[1] != changes[2]
    _scale(rates, *unpacked(saved["scales"]).T)
    if unpacked(saved["slots"]["updates"]):
        slots = rates.slots
        slots.effects = unpacked(saved["slots"]["log_seen"])
        slots.old_precision = np.linalg.inv(unpacked(saved["slots"]["covariance"])[1:, 1:])
        slots.old_score = slots.old_precision @ slots.effects[1:]
    if "context model" in parts:
        _take_regression(rates, parts)
        _take_rewards(rates, parts)
    for turn in range(HISTORY_FITS if len(rates.window) else 1):
        model.refit(afresh=not turn)


def _scale(rates: OutcomeModel, of_wins: Floats, of_losses: Floats) -> None:
    for names, factors in (
        ("wins old_wins win_scale", of_wins),
        ("losses old_losses loss_scale", of_losses),
    ):
        for name in names.split():
            rates.arms[name] *= factors


def _take_regression(rates: OutcomeModel, parts: dict[str, Any]) -> None:
    table, fit, regression = rates.table, parts["context model"], rates.regression
    table.serials, table.values = (unpacked(fit["arms"][name]) for name in ("serials", "values"))
    table.names, table.next_serial = list(map(tuple, fit["arm_attributes"])), fit["next_serial"]
    columns = np.arange(len(table.serials))
    rates.move_arms(columns[: table.in_use], np.where(columns < table.in_use, columns, -1))
    rates.vocabulary = Vocabulary([it and Attribute(**it) for it in parts["context attributes"]])
    # The numbers below 0 keep the terms apart that are about to be dropped.
    regression.shapes = {
        Term(KINDS[kind] if KINDS[kind] >= 0 else -1 - kind, place, other): Shape(*shape)
        for kind, place, other, *shape in fit["terms"]
    }
    regression.effects = Effects(*(unpacked(fit["effects"][at]) for at in (0, 1, 4, 5)))
    regression.tiers, regression.pairs_tried = list(map(tuple, fit["tiers"])), fit["pairs_tried"]
    regression.scales = unpacked(fit["scales"])
    regression.log_likelihoods = unpacked(fit["log_likelihoods"])
    shapes = regression.shapes.items()
    kept = {term: it for term, it in shapes if term.kind >= 0 and term.places() != (USER,)}
    regression.arrange(kept, regression.tiers)


def _take_rewards(rates: OutcomeModel, parts: dict[str, Any]) -> None:
    """Its latest rewards become a history in the window, as they would have been today."""
    fit, used, former = parts["context model"], rates.table.in_use, Window("context rows")
    former.drop_before(start := fit["window"][1])
    former.restore_parts([Part("deployment", 0, *each) for each in parts.items()])
    serials, pulls, wins, level, log_kept, _, users = former.rows()[:, :7].T
    arms = rates.table.columns(serials)
    levels, logs_kept = (
        np.append(unpacked(parts["model"]["arrays"][name]), unpacked(fit["arms"][name])[used:])
        for name in ("levels", "log_kept")
    )
    rate, rises = (
        rates_of(log_odds_of(rates.arms))[arms],
        np.exp((levels[arms] - level).clip(-20, 20)),
    )
    weights = np.exp((logs_kept[arms] - log_kept).clip(max=0)) / (rate + (1 - rate) / rises)
    weights *= (arms >= 0) & ~np.isnan(users)
    counts = np.column_stack([wins, (pulls - wins) / rises]) * weights[:, None]
    head = np.zeros((len(arms), VALUES))
    head[:, DECISION], head[:, SERIAL] = HISTORY, np.where(weights > 0, serials, -1)
    head[:, PULLS], head[:, WINS] = counts.sum(axis=1), counts[:, 0]
    rates.window.drop_before(start)
    rates.window.add_rows(np.hstack([head, former.rows()[:, 6:]]))
    paired = (weights > 0) & (arms < used)
    _take_out(rates, users[paired].astype(np.int64), arms[paired], counts[paired])

    # The counts that are left must be without the effects too, and the first fit starts near them.
    intercepts = unpacked(fit["effects"][0])[0] + levels - unpacked(fit["arms"]["levels"])
    if rates.regression.has_effects():
        is_known = np.minimum(rates.arms["wins"], rates.arms["losses"]) >= 5
        _scale(
            rates, np.ones(len(levels)), np.exp((log_odds_of(rates.arms) - intercepts) * is_known)
        )
    sizes = np.bincount(arms.clip(0), head[:, PULLS], len(levels)).clip(0)
    rates.arms["wins"] += sizes * rates_of(intercepts)
    rates.arms["losses"] += sizes * rates_of(-intercepts)
    rates.prepare()


def _take_out(rates: OutcomeModel, users: Ints, arms: Ints, counts: Floats) -> None:
    keys, places = np.unique(users * len(rates.arms) + arms, return_inverse=True)
    taken, (users, arms) = np.zeros((len(keys), 2)), np.divmod(keys, len(rates.arms))
    np.add.at(taken, places, counts)
    held = rates.pairs.old[users, arms] * scales_of(rates.arms)[arms]
    rates.add_old(users, arms, -np.minimum(taken, held))
    rates.pairs.mark(users, arms)
