"""The effects of attributes: which terms there are, their effects on each arm, and their scales."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats, Ints, Mask
from gbcore.counts import moved
from gbcore.pooled.arm_table import Tier
from gbcore.pooled.context import hierarchy
from gbcore.pooled.context.linear import Linear
from gbcore.pooled.context.terms import (
    PAIR,
    STEPS,
    TEXT,
    Layout,
    Shape,
    Term,
    feature_origins,
    layout_of,
    shape_of,
)
from gbcore.pooled.context.vocabulary import USER, Attribute, Lookup
from gbcore.pooled.parameters import Parameters

MOST_CELLS, LEAST_FEATURES = 2**18, 64  # the first is features times arms
PAIR_FEATURES = 2_048
NO_EFFECT = np.array([0.5, 0.7, 0.9])  # its chance before any evidence, by kind of term


class Effects(NamedTuple):
    """By feature and arm."""

    means: Floats
    variances: Floats
    old_precisions: Floats  # of the rewards that have left the window
    old_scores: Floats


class Regression:
    def __init__(self, arms: int) -> None:
        self.shapes: dict[Term, Shape] = {}
        self.effects = Effects(*np.zeros((len(Effects._fields), 0, arms)))
        self.tiers: list[Tier] = [("", False)]
        self.scales = np.zeros((0, 2))  # [term][tier, and last the arms' own]
        self.log_likelihoods = np.zeros((0, 2, len(hierarchy.GRID)))  # the same, by scale
        self.pairs_tried = 0
        self.linear = Linear(arms)

    def in_use(self) -> Mask:
        in_use: Mask = self.scales.max(axis=1) > 0
        return in_use

    def has_effects(self) -> bool:
        return bool(self.scales.any()) or self.linear.in_use()

    def has_large_effects(self) -> bool:
        return any(np.abs(it).max(initial=0) > 1 for it in (self.effects.means, self.linear.means))

    def cells(self) -> int:
        return self.effects.means.size + self.linear.covariances.size

    def room(self) -> int:
        """For more features of single attributes."""
        used = sum(shape.first for term, shape in self.shapes.items() if term.kind != PAIR)
        return max(self._most_features() - used, 0)

    def _most_features(self) -> int:
        return max(MOST_CELLS // max(int(self.effects.means.shape[1]), 1), LEAST_FEATURES)

    def layout(self, lookup: Lookup) -> Layout:
        return layout_of(list(self.shapes), list(self.shapes.values()), lookup.is_number.tolist())

    def evidence(self) -> dict[tuple[int, ...], Floats]:
        """For each attribute and pair: the logarithm of the Bayes factor for an effect, by tier."""
        found: dict[tuple[int, ...], Floats] = {}
        own = np.eye(len(self.tiers) + 1)[-1]
        for places, tiers in (
            *zip(
                map(Term.places, self.shapes), hierarchy.evidence(self.log_likelihoods), strict=True
            ),
            *(((place,), own * each) for place, each in self.linear.evidence()),
        ):
            found[places] = np.maximum(found.get(places, 0), tiers)
        return found

    def places_that_matter(self) -> set[int]:
        evidence = self.evidence().items()
        return {at for places, tiers in evidence if tiers.max() > hierarchy.SHOWN for at in places}

    def clear(self, place: int, levels: list[int] | None) -> None:
        """Forgets the effects of some levels of text, or of all of an attribute's."""
        if levels is None:
            self.linear.clear(place)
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

    def forget(self, kept: Floats) -> None:
        """Keeps this share of each arm's old evidence."""
        for table in (*self.effects[2:], self.linear.old_precisions.T, self.linear.old_scores.T):
            table *= kept

    def move_arms(self, origins: Ints) -> None:
        self.effects = Effects(*(moved(table, origins, 1) for table in self.effects))
        self.linear.move_arms(origins)

    def lay_out(
        self,
        attributes: list[Attribute | None],
        varied: list[int],
        tiers: list[Tier],
        given: Parameters,
    ) -> None:
        """Gives the attributes at the `varied` places their terms, and tries some more pairs."""
        levels = [each.levels() if each else 0 for each in attributes]
        is_number = [bool(each and each.is_number) for each in attributes]
        terms = []
        for place in varied:
            if place != USER or len(tiers) > 1:  # what a user likes of one arm is in its counts
                terms.append(Term(STEPS if is_number[place] else TEXT, place))
        matter = self.places_that_matter()
        terms.sort(key=lambda term: term.place not in matter)  # room may run out
        shapes, room, pair_room = {}, self._most_features(), PAIR_FEATURES
        for term in terms + self._pairs(varied, int(given.most_pairs)):
            shape = shape_of(term, levels, is_number)
            size = shape.first * shape.second
            if size <= (min(room, pair_room) if term.kind == PAIR else room):
                shapes[term], room = shape, room - size
                pair_room -= size * (term.kind == PAIR and term in self.shapes)
        self.arrange(shapes, tiers)
        most = min(given.most_numbers, (MOST_CELLS / len(self.linear.means)) ** 0.5)
        self.linear.lay_out(attributes, varied, int(most))

    def _pairs(self, varied: list[int], most: int) -> list[Term]:
        """The most promising of those that it has, and the next ones in turn."""
        held = {
            Term(PAIR, *places): tiers.max()
            for places, tiers in self.evidence().items()
            if len(places) == 2 and set(places) <= set(varied) and tiers.max() > 0
        }
        pairs = sorted(held, key=held.__getitem__, reverse=True)[:most]
        every = list(combinations(varied, 2))
        for turn in range(self.pairs_tried, self.pairs_tried + min(most // 2, len(every))):
            # A prime stride visits every pair, and no attribute's all at once.
            pairs.append(Term(PAIR, *every[turn * 7919 % len(every)]))
        self.pairs_tried += most // 2 * bool(every)
        return list(dict.fromkeys(pairs))

    def arrange(self, shapes: dict[Term, Shape], tiers: list[Tier]) -> None:
        origins = feature_origins(self.shapes, shapes)
        self.effects = Effects(*(moved(table, origins) for table in self.effects))
        old_terms = {term: at for at, term in enumerate(self.shapes)}
        by_term = np.array([old_terms.get(term, -1) for term in shapes], np.int64)
        by_tier = [self.tiers.index(tier) if tier in self.tiers else -1 for tier in tiers]
        self.scales, self.log_likelihoods = (
            moved(moved(table, by_term), np.array([*by_tier, len(self.tiers)]), 1)
            for table in (self.scales, self.log_likelihoods)
        )
        self.shapes, self.tiers = shapes, tiers

    def chances(self) -> Floats:
        """Of each scale: a first guess, worth two terms, and what others of its kind have shown."""
        kinds = np.array([term.kind for term in self.shapes], np.int64)
        chances = guess = hierarchy.first_guess(NO_EFFECT)[kinds, None]
        for _ in range(3):
            shown = hierarchy.posterior(self.log_likelihoods, chances)
            by_kind = np.zeros((len(NO_EFFECT), *shown.shape[1:]))
            np.add.at(by_kind, kinds, shown)
            chances = np.maximum(by_kind[kinds] - shown, 0) + 2 * guess
            chances /= chances.sum(axis=2, keepdims=True)
        return chances
