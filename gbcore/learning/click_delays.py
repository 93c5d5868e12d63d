"""Learning how long clicks take to arrive."""

import math
from dataclasses import dataclass, field

import numpy as np

from gbcore.compiled import Floats

BINS_AN_OCTAVE = 4
MOST_CLICKS = 2_000  # beyond this, all that was seen is halved, so that new delays take over
MOST_MARKS = 128
SILENCE_CLICKS = 3  # with no more clicks than this, a silence does not show that all have come


@dataclass
class ClickDelays:
    """Each age's clicks are divided by the decisions that have reached that age."""

    clicks: list[float] = field(default_factory=list)  # by the bin of their delay
    marks: list[list[float]] = field(default_factory=list)  # [time, decisions made until then]
    usual_rate: float = 0.0  # of the counts that were there before the first decision

    def add_decision(self, now: int) -> None:
        marks = self.marks
        if marks and marks[-1][0] >= now:
            marks[-1][1] += 1
            return
        marks.append([now, marks[-1][1] + 1 if marks else 1])
        if len(marks) > MOST_MARKS:
            self._thin_marks(now)

    def add_click(self, delay: int) -> None:
        place = math.ceil(BINS_AN_OCTAVE * math.log2(1 + max(delay, 0)))
        self.clicks += [0.0] * (place + 1 - len(self.clicks))
        self.clicks[place] += 1
        if sum(self.clicks) > MOST_CLICKS:
            self.clicks = [count / 2 for count in self.clicks]
            self.marks = [[time, made / 2] for time, made in self.marks]

    def quantiles(self, shares: Floats, now: int) -> Floats:
        """The ages by which these shares of all clicks have come; infinite if not yet known."""
        if not self.clicks or not self.marks:
            return np.full(len(shares), np.inf)
        clicks = np.array(self.clicks)
        ends = np.floor(2 ** (np.arange(len(clicks)) / BINS_AN_OCTAVE) - 1 + 1e-9)
        starts = np.append(0, ends[:-1] + 1)
        times, made = np.array(self.marks).T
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

    def _thin_marks(self, now: int) -> None:
        """Keeps the first and the last mark of each half octave of age."""
        bins = [int(2 * math.log2(1 + now - time)) for time, _ in self.marks]
        ends = zip([None, *bins[:-1]], bins, [*bins[1:], None], self.marks, strict=True)
        self.marks = [mark for before, own, after, mark in ends if not before == own == after]
