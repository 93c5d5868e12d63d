"""The published strategies, formula by formula, with no thought for speed.

Tables go `[arm][user]`, as in the paper. Only the source of tie-breaking luck is shared with the
fast code. An optimal vertex need not be unique, so `solve` is supplied by the test.
"""

import math

from gbcore.randomness import (
    DRAWS_PER_DECISION,
    FIRST_TIE,
    PAIR_TIE,
    USER_TIE,
    first_random_counter,
    pick,
)


def kl(p, q):
    if q >= 1:
        return math.inf
    return (p * math.log(p / q) if p else 0) + (1 - p) * math.log((1 - p) / (1 - q))


def argmin(values, luck, tolerance=1e-10):
    smallest = min(values.values())
    ties = [key for key, value in values.items() if value <= smallest + tolerance]
    return ties[pick(luck, len(ties))]


class Transcription:
    def __init__(self, arms, distances, strategy, seed=0, clicks_only=False, solve=None):
        self.arms, self.users = range(arms), range(len(distances))
        self.w = distances
        self.strategy, self.clicks_only, self.solve = strategy, clicks_only, solve
        self.settled = [[0 for _ in self.users] for _ in self.arms]
        self.successes = [[0 for _ in self.users] for _ in self.arms]
        self.open = [[0 for _ in self.users] for _ in self.arms]
        self.count, self.due = [1] * arms, [1] * arms
        self.forced, self.tracked = {}, {}
        self.luck = first_random_counter(seed)
        self.eligible = self.arms

    def n(self, a, b):
        return self.settled[a][b] + self.open[a][b]

    def m(self, a, b):
        return self.successes[a][b] / self.settled[a][b] if self.settled[a][b] else 0

    def best(self, b):
        return max(self.m(a, b) for a in self.eligible)

    def leads(self, a, b):
        return self.m(a, b) == self.best(b)

    def informative(self, a, b):
        """For each informative user, its divergence."""
        best, found = self.best(b), {}
        for c in [b] if self.strategy == "imed" else self.users:
            gap = best - self.w[b][c] - self.m(a, c)
            if self.settled[a][c] and (gap > 0 if c == b else gap >= 1e-12):
                found[c] = kl(self.m(a, c), best - self.w[b][c])
        return found

    def index(self, a, b):
        if self.n(a, b) == 0 and (self.leads(a, b) or self.strategy == "imed"):
            return -math.inf
        if self.leads(a, b):
            return math.log(self.n(a, b))
        own = 0
        if self.open[a][b] and not self.settled[a][b]:
            own = math.log(self.n(a, b))
            own += self.n(a, b) * kl(0, self.best(b)) if self.clicks_only else 0
        return own + sum(
            self.n(a, c) * divergence + math.log(self.n(a, c))
            for c, divergence in self.informative(a, b).items()
        )

    def beta(self, b):
        t = sum(self.n(a, c) for a in self.arms for c in self.users)
        return math.log(max(sum(self.n(a, b) for a in self.arms), 2)) / math.log(max(t, 2))

    def programme(self, a, beta):
        """(costs, rows, needs)"""
        rows, needs = [], []
        for b in self.users:
            divergences = {} if self.leads(a, b) else self.informative(a, b)
            if divergences and math.inf not in divergences.values():
                rows.append([divergences.get(c, 0) for c in self.users])
                needs.append(beta(b))
        return [self.best(c) - self.m(a, c) for c in self.users], rows, needs

    def explore(self, a, b, beta, available):
        """The rule of IMED-GS* for whom arm `a` is explored on: (user, reason)."""
        forced = self.count[a] == self.due[a]
        self.count[a] += 1
        if forced:
            self.due[a] *= 2
            return argmin({c: self.n(a, c) for c in available}, self.luck + USER_TIE), "forced"
        candidates = [c for c in available if c == b or c in self.informative(a, b)]
        if candidates == [b]:
            return b, "tracked"
        pulls = self.solve(*self.programme(a, beta))
        least = min(self.index(a, c) / beta(c) for c in available)
        surplus = {c: self.n(a, c) - pulls[c] * least for c in candidates}
        return argmin(surplus, self.luck + USER_TIE, 5e-7), "tracked"

    def next(self, eligible=None, available=None):
        self.eligible = eligible or self.arms
        available = available or self.users
        indexes = {(a, b): self.index(a, b) for b in available for a in self.eligible}
        a, b = argmin(indexes, self.luck + FIRST_TIE)
        reason = "exploit" if self.leads(a, b) else "explore"
        if reason == "explore" and self.strategy == "imed-gs-star":
            b, reason = self.explore(a, b, lambda _: 1, available)
        return self.play(b, a, reason)

    def recommend(self, v, eligible=None):
        self.eligible = eligible or self.arms
        indexes = {a: self.index(a, v) / self.beta(v) for a in self.eligible}
        own = argmin(indexes, self.luck + FIRST_TIE)
        if self.leads(own, v):
            return self.play(v, own, "exploit")
        if self.strategy == "imed-gs-star":
            indexes = {
                (a, b): self.index(a, b) / self.beta(b) for b in self.users for a in self.eligible
            }
            a, b = argmin(indexes, self.luck + PAIR_TIE)
            slots = {"forced": self.forced, "tracked": self.tracked}
            if not self.leads(a, b):
                b, reason = self.explore(a, b, self.beta, self.users)
                slots[reason][b] = a
            for reason, slot in slots.items():
                if slot.get(v) in self.eligible:
                    return self.play(v, slot.pop(v), reason)
        return self.play(v, own, "explore")

    def play(self, b, a, reason):
        self.open[a][b] += 1
        self.luck += DRAWS_PER_DECISION
        return b, a, reason

    def reward(self, b, a, reward, is_open=True):
        self.successes[a][b] += reward
        self.settled[a][b] += is_open
        self.open[a][b] -= is_open

    def expire(self, b, a):
        if not self.clicks_only:
            self.open[a][b] -= 1
