"""One arm's linear programme: the cheapest pulls that rule it out wherever it does not lead."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gbcore.compiled import Floats, Ints, Mask, Positions, compiled_long
from gbcore.divergence import kl
from gbcore.graph.neighbours import Graph
from gbcore.imed_gs.index import BELOW_BY
from gbcore.imed_gs.simplex import minimise


@dataclass(frozen=True)
class Programme:
    """Minimise `costs @ n` over `n >= 0` with `rows @ n >= needs`; the rows are in CSR form."""

    costs: Floats
    starts: Positions
    columns: Positions
    coefficients: Floats
    needs: Floats

    @classmethod
    def of_arm(
        cls, graph: Graph, users: Ints, means: Floats, pulled: Mask, bests: Floats, betas: Floats
    ) -> "Programme":
        """Over `users` (ascending), with which the other arrays are aligned."""
        rows = _rows(
            graph.offsets, graph.neighbours, graph.distances, users, means, pulled, bests, betas
        )
        return cls(bests - means, *rows)

    def solve(self) -> Floats | None:
        """The pulls for each user, or None if the solver fails."""
        if not len(self.needs):
            return np.zeros(len(self.costs))
        if not np.isfinite(self.needs).all():
            return None
        pulls = np.zeros(len(self.costs))
        if minimise(self.costs, self.starts, self.columns, self.coefficients, self.needs, pulls):
            return pulls
        return self.solve_by_highs()

    def solve_by_highs(self) -> Floats | None:
        from scipy.optimize import LinearConstraint, milp  # slow to import, and seldom needed
        from scipy.sparse import csr_array

        rows = csr_array(
            (self.coefficients, self.columns, self.starts), (len(self.needs), len(self.costs))
        )
        # With no integer variable `milp` is HiGHS's simplex, at half the overhead of `linprog`.
        result = milp(
            self.costs / self.costs.max(),
            constraints=LinearConstraint(rows, lb=self.needs),
            options={"presolve": False},
        )
        return result.x if result.success else None


@compiled_long
def _rows(
    offsets: Ints,
    neighbours: Positions,
    distances: Floats,
    users: Ints,
    means: Floats,
    pulled: Mask,
    bests: Floats,
    betas: Floats,
) -> tuple[Positions, Positions, Floats, Floats]:
    # Plain loops throughout: each array expression would add a second to the first start.
    room = len(users)
    for user in users:
        room += offsets[user + 1] - offsets[user]
    starts, needs = np.empty(len(users) + 1, np.int32), np.empty(len(users))
    columns, coefficients = np.empty(room, np.int32), np.empty(room)
    rows = starts[0] = 0
    is_everyone = len(users) == len(offsets) - 1
    for own, user in enumerate(users):
        if means[own] == bests[own]:
            continue
        start = end = starts[rows]
        if pulled[own]:
            columns[end], coefficients[end] = own, kl(means[own], bests[own])
            end += 1
        for edge in range(offsets[user], offsets[user + 1]):
            other = neighbours[edge] if is_everyone else np.searchsorted(users, neighbours[edge])
            if other < len(users) and users[other] == neighbours[edge] and pulled[other]:
                target = bests[own] - distances[edge]
                if target - means[other] >= BELOW_BY:
                    columns[end], coefficients[end] = other, kl(means[other], target)
                    end += 1
        largest = 0.0
        for entry in range(start, end):
            largest = max(largest, coefficients[entry])
        if end > start and largest < np.inf:
            # Rare clicks make coefficients so small that the solver would take them for zeros.
            for entry in range(start, end):
                coefficients[entry] /= largest
            needs[rows] = betas[own] / largest
            rows += 1
            starts[rows] = end
    return starts[: rows + 1], columns[: starts[rows]], coefficients[: starts[rows]], needs[:rows]


class LowerBounds(NamedTuple):
    """Constants C such that any consistent strategy's regret is, in the limit, at least C log T."""

    structured: float
    agnostic: float


def lower_bounds(means: Floats, graph: Graph) -> LowerBounds:
    """With the graph and without it, for true `means[arm][user]`."""
    means = np.ascontiguousarray(means, np.float64)
    return LowerBounds(_constant(means, graph), _constant(means, Graph.unrelated(graph.users)))


def _constant(means: Floats, graph: Graph) -> float:
    count = len(graph.users)
    users, everyone, bests = np.arange(count), np.ones(count, np.bool_), means.max(axis=0)
    total = 0.0
    for arm_means in means:
        programme = Programme.of_arm(graph, users, arm_means, everyone, bests, np.ones(count))
        pulls = programme.solve()
        if pulls is None:
            raise ArithmeticError("the solver failed on the lower bound's linear programme")
        total += float(programme.costs @ pulls)
    return total
