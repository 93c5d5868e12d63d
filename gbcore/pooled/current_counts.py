"""Counts as they would be today and in the first slot, kept up as rewards come."""

from collections.abc import Iterator

import numpy as np

from gbcore.compiled import Floats, Ints, compiled
from gbcore.counts import PULLS, SUCCESSES, Counts, moved, with_rows
from gbcore.pooled.borrowing import LOSSES, WINS
from gbcore.pooled.journal import Journal, Reward
from gbcore.pooled.model import Model
from gbcore.pooled.slots import miss_weights
from gbcore.saved_state import Pairs, Part


class CurrentCounts:
    """`totals` is the model's totals and the journal's rewards, so only those two are saved.

    Until the first journal is begun, everything follows from the plain counts.
    """

    def __init__(self, counts: Counts) -> None:
        self.pairs = wins_and_losses(counts.table)
        self.journal = Journal(0)
        self._model_changed = False
        self._start_from(counts)

    def _start_from(self, counts: Counts) -> None:
        self.model = model = Model(len(counts.arm_totals))
        model.totals = wins_and_losses(counts.arm_totals)
        model.pulls = counts.arm_totals[:, PULLS].astype(np.float64)
        model.all_pulls = np.array(model.pulls.sum())
        model.add_recent(*model.totals.sum(axis=0))
        self._read_model()

    def _read_model(self) -> None:
        model = self.model
        self.totals = model.totals.copy()
        wins, losses = model.counts()
        self.miss_weights = miss_weights(
            np.exp(model.slots.log_seen), (wins / (wins + losses)).clip(0, 1 - 1e-12)[:, None]
        )
        self._recent_wins, recent_losses = model.recent.tolist()
        self._recent_pulls = self._recent_wins + max(recent_losses, 0)
        self.all_pulls = int(model.all_pulls) + self.journal.pulls

    @property
    def rate(self) -> float:
        """The rate being won, in the first slot."""
        return min((self._recent_wins + 1) / (self._recent_pulls + 2), 1 - 1e-12)

    def losses(self, arm: int, group: int, misses: int) -> float:
        """How many of the misses in this group of slots were seen."""
        return misses * (self.miss_weights.item(arm, group) if group else 1.0)

    def add(self, reward: Reward, *, to_pair: bool = True) -> None:
        self.journal.add(reward)
        user, arm, group, pulls, wins, _ = reward
        losses = self.losses(arm, group, pulls - wins) if group else float(pulls - wins)
        self.all_pulls += pulls
        self._recent_wins += wins
        self._recent_pulls = max(self._recent_pulls + wins + losses, self._recent_wins)
        _add(self.pairs, self.totals, self.model.scales, user if to_pair else -1, arm, wins, losses)

    def begin_journal(self) -> None:
        """After any change of the model, whose totals must then hold all earlier rewards."""
        self.journal = Journal(self.journal.number + 1)
        self._model_changed = True
        self._read_model()

    def end_journal(self) -> None:
        """Moves the journal's rewards into the model."""
        model, rewards = self.model, np.array(self.journal.rewards, np.int64).reshape(-1, 6)
        model.totals = self.totals
        np.add.at(model.pulls, rewards[:, 1], np.maximum(rewards[:, 3], rewards[:, 4]))
        model.all_pulls = np.array(float(self.all_pulls))
        wins = self._recent_wins - model.recent[WINS]
        model.add_recent(wins, self._recent_pulls - model.recent.sum() - wins)

    def add_counts(self, users: Ints, arms: Ints, added: Floats, *, recent: bool) -> None:
        """Wins and losses that are not looked at for change. Only `recent` ones are news."""
        self.end_journal()
        model = self.model
        if recent:
            model.add_recent(*added.sum(axis=0))
            model.all_pulls = model.all_pulls + added.sum()
        np.add.at(model.pulls, arms, added.sum(axis=1))
        self.replace(users, arms, self.pairs[users, arms] + added / model.scales[arms])
        self.begin_journal()

    def forget_users(self, users: Ints) -> None:
        self.end_journal()
        self.model.totals -= self.pairs[users].sum(axis=0)
        self.pairs[users] = 0
        suspects = self.model.user_changes
        suspects.keep_arms(np.full(len(self.totals), -1))  # users are about to be renumbered
        self.begin_journal()

    def replace(self, users: Ints, arms: Ints, unscaled: Floats) -> None:
        """Between journals. No pair comes twice."""
        np.add.at(self.model.totals, arms, unscaled - self.pairs[users, arms])
        self.pairs[users, arms] = unscaled

    def move_arms(self, origins: Ints) -> None:
        positions = np.full(len(self.totals), -1)
        positions[origins[origins >= 0]] = np.flatnonzero(origins >= 0)
        rewards, now_at = self.journal.rewards, positions.tolist()
        self.pairs = moved(self.pairs, origins, 1)
        self.model = self.model.moved(origins)
        self.model.user_changes.keep_arms(positions)
        self.model.expect(origins < 0)
        self.begin_journal()
        for user, arm, group, pulls, wins, predicted in rewards:
            if now_at[arm] >= 0:
                self.add((user, now_at[arm], group, pulls, wins, predicted), to_pair=False)

    def make_room(self, users: int) -> None:
        if users > len(self.pairs):
            self.pairs = with_rows(self.pairs, users)

    def changed_parts(self) -> Iterator[Part]:
        if self._model_changed:
            self._model_changed = False
            value = {"journal": self.journal.number, "arrays": self.model.saved()}
            yield Part("deployment", 0, "model", value)
        yield from self.journal.changed_parts()

    def restore_parts(self, parts: list[Part]) -> None:
        for part in parts:
            if part.name == "model":
                self.model.restore(part.value["arrays"])
                self.journal = Journal(part.value["journal"])
                self._read_model()
        for reward in self.journal.missing(parts):
            self.add(reward, to_pair=False)

    def restore_pairs(self, pairs: Pairs, counts: Counts) -> None:
        values = wins_and_losses(counts.table[pairs.users, pairs.arms])
        if pairs.state.shape[1]:
            values = np.where(np.isnan(pairs.state), values, pairs.state)
        self.pairs[pairs.users, pairs.arms] = values
        if not self.journal.number:
            self._start_from(counts)


def wins_and_losses(counts: Ints) -> Floats:
    """For any slice of a table that keeps its last axis. Untouched rows take no memory."""
    result = np.zeros((*counts.shape[:-1], 2))
    known = counts[..., PULLS] > 0
    pulls, wins = counts[..., PULLS][known], counts[..., SUCCESSES][known]
    result[known] = np.column_stack([wins, pulls - wins])
    return result


@compiled
def _add(
    pairs: Floats, totals: Floats, scales: Floats, user: int, arm: int, wins: int, losses: float
) -> None:
    for column, count in ((WINS, float(wins)), (LOSSES, losses)):
        totals[arm, column] += count / scales[arm, column]
        if user >= 0:
            pairs[user, arm, column] += count / scales[arm, column]
