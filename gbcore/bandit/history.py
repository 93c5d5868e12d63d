"""Teaching a bandit what a log has counted."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gbcore.attributes import ContextCounts
from gbcore.bandit.dataframes import Tallies
from gbcore.bandit.store import Store
from gbcore.names import NameIndex, unknown_name


def add_history(
    store: Store,
    tallies: Tallies,
    position_of: Callable[[Any], int],
    adds_users: bool,
    has_context: bool,
) -> None:
    """Every name is checked before anything is learnt."""
    learner = store.learner
    arms = {shown: _known_name(shown, store.arms) for _, shown, _ in tallies.pulls}
    users = {
        who: _known_name(who, learner.users, may_be_new=adds_users or who is None)
        for who, _, _ in tallies.pulls
    }
    positions = {who: position_of(name) for who, name in users.items()}
    rows, valued, pairs = [], [], dict[tuple[int, int], list[int]]()
    for cell, count in tallies.pulls.items():
        position, name, won = positions[cell[0]], arms[cell[1]], tallies.successes[cell]
        if name in store.retired:
            store.count_retired(position, name, (count, won, 0, 0))
            continue
        known = {attribute: value for attribute, value, _ in cell[2]}
        rows.append(row := ContextCounts(position, learner.arms[name], count, won, known or None))
        valued += [row._replace(size=1, total=value) for value in tallies.values.get(cell, ())]
        sums = pairs.setdefault(row[:2], [0, 0, 0, 0])
        sums[:2] = sums[0] + count, sums[1] + won
    if pairs:
        whose, which = np.array(list(pairs), np.int64).T.copy()
        added = np.array(list(pairs.values()), np.int64)
        learner.add_history(whose, which, added, rows if has_context else ())
        learner.refit()
        learner.add_value_history(valued)


def _known_name(value: Any, names: NameIndex, may_be_new: bool = False) -> Any:
    """A table's 7 is the arm or user "7", where there is one."""
    if value is not None and value not in names and str(value) in names:
        return str(value)
    if value not in names and not may_be_new:
        raise unknown_name(names.kind, value, names.names)
    return value
