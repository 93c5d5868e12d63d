"""The model as parts and as the state of pairs.

A reward writes only its row of the window. All else is written after a fit, and fits are the
rarer the larger the model is.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gbcore.compiled import Floats, Ints
from gbcore.pooled.arm_table import ARM
from gbcore.pooled.context.linear import ARRAYS
from gbcore.pooled.context.regression import Effects
from gbcore.pooled.context.terms import Shape, Term
from gbcore.pooled.context.vocabulary import USER, Attribute, Vocabulary
from gbcore.pooled.model import Model, wins_and_losses
from gbcore.pooled.outcome_model import OVERALL, OutcomeModel
from gbcore.pooled.storage import upgrading
from gbcore.pooled.window import SERIAL, VALUES, Window
from gbcore.saved_state import Pairs, Part, damaged, packed, unpacked

ARM_TABLE = "arm table"


class Storage:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._is_stored = self._is_started = False
        self._former: dict[str, Any] = {}  # the parts of release 0.2.0, until they are replaced

    def changed_parts(self) -> Iterator[Part]:
        self._is_stored, table = True, self.model.table
        while self._former:
            yield Part("deployment", 0, self._former.popitem()[0], None)
        if not table.is_saved:
            table.is_saved = True
            arrays = {name: packed(getattr(table, name)) for name in ("serials", "values")}
            yield Part("deployment", 0, ARM_TABLE, vars(table) | arrays)
        for part in self.model.parts():
            if not part.is_saved or part.vocabulary.changed:
                part.vocabulary.changed = False
                attributes = [each and vars(each) for each in part.vocabulary.attributes]
                yield Part("deployment", 0, f"{part.name} attributes", attributes)
            if not part.is_saved:
                part.is_saved = True
                yield Part("deployment", 0, f"{part.name} fit", _saved_fit(part))
            yield from part.window.changed_parts()

    def restore_parts(self, parts: list[Part]) -> None:
        model = self.model
        values = {part.name: part.value for part in parts if part.scope == "deployment"}
        if not self._is_stored and "rate fit" not in values:
            self._former |= {name: it for name, it in values.items() if upgrading.is_former(name)}
            return
        if not self._is_stored:  # whatever was worked out here gives way
            self._is_stored, self._former = True, {}
            model.rates, model.values = model.new_part("rate", model.rates.pairs.old), None
        if table := values.get(ARM_TABLE):
            arrays = {name: unpacked(table[name]) for name in ("serials", "values")}
            vars(model.table).update(table | arrays, names=list(map(tuple, table["names"])))
        if "value fit" in values and not model.values:
            model.values = model.new_part("value")
        for part in model.parts():
            _restore(part, values, parts)

    def start(self) -> bool:
        """Comes after everything is restored. Returns whether it had to start from the counts."""
        if self._is_stored or self._is_started:
            return False
        self._is_started = True
        self.model.start_from(self.model.rates.pairs.old)
        if "model" in self._former:
            upgrading.upgrade(self.model, self._former)
        return True

    def changed_pairs(self) -> set[tuple[int, int]]:
        changed: set[tuple[int, int]] = set()
        for part in self.model.parts():
            changed, part.pairs.changed = changed | part.pairs.changed, set()
        return changed

    def pair_state(self, users: Ints, arms: Ints) -> Floats:
        """The old wins and losses of each part, or NaN where the plain counts say it all."""
        state = np.hstack([part.pairs.old[users, arms] for part in self.model.parts()])
        plain = wins_and_losses(self.model.counts.table[users, arms])
        state[(state[:, :2] == plain).all(axis=1) & ~state[:, 2:].any(axis=1)] = np.nan
        return state

    def restore_pairs(self, pairs: Pairs) -> None:
        """Comes after their counts."""
        state = np.zeros((len(pairs.users), 4))
        state[:, :2] = wins_and_losses(self.model.counts.table[pairs.users, pairs.arms])
        known = ~np.isnan(pairs.state).any(axis=1)
        state[known, : pairs.state.shape[1]] = pairs.state[known]
        for at, part in enumerate(self.model.parts()):
            part.pairs.old[pairs.users, pairs.arms] = state[:, 2 * at : 2 * at + 2]


def _arrays(part: OutcomeModel) -> Iterator[tuple[str, Any, str]]:
    """Those that are saved as they are: a key, their holder, and their name in it."""
    for prefix, holder, names in (
        ("", part, ("speed_evidence", "arm_evidence")),
        ("slot ", part.slots, ("effects", "old_precision", "old_score")),
        ("term ", part.regression, ("scales", "log_likelihoods")),
        ("linear ", part.regression.linear, ("inputs", *ARRAYS)),
    ):
        yield from ((prefix + name, holder, name) for name in names)


def _saved_fit(part: OutcomeModel) -> dict[str, Any]:
    window, regression = part.window, part.regression
    return {key: packed(getattr(holder, name)) for key, holder, name in _arrays(part)} | {
        "window": [window.generation, window.start, window.end],
        "overall": {name: part.overall[name].item() for name in OVERALL.names or ()},
        "arms": {name: packed(part.arms[name]) for name in ARM.names or ()},
        "recent": packed(part.pairs.listed()),
        "incidents": part.incidents,
        "terms": [[*term, *shape] for term, shape in regression.shapes.items()],
        "effects": [packed(table) for table in regression.effects],
        "tiers": regression.tiers,
        "pairs_tried": regression.pairs_tried,
    }


def _restore(part: OutcomeModel, values: dict[str, Any], parts: list[Part]) -> None:
    learnt = part.window.end
    if attributes := values.get(f"{part.name} attributes"):
        part.vocabulary = Vocabulary([each and Attribute(**each) for each in attributes])
    if fit := values.get(f"{part.name} fit"):
        generation, start, learnt = fit["window"]
        if generation != part.window.generation:
            part.window = Window(part.window.name, generation)
        part.window.drop_before(start)
        _restore_fit(part, fit)
    part.window.restore_parts(parts)
    rows = part.window.rows()[learnt - part.window.start :]
    arms, users = part.table.columns(rows[:, SERIAL]), rows[:, VALUES + USER]
    if not (
        (arms >= 0) & (arms < part.table.in_use) & (users >= 0) & (users < len(part.pairs.old))
    ).all():
        raise damaged()
    for at, (row, user, arm) in enumerate(zip(rows, users.tolist(), arms.tolist(), strict=True)):
        part.step(row, int(user), arm, learnt + at + 1)


def _restore_fit(part: OutcomeModel, fit: dict[str, Any]) -> None:
    regression, columns = part.regression, len(part.table.serials)
    for key, holder, name in _arrays(part):
        setattr(holder, name, unpacked(fit[key]))
    part.arms, part.incidents = np.zeros(columns, ARM), fit["incidents"]
    for name, value in fit["arms"].items():
        part.arms[name] = unpacked(value)
    for name, value in fit["overall"].items():
        part.overall[name] = value
    users, arms, *counts = unpacked(fit["recent"]).T
    part.pairs.set_recent(users.astype(np.int64), arms.astype(np.int64), np.array(counts))
    regression.shapes = {Term(*row[:3]): Shape(*row[3:]) for row in fit["terms"]}
    regression.effects = Effects(*map(unpacked, fit["effects"]))
    regression.tiers, regression.pairs_tried = list(map(tuple, fit["tiers"])), fit["pairs_tried"]
    # Compiled code does not check its bounds.
    features, inputs = (
        sum(map(np.prod, regression.shapes.values())),
        len(regression.linear.inputs) + 1,
    )
    if not (
        part.pairs.old.shape[1] == part.table.in_use <= columns
        and all(table.shape == (features, columns) for table in regression.effects)
        and all(max(term.places()) < len(part.vocabulary.attributes) for term in regression.shapes)
        and regression.linear.means.shape == (columns, inputs)
        and regression.linear.covariances.shape == (columns, inputs, inputs)
    ):
        raise damaged()
    part.pairs.changed, part.is_saved = set(), True
    part.prepare()
