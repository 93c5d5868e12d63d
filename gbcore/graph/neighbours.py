"""Distances between users, checked, closed under shortest paths and kept as neighbour lists."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from gbcore.compiled import Floats, Ints, Positions
from gbcore.errors import InputError
from gbcore.graph.distances import DEFAULT_SCALE, feature_edges, history_edges
from gbcore.graph.paths import count_marked, nearest_by_path
from gbcore.names import NameIndex

# Up to EXACT_USERS every distance is kept. Beyond, each user keeps its NEAREST neighbours.
EXACT_USERS = 256
NEAREST = 32
SYMMETRY_TOLERANCE = 1e-9

Edge = tuple[str, str, float]


@dataclass(frozen=True, eq=False)
class Graph:
    """A distance promises that no arm's mean differs by more than that between two users.

    User `b` has the neighbours `neighbours[offsets[b]:offsets[b + 1]]`, nearest first. Everyone
    else is at distance 1, which promises nothing. Build one with a class method.
    """

    users: tuple[str, ...]
    offsets: Ints
    neighbours: Positions
    distances: Floats
    shortened: int = 0  # how many of the given distances a path through other users undercut

    @classmethod
    def unrelated(cls, users: Sequence[str]) -> Self:
        return cls(
            tuple(users), np.zeros(len(users) + 1, np.int64), np.zeros(0, np.int32), np.zeros(0)
        )

    @classmethod
    def from_matrix(cls, users: Sequence[str], matrix: Sequence[Sequence[float]] | Floats) -> Self:
        """`matrix[b][c]` is the distance between `users[b]` and `users[c]`."""
        if len(matrix) != len(users):
            raise _refusal(f"the matrix has {len(matrix)} rows for {len(users)} users")
        for user, row in zip(users, matrix, strict=True):
            if len(row) != len(users):
                raise _refusal(f"the row of {user!r} has {len(row)} entries for {len(users)} users")
        table = np.array(matrix, np.float64).reshape(len(users), len(users))
        if len(users) and (table.diagonal() == 1).all():
            raise _refusal(
                f"the matrix has ones on its diagonal (first for {users[0]!r}), so it holds "
                "similarities; convert each entry to a distance, as 1 - similarity"
            )
        first, second = np.indices(table.shape).reshape(2, -1)
        return cls.from_positions(users, first, second, table.ravel())

    @classmethod
    def from_edges(cls, users: Sequence[str], edges: Iterable[Edge]) -> Self:
        """Unlisted pairs are at their shortest path, or else at 1."""
        return cls.from_positions(users, *_edge_arrays(users, edges))

    @classmethod
    def from_features(
        cls,
        users: Sequence[str],
        features: Sequence[Sequence[float]] | Floats,
        scale: float | None = None,
    ) -> Self:
        """`features[b]` are numbers that describe `users[b]`, in any units.

        Constant columns are left out, and the others get mean 0 and standard deviation 1. Then

            distance = min(1, scale * root mean square of the two users' differences)

        The default scale, 0.2, puts two users drawn at random about 0.28 apart.
        """
        scale = DEFAULT_SCALE if scale is None else scale
        if not isinstance(scale, Real) or not 0 <= scale < np.inf:
            raise _refusal(f"`scale` is {scale!r}, but it is a finite number, 0 or more")
        table = _feature_table(users, features)
        return cls.from_positions(users, *feature_edges(table, scale, _kept(len(users))))

    @classmethod
    def from_history(cls, users: Sequence[str], pulls: Ints, successes: Ints) -> Self:
        """From counts `[user][arm]` on any arms, such as those of past campaigns.

        Each arm that two users both pulled gives a `gap` between their rates, and its sampling
        variance `noise`. With `p` the overall rate, `guess = (p * (1 - p))^2` is the squared gap
        expected of strangers, and an arm has the weight `r = (guess / (guess + noise))^2`:

            excess = max(0, sum r * (gap^2 - noise)) + sqrt(2 * sum (r * noise)^2)
            distance = 2.5 * sqrt((excess + guess / 2) / (sum r + 1 / 2))

        So noise is taken out, a standard error is added, and few arms in common leave a pair
        near the guess. A distance is at least the largest `gap - 3 * sqrt(noise)`, and at most
        1. A pair with `sum r < 1 / 2` gets no edge, lest paths take a short cut through it.
        """
        tried, won = (np.ascontiguousarray(table, np.float64) for table in (pulls, successes))
        if tried.ndim != 2 or tried.shape != won.shape or len(tried) != len(users):
            raise _refusal(
                f"pulls and successes each need {len(users)} rows (users) of the same arms"
            )
        for user, arm in np.argwhere(~((won >= 0) & (won <= tried) & (tried < np.inf)))[:1]:
            raise _refusal(
                f"{users[user]!r} has {won[user, arm]:g} successes in {tried[user, arm]:g} pulls, "
                "but successes go from 0 to the number of pulls"
            )
        return cls.from_positions(users, *history_edges(tried, won, _kept(len(users))))

    @classmethod
    def from_dict(cls, users: Sequence[str], fields: Mapping[str, Any] | None) -> Self:
        """From the `graph` field of a deployment or of a scenario file."""
        if fields is None:
            return cls.unrelated(users)
        if set(fields) == {"matrix"}:
            return cls.from_matrix(users, fields["matrix"])
        if set(fields) == {"edges"}:
            edges = ((str(one), str(other), distance) for one, other, distance in fields["edges"])
            return cls.from_edges(users, edges)
        if set(fields) - {"scale"} == {"features"}:
            if not isinstance(fields["features"], Mapping):
                raise _refusal("`features` maps each user to a list of numbers")
            vectors = {str(user): vector for user, vector in fields["features"].items()}
            known = NameIndex("user", users)
            for user in vectors:
                if user not in known:
                    raise _refusal(f"`features` names {user!r}, who is not among the users")
            described = [user for user in users if user in vectors]
            features = [vectors[user] for user in described]
            return cls.from_features(described, features, fields.get("scale")).for_users(users)
        raise _refusal(
            "give exactly one of `matrix`, `edges` and `features`; `scale` goes with `features`"
        )

    @classmethod
    def from_positions(
        cls, users: Sequence[str], first: Ints, second: Ints, distances: Floats
    ) -> Self:
        """Edges as three arrays, with users given by their position."""
        _check_entries(users, first, second, distances)
        return cls._closed(users, *_each_pair_once(users, first, second, distances, check=True))

    @classmethod
    def _closed(cls, users: Sequence[str], low: Ints, high: Ints, distances: Floats) -> Self:
        count = len(users)
        if not (near := distances < 1).all():
            low, high, distances = low[near], high[near], distances[near]
        lists = nearest_by_path(*_both_ways(count, low, high, distances), _kept(count))
        offsets, neighbours, closed, marks = lists
        shortened = count_marked(offsets, neighbours, marks, low, high)
        return cls(tuple(users), offsets, neighbours, closed, shortened=shortened)

    def sources(self) -> Ints:
        """Whose list each entry of `neighbours` is in."""
        return np.repeat(np.arange(len(self.users)), np.diff(self.offsets))

    def around(self, user: int) -> tuple[Positions, Floats]:
        span = slice(self.offsets[user], self.offsets[user + 1])
        return self.neighbours[span], self.distances[span]

    def pairs(self) -> tuple[Ints, Ints, Floats]:
        """Every pair nearer than 1, once, by position."""
        targets = self.neighbours.astype(np.int64)
        return _each_pair_once(self.users, self.sources(), targets, self.distances, check=False)

    def edges(self) -> Iterator[Edge]:
        """Every pair nearer than 1, once."""
        for low, high, distance in zip(*self.pairs(), strict=True):
            yield self.users[low], self.users[high], float(distance)

    def with_users(self, added: Sequence[str]) -> Self:
        """The same graph, plus users who have no neighbours."""
        offsets = np.pad(self.offsets, (0, len(added)), mode="edge")
        return replace(self, users=self.users + tuple(added), offsets=offsets)

    def with_edges(self, edges: Iterable[Edge]) -> Self:
        """Closed again with these edges, each of which replaces the distance of its pair."""
        first, second, distances = _edge_arrays(self.users, edges)
        _check_entries(self.users, first, second, distances)
        new = _each_pair_once(self.users, first, second, distances, check=True)
        old = self.pairs()
        count = len(self.users)
        kept = ~np.isin(_pair_keys(old[0], old[1], count), _pair_keys(new[0], new[1], count))
        return self._closed(
            self.users,
            np.concatenate([old[0][kept], new[0]]),
            np.concatenate([old[1][kept], new[1]]),
            np.concatenate([old[2][kept], new[2]]),
        )

    def for_users(self, users: Sequence[str]) -> Self:
        """The distances among `users`, matched by name. Those unknown here have no neighbours."""
        positions = NameIndex("user", users)
        moved = np.array([positions.get(user, -1) for user in self.users], np.int64)
        sources, targets = moved[self.sources()], moved[self.neighbours]
        kept = np.flatnonzero((sources >= 0) & (targets >= 0))
        kept = kept[np.argsort(sources[kept], kind="stable")]
        return replace(
            self,
            users=tuple(users),
            offsets=offsets_of(sources[kept], len(users)),
            neighbours=targets[kept].astype(np.int32),
            distances=self.distances[kept],
        )


def offsets_of(owners: Ints | Positions, users: int) -> Ints:
    """Where each user's entries start, once the entries are sorted by their owner."""
    return np.concatenate([[0], np.cumsum(np.bincount(owners, minlength=users))]).astype(np.int64)


def _both_ways(
    users: int, low: Ints, high: Ints, lengths: Floats
) -> tuple[Ints, Positions, Floats]:
    """Edges as neighbour lists, nearest first."""
    sources, targets = (np.concatenate(it, dtype=np.int32) for it in ((low, high), (high, low)))
    lengths = np.tile(lengths, 2)
    # Ties go round the list of users, or everyone would pick the same few as nearest.
    order = np.lexsort(((targets - sources) % max(users, 1), lengths, sources))
    return offsets_of(sources, users), targets[order], lengths[order]


def _refusal(cause: str) -> InputError:
    return InputError("invalid_graph", f"graph: {cause}")


def _kept(users: int) -> int:
    return max(users - 1, 0) if users <= EXACT_USERS else NEAREST


def _feature_table(users: Sequence[str], features: Sequence[Sequence[float]] | Floats) -> Floats:
    if len(features) != len(users):
        raise _refusal(f"there are {len(features)} feature vectors for {len(users)} users")
    table = np.zeros((len(users), 0))
    for row, (user, vector) in enumerate(zip(users, features, strict=True)):
        try:
            numbers = np.asarray(vector, np.float64)
        except (TypeError, ValueError, OverflowError):
            numbers = np.zeros(0)
        if numbers.ndim != 1 or not numbers.size or not np.isfinite(numbers).all():
            raise _refusal(f"the features of {user!r} must be a list of one or more finite numbers")
        if row == 0:
            table = np.zeros((len(users), len(numbers)))
        if len(numbers) != table.shape[1]:
            raise _refusal(
                f"{user!r} has {len(numbers)} features, but {users[0]!r} has {table.shape[1]}"
            )
        table[row] = numbers
    return table


def _edge_arrays(users: Sequence[str], edges: Iterable[Edge]) -> tuple[Ints, Ints, Floats]:
    positions = NameIndex("user", users)
    try:
        table = np.fromiter(
            ((positions[first], positions[second], distance) for first, second, distance in edges),
            np.dtype("i8,i8,f8"),
        )
    except InputError as error:
        raise _refusal(f"an edge names an unknown user: {error}") from None
    return table["f0"], table["f1"], table["f2"]


def _check_entries(users: Sequence[str], first: Ints, second: Ints, distances: Floats) -> None:
    for wrong, rule in (
        (~((distances >= 0) & (distances <= 1)), "a distance is a number from 0 to 1"),
        ((first == second) & (distances != 0), "a user is at distance 0 from itself"),
    ):
        if wrong.any():
            entry = wrong.argmax()
            raise _refusal(
                f"the distance between {users[first[entry]]!r} and {users[second[entry]]!r} "
                f"is {distances[entry]:g}, but {rule}"
            )


def _pair_keys(first: Ints, second: Ints | Positions, users: int) -> Ints:
    keys: Ints = np.minimum(first, second) * users + np.maximum(first, second)
    return keys


def _each_pair_once(
    users: Sequence[str], first: Ints, second: Ints, distances: Floats, *, check: bool
) -> tuple[Ints, Ints, Floats]:
    apart = first != second
    keys, distances = _pair_keys(first[apart], second[apart], len(users)), distances[apart]
    order = np.lexsort((distances, keys))
    keys, distances = keys[order], distances[order]
    repeated = np.diff(keys, prepend=-1) == 0
    clash = repeated & (np.diff(distances, prepend=0) > SYMMETRY_TOLERANCE)
    if check and clash.any():
        entry = int(clash.argmax())
        one, other = divmod(int(keys[entry]), len(users))
        raise _refusal(
            f"the distance between {users[one]!r} and {users[other]!r} is given as both "
            f"{distances[entry - 1]:g} and {distances[entry]:g}, but distances are symmetric"
        )
    low, high = np.divmod(keys[~repeated], max(len(users), 1))
    return low, high, distances[~repeated]
