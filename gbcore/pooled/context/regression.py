"""The fitted regression: which terms it has, their effects, and their scales."""

from itertools import combinations

import numpy as np
from scipy.special import logsumexp, softmax

from gbcore.compiled import Floats, Ints, Mask
from gbcore.counts import moved
from gbcore.pooled.context.arm_table import Tier
from gbcore.pooled.context.fitting import Effects
from gbcore.pooled.context.hierarchy import GRID
from gbcore.pooled.context.terms import (
    INTERCEPT,
    KINDS,
    PAIR,
    STEPS,
    TEXT,
    WAVE,
    WAVES,
    Layout,
    Shape,
    Term,
    feature_origins,
    layout_of,
    shape_of,
)
from gbcore.pooled.context.vocabulary import Attribute, Lookup

MOST_CELLS = 2**18  # features times arms
LEAST_FEATURES = 64
MOST_PAIRS, PAIRS_A_FIT = 24, 12
PAIR_FEATURES = 2_048
# Before any evidence: the chance that a term has no effect, and of each scale if it has one.
NO_EFFECT = {INTERCEPT: 0.1, TEXT: 0.5, WAVE: 0.5, STEPS: 0.8, PAIR: 0.9}
SCALE_CHANCES = np.array([0, 1, 1, 1, 1, 1, 0.6, 0.3, 0.15, 0.07, 0.03])
GUESS_WEIGHT = 2.0  # in terms
SHOWN = 5.0  # a Bayes factor's logarithm, from which an effect is reported and its attribute kept


class Regression:
    def __init__(self, arms: int) -> None:
        self.shapes = {Term(INTERCEPT): Shape(1)}
        self.effects = Effects(*np.zeros((len(Effects._fields), 1, arms)))
        self.tiers: list[Tier] = [("", False)]
        self.scales = np.zeros((1, 2))
        self.log_likelihoods = np.zeros((1, 2, len(GRID)))
        self.pairs_tried = 0

    def in_use(self) -> Mask:
        in_use: Mask = self.scales.max(axis=1) > 0
        in_use[0] = True
        return in_use

    def room(self) -> int:
        """For more features of single attributes."""
        used = sum(shape.first for term, shape in self.shapes.items() if term.kind != PAIR)
        return max(self._most_features() - used, 0)

    def _most_features(self) -> int:
        return max(MOST_CELLS // max(int(self.effects.means.shape[1]), 1), LEAST_FEATURES)

    def layout(self, lookup: Lookup) -> Layout:
        return layout_of(list(self.shapes), list(self.shapes.values()), lookup.is_number.tolist())

    def evidence(self) -> Floats:
        """By term and tier: the logarithm of the Bayes factor for some effect."""
        evidence: Floats = logsumexp(self.log_likelihoods, 2, SCALE_CHANCES / SCALE_CHANCES.sum())
        return evidence

    def effects_shown(self) -> Mask:
        """By term and tier, and last for the arms' own parts."""
        return self.evidence() > SHOWN

    def places_that_matter(self) -> set[int]:
        shown = zip(self.shapes, self.effects_shown(), strict=True)
        return {place for term, tiers in shown if tiers.any() for place in term.places()}

    def clear(self, place: int, levels: list[int] | None) -> None:
        """Forgets the effects of some levels of text, or of all of an attribute's."""
        start = 0
        for term, shape in self.shapes.items() if levels != [] else ():
            features = start + np.arange(shape.first * shape.second).reshape(shape)
            start += features.size
            if place in term.places():
                features = features if place == term.place else features.T
                if levels is not None:
                    features = features[[level for level in levels if level < len(features)]]
                for table in self.effects:
                    table[features.ravel()] = 0

    def move_arms(self, origins: Ints) -> None:
        self.effects = Effects(*(moved(table, origins, 1) for table in self.effects))

    def lay_out(
        self, attributes: list[Attribute | None], varied: list[int], tiers: list[Tier]
    ) -> None:
        """Gives the attributes at the `varied` places their terms, and tries some more pairs."""
        levels = [each.levels() if each else 0 for each in attributes]
        is_number = [bool(each and each.is_number) for each in attributes]
        terms = [Term(INTERCEPT)]
        for place in varied:
            if is_number[place]:
                terms += [Term(WAVE, place, number + 1) for number in range(WAVES)]
            terms.append(Term(STEPS if is_number[place] else TEXT, place))
        matter = self.places_that_matter()
        terms[1:] = sorted(terms[1:], key=lambda term: term.place not in matter)  # room may run out
        shapes, room, pair_room = {}, self._most_features(), PAIR_FEATURES
        for term in terms + self._pairs(varied):
            shape = shape_of(term, levels, is_number)
            size = shape.first * shape.second
            if size <= (min(room, pair_room) if term.kind == PAIR else room):
                shapes[term], room = shape, room - size
                pair_room -= size * (term.kind == PAIR and term in self.shapes)
        self._arrange(shapes, tiers)

    def _pairs(self, varied: list[int]) -> list[Term]:
        """The most promising of those that it has, and the next ones in turn."""
        held = {
            term: odds
            for term, odds in zip(self.shapes, self.evidence().max(axis=1).tolist(), strict=True)
            if term.kind == PAIR and term.place in varied and term.other in varied and odds > 0
        }
        pairs = sorted(held, key=held.__getitem__, reverse=True)[:MOST_PAIRS]
        every = list(combinations(varied, 2))
        for turn in range(self.pairs_tried, self.pairs_tried + min(PAIRS_A_FIT, len(every))):
            # A prime stride visits every pair, and no attribute's all at once.
            pairs.append(Term(PAIR, *every[turn * 7919 % len(every)]))
        self.pairs_tried += PAIRS_A_FIT
        return list(dict.fromkeys(pairs))

    def _arrange(self, shapes: dict[Term, Shape], tiers: list[Tier]) -> None:
        origins = feature_origins(self.shapes, shapes)
        self.effects = Effects(*(moved(table, origins) for table in self.effects))
        old_terms = {term: at for at, term in enumerate(self.shapes)}
        by_term = np.array([old_terms.get(term, -1) for term in shapes])
        by_tier = [self.tiers.index(tier) if tier in self.tiers else -1 for tier in tiers]
        self.scales, self.log_likelihoods = (
            moved(moved(table, by_term), np.array([*by_tier, len(self.tiers)]), 1)
            for table in (self.scales, self.log_likelihoods)
        )
        self.shapes, self.tiers = shapes, tiers

    def chances(self) -> Floats:
        """Of each scale: a first guess, and what the other terms of the same kind have shown."""
        kinds = np.array([term.kind for term in self.shapes])
        guesses = np.outer(
            1 - np.array(list(NO_EFFECT.values())), SCALE_CHANCES / SCALE_CHANCES.sum()
        )
        guesses[:, 0] = list(NO_EFFECT.values())
        chances = guess = np.broadcast_to(guesses[kinds, None], self.log_likelihoods.shape)
        for _ in range(3):
            shown = softmax(self.log_likelihoods + np.log(chances), axis=2)
            by_kind = np.zeros((KINDS, *shown.shape[1:]))
            np.add.at(by_kind, kinds, shown)
            chances = np.maximum(by_kind[kinds] - shown, 0) + GUESS_WEIGHT * guess
            chances /= chances.sum(axis=2, keepdims=True)
        return chances
