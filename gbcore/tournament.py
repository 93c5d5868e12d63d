"""A tree over users that knows their smallest value, and how many tie for it.

Node 1 is the root, node `n` has the children `2n` and `2n + 1`, and the second half are leaves.
"""

import numpy as np

from gbcore.compiled import Floats, compiled, compiled_inline
from gbcore.randomness import pick

VALUE, TIES = range(2)


def empty_tournament(leaves: int) -> Floats:
    tree = np.zeros((2 << max(leaves - 1, 0).bit_length(), 2))
    tree[:, VALUE] = np.inf
    return tree


@compiled_inline
def set_leaf(tree: Floats, leaf: int, value: float, ties: float) -> None:
    node = len(tree) // 2 + leaf
    while node and (tree[node, VALUE] != value or tree[node, TIES] != ties):
        tree[node, VALUE], tree[node, TIES] = value, ties
        rival = tree[node ^ 1, VALUE]
        if rival < value:
            value, ties = rival, tree[node ^ 1, TIES]
        elif rival == value:
            ties += tree[node ^ 1, TIES]
        node //= 2


@compiled
def winner(tree: Floats, random_counter: int) -> tuple[int, int]:
    """A leaf of smallest value, uniformly over all ties, and which of that leaf's own ties won."""
    node, skip = 1, pick(random_counter, int(tree[1, TIES]))
    while node < len(tree) // 2:
        node *= 2
        if tree[node, VALUE] != tree[1, VALUE]:
            node += 1
        elif skip >= tree[node, TIES]:
            skip -= int(tree[node, TIES])
            node += 1
    return node - len(tree) // 2, skip
