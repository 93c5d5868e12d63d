"""The arms that the regression knows: those in use, in order, and then lately retired ones."""

from collections.abc import Mapping

import numpy as np

from gbcore.attributes import MOST_ATTRIBUTES, Attributes, is_number
from gbcore.compiled import Floats, Ints
from gbcore.counts import moved
from gbcore.pooled.borrowing import WINS
from gbcore.pooled.context.vocabulary import number_for
from gbcore.pooled.current_counts import CurrentCounts

MOST_RETIRED = 128  # they go on teaching what their attributes mean
NUMBER_GROUPS = 4
ARRAYS = ("serials", "plain", "levels", "log_kept", "values")
Tier = tuple[str, bool]  # an attribute's name, and whether it is a number


class ArmTable:
    def __init__(self, arms: int) -> None:
        self.in_use = self.next_serial = arms
        self.serials = np.arange(arms, dtype=np.float64)
        self.plain = np.zeros((arms, 2))  # pulls and wins whose context is unknown
        self.levels = np.zeros(arms)  # these two are as they were at the last fit
        self.log_kept = np.zeros(arms)
        self.names: list[Tier] = []
        self.values = np.zeros((arms, 0))  # a number, a digest of text, or NaN

    def move(self, origins: Ints) -> Ints:
        """Returns the origins of all columns."""
        left = np.setdiff1d(np.arange(len(self.serials)), origins)
        left = left[~np.isnan(self.values[left]).all(axis=1)][:MOST_RETIRED]
        self.in_use, origins = len(origins), np.concatenate([origins, left])
        for name in ARRAYS:
            setattr(self, name, moved(getattr(self, name), origins))
        new = np.flatnonzero(origins < 0)
        self.serials[new], self.values[new] = self.next_serial + np.arange(len(new)), np.nan
        self.next_serial += len(new)
        return origins

    def start_from(self, current: CurrentCounts, arms: Ints) -> None:
        """Takes over what the pooled counts know, or guess, of arms that have no rows."""
        model = current.model
        counts = np.maximum(current.totals[arms] * model.scales[arms], 0)
        self.plain[arms] = np.column_stack([counts.sum(axis=1), counts[:, WINS]])
        self.levels[arms], self.log_kept[arms] = model.levels[arms], model.log_kept[arms]

    def describe(self, attributes: Mapping[int, Attributes | None]) -> None:
        self.values[list(attributes)] = np.nan
        columns = {
            key: values
            for key, values in zip(self.names, self.values.T, strict=True)
            if not np.isnan(values).all()
        }
        for arm, given in attributes.items():
            for name, value in given.items() if given else ():
                key = name, is_number(value)
                if key not in columns:
                    columns[key] = np.full(len(self.serials), np.nan)
                columns[key][arm] = number_for(value)
        commonest = sorted(columns, key=lambda key: np.isnan(columns[key]).sum())[:MOST_ATTRIBUTES]
        self.names = sorted(commonest)
        self.values = np.column_stack([self.values[:, :0], *(columns[key] for key in self.names)])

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
