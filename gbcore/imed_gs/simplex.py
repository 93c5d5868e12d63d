"""The dual simplex method, for programmes of a few hundred rows.

A call to HiGHS costs a millisecond before it starts, and its warm start would make a solution
depend on what that replica had solved before. Every solution here is checked against its dual, and
the caller turns to HiGHS if the check fails.
"""

import numpy as np

from gbcore.compiled import Floats, Ints, Positions, compiled, compiled_long

SMALLEST_PIVOT = 1e-9
UNMET = 1e-10  # a row is met once it lacks less than this share of the smallest need
TOLERANCE = 1e-8  # of the check, relative
PIVOTS_A_ROW = 20


@compiled_long
def minimise(
    costs: Floats,
    starts: Positions,
    columns: Positions,
    coefficients: Floats,
    needs: Floats,
    pulls: Floats,
) -> bool:
    """Writes the solution of a `Programme` into `pulls`, and says whether it is proven optimal."""
    # Plain loops throughout: each array expression would add a second to the first start.
    rows, width = len(needs), len(costs)
    # Each row gives a basic variable in terms of the others, with its value in the last column.
    # The last row is the cost. A row's surplus is the variable numbered `width + row`.
    tableau = np.zeros((rows + 1, width + 1))
    basic, nonbasic = np.empty(rows, np.int64), np.empty(width, np.int64)
    smallest_need = np.inf
    for row in range(rows):
        basic[row], tableau[row, width] = width + row, -needs[row]
        smallest_need = min(smallest_need, needs[row])
        for entry in range(starts[row], starts[row + 1]):
            tableau[row, columns[entry]] = coefficients[entry]
    for column in range(width):
        nonbasic[column], tableau[rows, column] = column, costs[column]
    for _ in range(PIVOTS_A_ROW * rows):
        row = _leaving(tableau, UNMET * smallest_need)
        if row < 0:
            break
        column = _entering(tableau, row)
        if column < 0:
            return False
        _pivot(tableau, row, column)
        basic[row], nonbasic[column] = nonbasic[column], basic[row]
    prices = _read_solution(tableau, basic, nonbasic, pulls)
    return _is_optimal(costs, starts, columns, coefficients, needs, pulls, prices)


@compiled
def _leaving(tableau: Floats, unmet: float) -> int:
    """The row that lacks most, or -1."""
    chosen, least = -1, -unmet
    for row in range(len(tableau) - 1):
        if tableau[row, -1] < least:
            chosen, least = row, tableau[row, -1]
    return chosen


@compiled
def _entering(tableau: Floats, row: int) -> int:
    """The cheapest way to meet that row, and among equals the largest pivot. -1 if none can."""
    chosen, cheapest, largest = -1, np.inf, 0.0
    for column in range(tableau.shape[1] - 1):
        pivot = tableau[row, column]
        if pivot > SMALLEST_PIVOT:
            price = max(tableau[-1, column], 0.0) / pivot
            if price < cheapest or (price == cheapest and pivot > largest):
                chosen, cheapest, largest = column, price, pivot
    return chosen


@compiled
def _pivot(tableau: Floats, row: int, column: int) -> None:
    pivot, solved = tableau[row, column], np.empty(tableau.shape[1])
    tableau[row, column] = -1.0
    for place in range(len(solved)):
        solved[place] = tableau[row, place] = -tableau[row, place] / pivot
    for other in range(len(tableau)):
        factor = tableau[other, column]
        if other != row and factor != 0:
            tableau[other, column] = 0.0
            for place in range(len(solved)):
                tableau[other, place] += factor * solved[place]


@compiled
def _read_solution(tableau: Floats, basic: Ints, nonbasic: Ints, pulls: Floats) -> Floats:
    """Writes the pulls, and returns the dual solution."""
    width, prices = len(nonbasic), np.zeros(len(basic))
    for row in range(len(basic)):
        if basic[row] < width:
            pulls[basic[row]] = max(tableau[row, width], 0.0)
    for column in range(width):
        if nonbasic[column] >= width:
            prices[nonbasic[column] - width] = max(tableau[-1, column], 0.0)
    return prices


@compiled
def _is_optimal(
    costs: Floats,
    starts: Positions,
    columns: Positions,
    coefficients: Floats,
    needs: Floats,
    pulls: Floats,
    prices: Floats,
) -> bool:
    """Both solutions are feasible, and they have the same objective."""
    worth, cost, dual, dearest = np.zeros(len(costs)), 0.0, 0.0, 0.0
    for row in range(len(needs)):
        met = 0.0
        for entry in range(starts[row], starts[row + 1]):
            met += coefficients[entry] * pulls[columns[entry]]
            worth[columns[entry]] += coefficients[entry] * prices[row]
        if not met >= needs[row] * (1 - TOLERANCE):
            return False
        dual += needs[row] * prices[row]
    for column in range(len(costs)):
        cost += costs[column] * pulls[column]
        dearest = max(dearest, costs[column])
    for column in range(len(costs)):
        if worth[column] > costs[column] + TOLERANCE * dearest:
            return False
    return cost <= dual * (1 + TOLERANCE)
