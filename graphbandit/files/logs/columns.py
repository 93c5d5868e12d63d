"""What the options say about the columns of a log."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

NO_COLUMN = "none"  # for `pulls`: each row is one pull, whatever its other columns say


@dataclass(frozen=True)
class Columns:
    """Which columns hold what. Several user columns are joined with `|` into one id."""

    user: Sequence[str] = ("user",)
    arm: str = "arm"
    reward: str = "reward"
    propensity: str | None = None
    context: Sequence[str] = ()
    value: str | None = None
    pulls: str | None = None
    successes: str | None = None
    success: str | None = None  # which cells of `reward` are ones: filled, =text or >=number
    visit: str | None = None  # rows of one visit and arm are one pull
    totals: Literal["skip", "keep"] | None = None  # for rows that may be sums of others
    skip_bad_rows: bool = False
    only_successes: bool = False  # confirms a log with no miss
    may_lack_user: bool = False

    @property
    def headings(self) -> list[str]:
        counts = [self.pulls or "pulls", self.successes or "successes"]
        return [*self.user, self.arm, self.reward, *counts, *self.context]


DEFAULT_COLUMNS = Columns()
