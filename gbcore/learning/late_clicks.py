"""When a decision that has had no click begins to count as a miss.

If 40% of clicks come within a minute, 40% of the minute-old decisions should count. So decisions
are dealt into lanes by their number, and each lane waits for another quantile of the delay. Every
decision then becomes a miss once, and all that must be kept of a lane is where it has got to.

Clicks that are uploaded in lots come in the order of their decisions, at uneven times. Then a lot
shows better than the clock does that the decisions before it have had their turn.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from gbcore.learning.click_delays import ClickDelays

LANES = 32
# Neighbouring lanes wait for distant quantiles, so that any run of decisions is a fair sample.
SHARES = (np.arange(LANES) * 13 % LANES + 0.5) / LANES
# While no later decision has been clicked, reports may be lagging. A decision then waits PATIENCE
# times as long as usual, in time and in decisions, or LONG_PATIENCE times in time alone.
PATIENCE, LONG_PATIENCE = 2, 10
HASTE = 4  # a lot in order shortens the usual wait by this factor at most
ORDER_MEMORY = 16  # clicks
MOST_A_STEP = 10_000

Times = Callable[[Sequence[int]], Mapping[int, int]]  # when these were decided; some may be gone


@dataclass
class LateClicks:
    delays: ClickDelays = field(default_factory=ClickDelays)
    # By lane: its oldest and newest waiting decision, a time no later than the oldest's, and the
    # age at which its decisions become misses, which is None until clicks have shown it.
    first: list[int] = field(default_factory=lambda: [0] * LANES)
    last: list[int] = field(default_factory=lambda: [-1] * LANES)
    since: list[int] = field(default_factory=lambda: [0] * LANES)
    waits: list[int | None] = field(default_factory=lambda: [None] * LANES)
    latest_clicked: int = -1  # when the newest decision that has had a click was made
    last_clicked: int = -1  # that decision's number
    overtaken: int = -1  # `last_clicked` as it was before the current lot of clicks
    in_order: float = 0  # the recent share of clicks that came before being overtaken
    lag: float = 0  # how many decisions were lately made between a decision and its click
    new_clicks: int = 0  # since the waits were set
    waits_until: float = 0

    def __post_init__(self) -> None:
        self._busy = {lane for lane in range(LANES) if self.first[lane] <= self.last[lane]}
        self.changed = False

    @classmethod
    def restored(cls, value: dict[str, Any]) -> Self:
        own = dict(value)
        return cls(ClickDelays(**own.pop("delays")), **own)

    def saved(self) -> dict[str, Any]:
        self.changed = False
        return {each.name: getattr(self, each.name) for each in fields(self)} | {
            "delays": vars(self.delays)
        }

    def add_decision(self, number: int, now: int) -> None:
        lane = number % LANES
        if lane not in self._busy:
            self.first[lane], self.since[lane] = number, now
            self._busy.add(lane)
        self.last[lane] = number
        self.delays.add_decision(now)
        self.changed = True

    def add_click(self, number: int, decided_at: int, now: int) -> None:
        if self.delays.marks and decided_at >= self.delays.marks[0][0]:
            self.delays.add_click(decided_at, now)
            self.latest_clicked = max(self.latest_clicked, min(decided_at, now))
            self.last_clicked = max(self.last_clicked, number)
            self.in_order += ((number > self.overtaken) - self.in_order) / ORDER_MEMORY
            memory = min(max(sum(self.delays.clicks), 1), ORDER_MEMORY)
            self.lag += (max(self.last) - number - self.lag) / memory
            self.new_clicks += 1
            self.changed = True

    def is_waiting(self, number: int) -> bool:
        """For a decision of clicks mode that has had no reward."""
        return self.first[number % LANES] <= number <= self.last[number % LANES]

    def oldest_waiting(self) -> int | None:
        return min((self.first[lane] for lane in self._busy), default=None)

    def overdue(self, now: int, window: int, times: Times, skew: int = 0) -> Iterator[int]:
        """Takes out the decisions that have waited long enough, some MOST_A_STEP at most.

        A time that is more than `skew` ahead of `now` came from a wrong clock.
        """
        if self.overtaken != self.last_clicked:
            self.overtaken, self.changed = self.last_clicked, True
        if not self._busy:
            return
        if self.delays.rewind(now + skew, now):
            self.since = [min(since, now) for since in self.since]
            self.latest_clicked = min(self.latest_clicked, now)
            self.waits, self.waits_until, self.changed = [None] * LANES, 0, True
        self._update_waits(now)
        silent_until = max(self.last) - PATIENCE * self.lag
        cutoffs, ends = {}, self.last.copy()
        for lane in self._busy:
            cutoff = now - window
            if (wait := self.waits[lane]) is not None:
                overtaken = now - (wait // HASTE if SHARES[lane] < self.in_order else wait)
                cutoff = max(
                    cutoff, now - LONG_PATIENCE * wait, min(overtaken, self.latest_clicked)
                )
                if self.first[lane] <= silent_until and cutoff < self.since[lane]:
                    cutoff, ends[lane] = now - PATIENCE * wait, min(int(silent_until), ends[lane])
            if self.since[lane] <= cutoff:
                cutoffs[lane] = cutoff
        each, taken = 2, 0
        while cutoffs and taken < MOST_A_STEP:
            self.changed = True
            ahead = {
                lane: range(self.first[lane], ends[lane] + 1, LANES)[:each]
                for lane in sorted(cutoffs)
            }
            decided_at = times([number for numbers in ahead.values() for number in numbers])
            for lane, numbers in ahead.items():
                for number in numbers:
                    # A time ahead of the clock is wrong, and must not hold up the lane.
                    if cutoffs[lane] < decided_at.get(number, cutoffs[lane]) <= now + skew:
                        self.since[lane] = decided_at[number]
                        del cutoffs[lane]
                        break
                    self.first[lane] = number + LANES
                    taken += 1
                    yield number
                if self.first[lane] > self.last[lane]:
                    self._busy.remove(lane)
                if self.first[lane] > ends[lane]:
                    del cutoffs[lane]
            each = min(4 * each, MOST_A_STEP // LANES)

    def _update_waits(self, now: int) -> None:
        clicks, age = sum(self.delays.clicks), now - self.delays.marks[0][0]
        if clicks and (self.new_clicks > clicks / 16 or not 0 <= self.waits_until - now <= age):
            ages = self.delays.quantiles(SHARES, now).tolist()
            self.waits = [None if age == np.inf else int(age) for age in ages]
            self.new_clicks, self.changed = 0, True
            self.waits_until = now + age / 8
