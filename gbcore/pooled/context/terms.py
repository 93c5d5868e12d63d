"""The terms whose effects add up to an arm's log-odds. In each, a request has one *feature*."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gbcore.compiled import Ints
from gbcore.pooled.context.vocabulary import FIRST_VALUE, MOST_VALUES, RANKS

TEXT, STEPS, PAIR = range(3)  # a number has a step for each range of its rank
STEP_COUNT = 16
STEPS_IN_A_PAIR, LEVELS_IN_A_PAIR = 4, 32
MOST_LEVELS = FIRST_VALUE + max(MOST_VALUES, RANKS)


class Term(NamedTuple):
    kind: int
    place: int
    other: int = 0  # a pair's second place

    def places(self) -> tuple[int, ...]:
        return (self.place, self.other) if self.kind == PAIR else (self.place,)


class Shape(NamedTuple):
    """How many of a term's features there are for its first and its second attribute."""

    first: int
    second: int = 1


class Layout(NamedTuple):
    """A term's feature is `features[0]` at one place's level plus `features[1]` at the other's."""

    kinds: Ints  # [term]
    places: Ints  # [term][2]
    offsets: Ints  # [term]: where its features begin among all
    features: Ints  # [term][2][level]


def shape_of(term: Term, levels: Sequence[int], is_number: Sequence[bool]) -> Shape:
    if term.kind == PAIR:
        return Shape(
            *(
                STEPS_IN_A_PAIR + 1 if is_number[place] else min(levels[place], LEVELS_IN_A_PAIR)
                for place in (term.place, term.other)
            )
        )
    return Shape({TEXT: levels[term.place], STEPS: STEP_COUNT + 1}.get(term.kind, 1))


@lru_cache(maxsize=1024)
def feature_by_level(size: int, is_number: bool) -> Ints:
    levels = np.arange(MOST_LEVELS)
    if is_number:
        return np.minimum((levels * (size - 1) + RANKS - 1) // RANKS, size - 1)
    return np.where(levels < size, levels, min(1, size - 1))


def layout_of(terms: Sequence[Term], shapes: Sequence[Shape], is_number: Sequence[bool]) -> Layout:
    places = np.array([(t.place, t.other if t.kind == PAIR else t.place) for t in terms], np.int64)
    places = places.reshape(-1, 2)
    features = np.zeros((len(terms), 2, MOST_LEVELS), np.int64)
    for at, (term, shape) in enumerate(zip(terms, shapes, strict=True)):
        features[at, 0] = feature_by_level(shape.first, is_number[term.place]) * shape.second
        if term.kind == PAIR:
            features[at, 1] = feature_by_level(shape.second, is_number[term.other])
    offsets = np.cumsum([0] + [first * second for first, second in shapes])
    return Layout(np.array([term.kind for term in terms], np.int64), places, offsets, features)


def feature_origins(old: dict[Term, Shape], new: dict[Term, Shape]) -> Ints:
    """For each new feature, its place among the old ones, or -1."""
    starts = np.cumsum([0] + [first * second for first, second in old.values()]).tolist()
    start_of, origins = dict(zip(old, starts, strict=False)), [np.zeros(0, np.int64)]
    for term, shape in new.items():
        block = np.full(shape, -1)
        if term in old:
            first, second = old[term]
            kept = start_of[term] + np.arange(first * second).reshape(first, second)
            block[:first, :second] = kept[: shape.first, : shape.second]
        origins.append(block.ravel())
    return np.concatenate(origins)
