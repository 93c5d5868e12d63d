"""The rewards since the last look for change."""

from collections.abc import Iterator

from gbcore.saved_state import Part

# User, arm, group of slots, pulls, successes, and the rate that its context predicted, or 0.
Reward = tuple[int, int, int, int, int, int]
CERTAIN = 10**6  # the predicted rate is in millionths

NAME = "journal "
REWARDS_A_PART = 32  # so that saving a reward does not rewrite all those before it


class Journal:
    def __init__(self, number: int) -> None:
        self.number = number  # parts with another number are left over from an earlier journal
        self.rewards: list[Reward] = []
        self.pulls = self.wins = 0
        self._saved = 0

    def add(self, reward: Reward) -> None:
        self.rewards.append(reward)
        self.pulls += reward[3]
        self.wins += reward[4]

    def changed_parts(self) -> Iterator[Part]:
        if self._saved < len(self.rewards):
            first, self._saved = self._saved // REWARDS_A_PART, len(self.rewards)
            for start in range(first * REWARDS_A_PART, self._saved, REWARDS_A_PART):
                rewards = self.rewards[start : start + REWARDS_A_PART]
                value = {"number": self.number, "start": start, "rewards": rewards}
                yield Part("deployment", 0, f"{NAME}{start // REWARDS_A_PART}", value)

    def missing(self, parts: list[Part]) -> Iterator[Reward]:
        """The rewards in these parts that are yet to be added, which the caller does in turn."""
        values = [part.value for part in parts if part.name.startswith(NAME)]
        for value in sorted(values, key=lambda value: value["start"]):
            if value["number"] == self.number:
                yield from map(tuple, value["rewards"][len(self.rewards) - value["start"] :])
