"""What is known of each arm by itself: those in use, in order, and then lately retired ones."""

from collections.abc import Mapping

import numpy as np

from gbcore.attributes import MOST_ATTRIBUTES, Attributes, is_number
from gbcore.compiled import Floats, Ints, Records, record_type
from gbcore.counts import moved
from gbcore.pooled.context.vocabulary import number_for

MOST_RETIRED = 128  # they go on teaching what their attributes mean, and what new arms are like
NUMBER_GROUPS = 4
Tier = tuple[str, bool]  # an attribute's name, and whether it is a number

ARM = record_type(
    # Over all users: today's counts, and the part of them that is no longer in the window.
    "wins losses old_wins old_losses",
    # A pair's old counts are multiplied by these, so that a whole arm is changed in one step.
    "win_scale loss_scale",
    # How far the arm has moved since the window began, and the share of its old counts still held.
    "moved forgotten",
    "centre",  # where most of its evidence lies, beside where it is now
    # At the window's start, and now: its variance from drift, and the odds that it rose unseen.
    "start_variance start_odds variance rise_odds",
    "rise_size",  # the log-odds by which it would then have risen
    "high_surprise low_surprise",  # Page's CUSUM statistics since the last fit
    "prior_wins prior_losses",
    "usual_effect",  # that the attributes of its latest visitors add to its log-odds
    "benchmark",  # the log-odds that were being won when the arm was new
    # Its last notable change: the number of rewards before it, the time noticed, and the rates.
    "changed_at noticed rate_before rate_after",
    "cap",  # of one value
)


def new_arms(count: int) -> Records:
    arms = np.zeros(count, ARM)
    arms["win_scale"] = arms["loss_scale"] = arms["prior_wins"] = arms["prior_losses"] = 1
    arms["cap"] = np.inf
    return arms


def log_odds_of(arms: Records) -> Floats:
    """Of each arm, over all users."""
    wins, losses = (arms[name].clip(0) + arms[f"prior_{name}"] for name in ("wins", "losses"))
    result: Floats = np.log(wins / losses)
    return result


class ArmTable:
    """The arms' lasting numbers, by which rewards name them, and their attributes."""

    def __init__(self, arms: int) -> None:
        self.in_use = self.next_serial = arms
        self.serials = np.arange(arms, dtype=np.float64)
        self.names: list[Tier] = []
        self.values = np.zeros((arms, 0))  # a number, a digest of text, or NaN
        self.is_saved = False

    def move(self, origins: Ints) -> Ints:
        """Returns the origins of all columns."""
        left = np.setdiff1d(np.arange(len(self.serials)), origins)[:MOST_RETIRED]
        self.in_use, origins = len(origins), np.concatenate([origins, left])
        self.serials, self.values = moved(self.serials, origins), moved(self.values, origins)
        new = np.flatnonzero(origins < 0)
        self.serials[new], self.values[new] = self.next_serial + np.arange(len(new)), np.nan
        self.next_serial, self.is_saved = self.next_serial + len(new), False
        return origins

    def describe(self, attributes: Mapping[int, Attributes | None]) -> bool:
        """Returns whether anything changed."""
        names, before = self.names, self.values.copy()
        self.values[list(attributes)] = np.nan
        columns = dict(zip(names, self.values.T, strict=True))
        for arm, given in attributes.items():
            for name, value in given.items() if given else ():
                key = name, is_number(value)
                if key not in columns:
                    columns[key] = np.full(len(self.serials), np.nan)
                columns[key][arm] = number_for(value)
        missing = {key: np.isnan(values).sum() for key, values in columns.items()}
        known = [key for key in columns if missing[key] < len(self.serials)]
        self.names = sorted(sorted(known, key=missing.__getitem__)[:MOST_ATTRIBUTES])
        self.values = np.column_stack([self.values[:, :0], *(columns[key] for key in self.names)])
        is_same = self.names == names and np.array_equal(self.values, before, equal_nan=True)
        self.is_saved &= is_same
        return not is_same

    def columns(self, serials: Floats) -> Ints:
        """-1 for an arm that is gone."""
        if not len(self.serials):
            return np.full(len(serials), -1)
        order = np.argsort(self.serials)
        found = order[np.searchsorted(self.serials[order], serials).clip(max=len(order) - 1)]
        return np.where(self.serials[found] == serials, found, -1)

    def groups(self) -> tuple[list[Tier], Ints]:
        """The tiers' names, and each arm's group in each. The first tier is all arms."""
        names, tiers = [("", False)], [np.zeros(len(self.serials), np.int64)]
        for (name, numeric), values in zip(self.names, self.values.T, strict=True):
            known, tier = ~np.isnan(values), np.full(len(values), -1)
            kept = values[known]
            if numeric and len(np.unique(kept)) > NUMBER_GROUPS:
                kept = np.floor(np.searchsorted(np.sort(kept), kept) * NUMBER_GROUPS / len(kept))
            distinct, tier[known] = np.unique(kept, return_inverse=True)
            if len(distinct) < len(kept) and tier.any():  # some arms are alike, and not all
                names.append((name, numeric))
                tiers.append(tier)
        return names, np.array(tiers)
