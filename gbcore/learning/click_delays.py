"""Learning how long clicks take to arrive."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field

import numpy as np

from gbcore.compiled import Floats

BINS_AN_OCTAVE = 4
REMEMBERED_CLICKS = 200  # at twice this, all earlier decisions lose weight, so new delays take over
MOST_MARKS = 128
SILENCE_CLICKS = 3  # with no more clicks than this, a silence does not show that all have come


@dataclass
class ClickDelays:
    """Each age's clicks are divided by the decisions that have reached that age."""

    clicks: list[float] = field(default_factory=list)  # by the bin of their delay
    # [time, the weight of the decisions made until then, their number]
    marks: list[list[float]] = field(default_factory=list)
    usual_rate: float = 0.0  # of the counts that were there before the first decision

    def add_decision(self, now: int) -> None:
        if not self.marks or self.marks[-1][0] < now:
            self._add_mark(now)
        self.marks[-1][1] += 1
        self.marks[-1][2] += 1

    def add_click(self, decided_at: int, now: int) -> None:
        """A click weighs as much as its decision now does."""
        marks = self.marks
        after = min(bisect_left(marks, [decided_at]), len(marks) - 1)
        _, weight, number = marks[after]
        _, earlier_weight, earlier_number = marks[after - 1] if after else (0, 0, 0)
        place = _bin_of(now - decided_at)
        self.clicks += [0.0] * (place + 1 - len(self.clicks))
        self.clicks[place] += (weight - earlier_weight) / (number - earlier_number)

    def rewind(self, horizon: int, now: int) -> bool:
        """Undoes what a clock that was past `horizon` left here. Returns whether there was any."""
        marks, bins = self.marks, len(self.clicks)
        if was_ahead := marks[-1][0] > horizon:
            marks[bisect_left(marks, [now]) :] = [[now, *marks[-1][1:]]]
        del self.clicks[_bin_of(horizon - marks[0][0]) + 1 :]
        return was_ahead or len(self.clicks) < bins

    def quantiles(self, shares: Floats, now: int) -> Floats:
        """The ages by which these shares of all clicks have come; infinite if not yet known."""
        if not any(self.clicks) or not self.marks:
            return np.full(len(shares), np.inf)
        clicks = np.array(self.clicks)
        ends = np.floor(2 ** (np.arange(len(clicks)) / BINS_AN_OCTAVE) - 1 + 1e-9)
        starts = np.append(0, ends[:-1] + 1)
        times, made, _ = np.array(self.marks).T
        reached = np.append(0, made)[np.searchsorted(times, now - starts, side="right")]
        rates = clicks / np.maximum(reached, np.maximum(clicks, 1))
        # More clicks are expected while they still come for the oldest decisions, or while there
        # are too few to tell and the counts promise more.
        seen, oldest = rates.sum(), ends > (now - times[0]) / 2
        arriving = rates[oldest].sum() / seen
        doubt = max(arriving, SILENCE_CLICKS / (clicks.sum() + SILENCE_CLICKS))
        unseen = max(arriving * seen, doubt * (self.usual_rate - seen))
        places = np.searchsorted(rates.cumsum(), shares * (seen + unseen))
        ages: Floats = np.append(ends, np.inf)[places]
        return ages

    def _add_mark(self, now: int) -> None:
        if (clicks := sum(self.clicks)) > 2 * REMEMBERED_CLICKS:
            kept = REMEMBERED_CLICKS / clicks
            self.clicks = [count * kept for count in self.clicks]
            self.marks = [[time, weight * kept, number] for time, weight, number in self.marks]
        self.marks.append([now, *(self.marks[-1][1:] if self.marks else (0, 0))])
        if len(self.marks) > MOST_MARKS:
            self._thin_marks(now)

    def _thin_marks(self, now: int) -> None:
        """Keeps the first and the last mark of each half octave of age."""
        bins = [int(2 * math.log2(1 + now - time)) for time, *_ in self.marks]
        ends = zip([None, *bins[:-1]], bins, [*bins[1:], None], self.marks, strict=True)
        self.marks = [mark for before, own, after, mark in ends if not before == own == after]


def _bin_of(delay: float) -> int:
    return math.ceil(BINS_AN_OCTAVE * math.log2(1 + max(delay, 0)))
