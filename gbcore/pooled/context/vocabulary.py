"""Which attributes and values are told apart, and how a value becomes a small whole *level*."""

from dataclasses import dataclass, field
from typing import NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from gbcore.attributes import Attributes, Value, is_number
from gbcore.compiled import Floats, Ints, Mask, compiled

Levels = NDArray[np.int16]

PLACES = 96  # attributes at a time. Requests may differ in which ones they have.
SPARE_PLACES = 16
USER = 0  # the place of the user, who is learnt from like any attribute
ABSENT, OTHER, FIRST_VALUE = range(3)  # the levels of text
MOST_VALUES = 256
FEW_VALUES = 16  # up to here a value has a level from its first reward on
RANKS = 256  # a number's level is its rank among the others, from 1 to RANKS
KNOTS = 65
BEYOND_SHARE = 0.3  # of a number's values outside its knots, at which it is learnt anew
NAMED_AFTER = 20  # rewards. The text of a rarer value is never kept, since it may name a person.
OUSTED_BY = 4  # a value gives up its level to one that is so many times as frequent
HALF_LIFE = 1_000_000  # rewards, of that frequency


def number_for(value: Value) -> float:
    """Text is kept only as a digest."""
    if isinstance(value, bool):
        value = "true" if value else "false"
    return float(crc32(value.encode()) if isinstance(value, str) else value)


@dataclass
class Attribute:
    name: str
    is_number: bool
    since: int  # the window's earlier rows had another attribute in this place
    digests: list[float] = field(default_factory=list)  # these three are of text, by level
    labels: list[Value | None] = field(default_factory=list)
    counts: list[float] = field(default_factory=list)  # of rewards that have left the window
    knots: list[float] = field(default_factory=list)  # quantiles of a number
    settled: bool = False  # rewards have left the window, so the knots should stay
    # Of the window at the last fit: its rows with a value, those whose value has no level, the
    # distinct values, and those that are frequent enough for a label but have none.
    present: int = 0
    untold: int = 0
    distinct: int = 0
    unnamed: list[float] = field(default_factory=list)

    def levels(self) -> int:
        return RANKS + 1 if self.is_number else FIRST_VALUE + len(self.digests)

    def varies(self, rows: int) -> bool:
        values = len(set(self.knots or self.digests))
        return values > 1 or (values == 1 and self.present < rows and bool(self.name))

    def survey(self, values: Floats, weights: Floats, room: int) -> list[int] | None:
        """Takes in the window. Returns the levels that now mean other values, or None for all."""
        known = ~np.isnan(values)
        values, weights, self.present = values[known], weights[known], int(known.sum())
        if self.is_number:
            return self._place_knots(values, weights)
        digests, rows = np.unique(values, return_counts=True)
        counts = rows
        if weights.max(initial=1) > 1:
            counts = np.bincount(np.searchsorted(digests, values), weights).astype(np.int64)
        order = np.argsort(-counts, kind="stable")[: 2 * MOST_VALUES]
        recent = dict(zip(digests[order].tolist(), counts[order].tolist(), strict=True))
        replaced = self._admit(recent, room)
        self.distinct, self.untold = len(digests), int(rows[~np.isin(digests, self.digests)].sum())
        self.unnamed = [
            digest
            for digest, label in zip(self.digests, self.labels, strict=True)
            if label is None and self.name and recent.get(digest, 0) >= NAMED_AFTER
        ]
        return replaced

    def _place_knots(self, values: Floats, weights: Floats) -> list[int] | None:
        if not len(values):
            return []
        if self.settled:
            beyond = np.count_nonzero((values < self.knots[0]) | (values > self.knots[-1]))
            if beyond < max(BEYOND_SHARE * len(values), KNOTS):
                return []
        order = np.argsort(values)
        ranks = weights[order].cumsum()
        places = np.searchsorted(ranks, np.linspace(0, ranks[-1], KNOTS)).clip(max=len(order) - 1)
        self.knots = values[order[places]].tolist()
        was_settled, self.settled = self.settled, False
        return None if was_settled else []

    def _admit(self, recent: dict[float, int], room: int) -> list[int]:
        known, replaced = set(self.digests), []
        held = np.add(self.counts, [recent.get(digest, 0) for digest in self.digests])
        most = min(len(self.digests) + room, MOST_VALUES)
        for digest, count in recent.items():
            if digest in known:
                continue
            if count < 2 and len(self.digests) >= FEW_VALUES:
                break
            if len(self.digests) < most:
                self.digests.append(digest)
                self.labels.append(None)
                self.counts.append(0.0)
            elif len(held) and count > OUSTED_BY * max(held[rarest := int(held.argmin())], 1):
                self.digests[rarest], self.labels[rarest], self.counts[rarest] = digest, None, 0.0
                held[rarest] = count
                replaced.append(FIRST_VALUE + rarest)
            else:
                break
        return replaced


class Lookup(NamedTuple):
    """The attributes' digests or knots, in ascending order, for the kernels."""

    is_number: Mask
    offsets: Ints
    keys: Floats
    levels: Ints


class Vocabulary:
    def __init__(self, attributes: list[Attribute | None] | None = None) -> None:
        self.attributes = attributes or [Attribute("", False, 0)]
        self.changed = False
        self._index()

    def _index(self) -> None:
        self._places: tuple[dict[str, int], dict[str, int]] = {}, {}  # of text, and of numbers
        self._unnamed: list[tuple[int, Attribute]] = []
        for place, each in enumerate(self.attributes):
            if each and place != USER:
                self._places[each.is_number][each.name] = place
                self._unnamed += [(place, each)] * bool(each.unnamed)

    def values(self, user: int, context: Attributes | None, since: int = -1) -> list[float]:
        """By place. With a row number `since`, a new attribute is given a place, if one is free."""
        values = [np.nan] * len(self.attributes)
        values[USER] = float(user)
        texts, numbers = self._places
        for name, value in context.items() if context else ():
            if type(value) is str:
                place, number = texts.get(name), float(crc32(value.encode()))
            elif type(value) is float or type(value) is int:
                place, number = numbers.get(name), float(value)
            else:
                place, number = (
                    (numbers if is_number(value) else texts).get(name),
                    number_for(value),
                )
            if place is None:
                if since < 0:
                    continue
                if (place := self._add(Attribute(name, is_number(value), since))) is None:
                    continue
                values += [np.nan] * (len(self.attributes) - len(values))
            values[place] = number
        return values

    def name(self, values: list[float], context: Attributes | None) -> None:
        """Keeps the text of those values that have become frequent."""
        for place, each in self._unnamed:
            if context and place < len(values) and values[place] in each.unnamed:
                each.unnamed.remove(values[place])
                each.labels[each.digests.index(values[place])] = context[each.name]
                self.changed = True

    def count(self, levels: Levels, weights: Floats) -> None:
        """Of rows that leave the window."""
        for each, theirs in zip(self.attributes, levels, strict=True):
            if each and each.is_number:
                each.settled |= each.present >= KNOTS
            elif each:
                added = np.bincount(theirs, weights, each.levels())[FIRST_VALUE:]
                each.counts = (
                    added + np.array(each.counts) * 0.5 ** (len(theirs) / HALF_LIFE)
                ).tolist()

    def is_crowded(self) -> bool:
        return sum(map(bool, self.attributes)) >= PLACES - SPARE_PLACES

    def drop_useless(self, matter: set[int]) -> None:
        """Keeps some places free for new attributes. One that was shown to matter always stays."""
        held = {place: each.present for place, each in enumerate(self.attributes) if each}
        extra = len(held) - (PLACES - SPARE_PLACES)
        for place in sorted(held.keys() - matter - {USER}, key=lambda at: (held[at], -at)):
            if extra > 0 or not held[place]:
                self.attributes[place], extra = None, extra - 1
        self._index()

    def forget_users(self, users: Ints) -> list[int]:
        """Those after them move up. Returns the levels that they had."""
        for each in filter(None, self.attributes):
            each.labels, each.unnamed = [None] * len(each.labels), []
        known = self.attributes[USER]
        assert known is not None
        positions = np.array(known.digests)
        gone = np.isin(positions, users)
        moved_up = positions - np.searchsorted(users, positions)
        known.digests = np.where(gone, -1.0 - np.arange(len(gone)), moved_up).tolist()
        known.counts = np.where(gone, 0, known.counts).tolist()
        levels: list[int] = (FIRST_VALUE + np.flatnonzero(gone)).tolist()
        return levels

    def _add(self, attribute: Attribute) -> int | None:
        if len(self.attributes) < PLACES and None not in self.attributes:
            self.attributes.append(None)
        if None not in self.attributes:
            return None
        place = self._places[attribute.is_number][attribute.name] = self.attributes.index(None)
        self.attributes[place], self.changed = attribute, True
        return place

    def lookup(self) -> Lookup:
        keys = [
            np.array((each.knots if each.is_number else each.digests) if each else [], np.float64)
            for each in self.attributes
        ]
        orders = [np.argsort(each, kind="stable") for each in keys]
        return Lookup(
            is_number=np.array([bool(each and each.is_number) for each in self.attributes]),
            offsets=np.cumsum([0] + [len(each) for each in keys]),
            keys=np.concatenate([each[order] for each, order in zip(keys, orders, strict=True)]),
            levels=np.concatenate(orders) + FIRST_VALUE,
        )


@compiled
def levels_of(lookup: Lookup, values: Floats) -> Levels:
    """From [row][place] to [place][row]. A row may end before the last place."""
    is_number, offsets, keys, levels_of_keys = lookup
    levels = np.zeros((len(is_number), len(values)), np.int16)
    for place in range(min(len(levels), values.shape[1])):
        first, end = offsets[place], offsets[place + 1]
        for row in range(len(values)):
            value, at, above = values[row, place], first, end
            if np.isnan(value) or (is_number[place] and first == end):
                continue
            while at < above:  # finds the first key that is not below the value
                middle = (at + above) // 2
                at, above = (middle + 1, above) if keys[middle] < value else (at, middle)
            while above < end and keys[above] == value:
                above += 1
            if not is_number[place]:
                levels[place, row] = levels_of_keys[at] if above > at else OTHER
                continue
            rank = (at + above - 1) / 2  # ties take the middle of their ranks
            if first < at == above < end:
                rank = at - (keys[at] - value) / (keys[at] - keys[at - 1])
            levels[place, row] = 1 + min(
                max(int((rank - first) / (KNOTS - 1) * RANKS), 0), RANKS - 1
            )
    return levels
