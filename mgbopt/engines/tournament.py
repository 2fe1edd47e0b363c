"""A tournament over the moves, so that a step of a large model need not look at them all.

Leaves are blocks of moves. Each node holds the least of three keys below it: the price at which a move becomes worth
taking; a price below which it is certainly worse than the policy; and minus a price above which it is.
"""

import math
from typing import Any

import numpy as np

from mgbopt.bandit.tolerances import CERTAIN
from mgbopt.engines.moves import Moves
from mgbopt.support.compilation import shared
from mgbopt.support.types import Array

LEAF = 16
_TIE, _NEAR_FROM, _NEAR_UNTIL = range(3)


def allocate_tournament(move_count: int) -> Array:
    """Return a blank tournament. Node 1 is the root, and the children of k are 2k and 2k + 1."""
    return np.full((2 << (move_count // LEAF).bit_length(), 3), math.inf)


@shared
def replay(moves: Moves, is_real: Array, leaf: int) -> None:
    """Bring one leaf up to date, and the nodes above it. `is_real` says which moves exist."""
    tree, tie, near_from, near_until = moves.tournament, math.inf, math.inf, math.inf
    for move in range(np.uint64(leaf * LEAF), np.uint64(min((leaf + 1) * LEAF, len(moves.target)))):
        if is_real[move]:
            slope, slope_error = moves.resource[move], moves.resource_error[move]
            inverse = 1 / slope
            price = -moves.cost[move] * inverse
            slop = 2 * CERTAIN * (moves.cost_error[move] + abs(price) * slope_error) * abs(inverse)
            tie = price if slope < -slope_error and price < tie else tie
            if not (abs(slope) > 2 * CERTAIN * slope_error and slop < math.inf):
                near_from = -math.inf
            elif slope < 0:
                near_from = min(near_from, price - slop)
            else:
                near_until = min(near_until, -price - slop)
    node = len(tree) // 2 + leaf
    while node and (tree[node, _TIE], tree[node, _NEAR_FROM], tree[node, _NEAR_UNTIL]) != (tie, near_from, near_until):
        tree[node, _TIE], tree[node, _NEAR_FROM], tree[node, _NEAR_UNTIL] = tie, near_from, near_until
        rival, node = tree[node ^ 1], node // 2
        tie, near_from = min(tie, rival[_TIE]), min(near_from, rival[_NEAR_FROM])
        near_until = min(near_until, rival[_NEAR_UNTIL])


@shared
def earliest_leaf(tree: Array) -> int:
    """Return the leaf with the move that is first worth taking."""
    node = 1
    while node < len(tree) // 2:
        node = 2 * node + (tree[2 * node + 1, _TIE] < tree[2 * node, _TIE])
    return node - len(tree) // 2


@shared
def next_leaf_near(tree: Array, leaf: int, price: Any, price_error: Any) -> int:
    """Return the first leaf, from this one on, with a move that may not be certainly worse at this price; or past the
    last.
    """
    leaves = len(tree) // 2
    node = leaves + leaf if leaf else 1
    while leaf < leaves:
        margin = 2 * CERTAIN * price_error
        if tree[node, _NEAR_FROM] <= price + margin or tree[node, _NEAR_UNTIL] <= margin - price:
            if node >= leaves:
                return node - leaves
            node *= 2
            continue
        while node & 1:
            node //= 2
        if node == 0:
            break
        node += 1
    return leaves
