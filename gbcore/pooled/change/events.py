"""Which movements are worth telling the user: of one arm, and of all rates at once."""

from itertools import pairwise
from typing import Any

import numpy as np

from gbcore.compiled import Floats, Records
from gbcore.pooled.change.tracking import Movement, Sample, old_information
from gbcore.pooled.outcomes import rates_of

NOTABLE, INCIDENT = 0.6, 1.4  # in log-odds: of one arm, and of the level
WELL_KNOWN = 15.0  # successes, that a former rate must rest on
MOST_INCIDENTS = 5


def note_changes(
    arms: Records, movement: Movement, today: Floats, first_row: int, now: int
) -> None:
    """`today` is each arm's log-odds for its latest visitors. A change that has come undone while
    it was still recent is withdrawn."""
    moves = movement.paths - movement.paths[:, -1:]
    information = movement.cells.shifted(movement.paths).information()
    known = old_information(arms)[:, None] + information.cumsum(axis=1) >= WELL_KNOWN
    ends = first_row + movement.periods.by_stage(movement.periods.sizes).cumsum()
    apart = known & (np.abs(moves) > NOTABLE)
    withdrawn = ~apart.any(axis=1) & (arms["changed_at"] > (ends[0] + ends[-1]) / 2)
    for name in ("changed_at", "rate_before", "rate_after"):
        arms[name][withdrawn] = 0
    for arm in np.flatnonzero(apart.any(axis=1)).tolist():
        record, stage = arms[arm], int(np.flatnonzero(apart[arm])[-1])
        sign = np.sign(moves[arm, stage])
        height = (sign * moves[arm, : stage + 1])[known[arm, : stage + 1]].max()
        before, after = rates_of(today[arm] + np.array([sign * height, 0]))
        goes_on = sign * (record["rate_before"] - record["rate_after"]) > 0
        if goes_on and record["changed_at"] > ends[0] - (ends[-1] - ends[0]) / 2:
            before = sign * max(sign * before, sign * record["rate_before"])
        else:
            record["noticed"] = now
        record["changed_at"] = ends[stage] + 1
        record["rate_before"], record["rate_after"] = before, after


def incidents(
    earlier: list[list[Any]], movement: Movement, sample: Sample, usual: float, arms: int
) -> list[list[Any]]:
    """Rows of: its first decision, the first after it or None, the usual rate, and the rate then.

    One arm alone cannot show that all rates fell.
    """
    periods, found = movement.periods, list[list[Any]]()
    level, ends = movement.level[1:] - usual, periods.decisions[periods.cuts]
    sides = np.sign(level) * (np.abs(level) > INCIDENT)
    totals, pulls, normal = movement.totals, movement.totals.pulls, np.append(False, sides == 0)
    edges = np.flatnonzero(np.diff(sides, prepend=0, append=0)).tolist()
    for start, end in ((start, end) for start, end in pairwise(edges) if sides[start]):
        rows = (periods.of_rows > start) & (periods.of_rows <= end)
        which, (wins, losses, log_odds) = sample.arms[rows], (each[rows] for each in sample[2:])
        paths = movement.paths[which, periods.stages[periods.of_rows[rows]]]
        expected = (wins + losses) * rates_of(log_odds + paths + usual)
        gaps = sides[start] * np.bincount(which, wins - expected)
        rates = [float(each.sum() / max((wins + losses).sum(), 1)) for each in (expected, wins)]
        is_shared = sides[start] > 0 or np.count_nonzero(gaps >= 3) >= min(arms, 2)
        if gaps.sum() >= WELL_KNOWN and max(rates) > 5 * min(rates) and is_shared:
            after = None if end == len(sides) else int(ends[end]) + 1
            if pulls[normal].sum() > len(which) / 10:  # then mostly the best arms were shown
                rates[0] = float(totals.wins[normal].sum() / pulls[normal].sum())
            found.append([int(ends[start]) + (start > 0), after, *rates])
    first = ends[0]
    kept = [each for each in earlier if each[0] < first]
    if kept and (kept[-1][1] is None or kept[-1][1] > first):  # the window begins in it
        if found and found[0][0] == first:
            kept[-1][1] = found.pop(0)[1]
        elif kept[-1][1] is None:
            kept.pop()  # it has become the usual level
    return (kept + found)[-MOST_INCIDENTS:]
