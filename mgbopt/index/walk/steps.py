"""The optimal path as the price rises from its lowest to +inf: the ratio test, for every engine.

`next_move` is asked for a move, the engine adopts it, and so on until there is none. The same code is compiled
for doubles, and interpreted for wide floats and for rationals, whose error is zero.

Moves that tie at one price form a *group*, and are all taken before any state is judged.
"""

import math

from mgbopt.engines.moves import Moves, exists, move_to
from mgbopt.engines.tournament import LEAF, earliest_leaf
from mgbopt.index.walk.judging import begin, close_group, finish, is_level_unresolved, open_group
from mgbopt.index.walk.recording import measure_scales
from mgbopt.index.walk.state import BETWEEN_GROUPS, IN_GROUP, STARTING, Walk
from mgbopt.index.walk.ties import BLOCK, check_resolution, slack_error_of, slack_of
from mgbopt.support.compilation import is_compiled, lazy_kernel, shared

MOST_STEPS_A_MOVE = 200  # only rounding, by making a walk cycle, has been seen to need more than a few
_STEPS_IN_THE_DARK = 64


@lazy_kernel
def next_move(walk: Walk, moves: Moves) -> int:
    """Return the next move along the path, or -1 when the walk has ended or cannot go on."""
    move = _choose(walk, moves)
    if move >= 0:
        state = moves.states[move // moves.width]
        lowest = walk.lowest[state]
        walk.status.differing += int(moves.target[move] != lowest) - int(moves.policy[state] != lowest)
    return move


@shared
def _choose(walk: Walk, moves: Moves) -> int:
    status = walk.status
    status.steps += 1
    if status.steps > MOST_STEPS_A_MOVE * (len(moves.target) + 1):
        status.unresolved = True
        return -1
    if status.phase == STARTING:
        if status.steps == 1:
            measure_scales(walk)
        move = improve_at_minus_infinity(moves) if status.price == -math.inf else _improve_at_price(walk, moves)
        if move >= 0:
            # Rounding can pass for a tie in resource, and lead round in circles.
            status.unresolved |= status.steps > _STEPS_IN_THE_DARK and is_level_unresolved(walk, moves, move)
            return -1 if status.unresolved else move
        begin(walk, moves)
    move = ratio_test(moves)
    if status.phase == IN_GROUP:
        if move >= 0 and slack_of(walk, moves, move) <= slack_error_of(walk, moves, move):
            check_resolution(walk, moves, move)
            return -1 if status.unresolved else move
        close_group(walk, moves)
    status.phase = BETWEEN_GROUPS
    if status.lagging and not (status.unresolved or status.overflows):
        return _catch_up(walk, moves)
    if move < 0:
        finish(walk, moves)
    else:
        open_group(walk, moves, move)
    return -1 if status.unresolved or status.overflows else move


@shared
def improve_at_minus_infinity(moves: Moves) -> int:
    """Return the move of one step of policy iteration for the most resource, and then the least cost; or -1."""
    most_resource, cheaper = -1, -1
    for move in range(len(moves.target)):
        slope, error = moves.resource[move], moves.resource_error[move]
        if slope < -error or not exists(moves, move):
            continue
        if slope > error:
            if most_resource < 0 or slope > moves.resource[most_resource]:
                most_resource = move
        elif moves.cost[move] < -moves.cost_error[move]:
            cheaper = move
    return most_resource if most_resource >= 0 else cheaper


@shared
def _improve_at_price(walk: Walk, moves: Moves) -> int:
    """Return the move of one step of policy iteration for the least total at this price, and then the least
    resource.
    """
    move = ratio_test(moves)  # it mostly finds one, and a sparse engine's needs no scan
    if move >= 0 and slack_of(walk, moves, move) <= slack_error_of(walk, moves, move):
        return move
    for move in range(len(moves.target)):
        slack, error = slack_of(walk, moves, move), slack_error_of(walk, moves, move)
        saves = moves.resource[move] < -moves.resource_error[move]
        if (slack < -error or (saves and slack <= error)) and exists(moves, move):
            return move
    return -1


@shared
def ratio_test(moves: Moves) -> int:
    """Return, of the moves that save resource, the one that is first worth taking as the price rises; or -1."""
    begin, count, best, price = 0, len(moves.target), -1, moves.cost[0]
    if len(moves.tournament):
        begin = earliest_leaf(moves.tournament) * LEAF
        count = min(count, begin + LEAF)
    for first in range(begin, count, BLOCK):
        block = slice(first, min(first + BLOCK, count))
        cost, resource, error = moves.cost[block], moves.resource[block], moves.resource_error[block]
        if is_compiled() and best >= 0:
            hits = 0
            for k in range(len(cost)):
                hits += (cost[k] + price * resource[k] < 0) & (resource[k] < -error[k])
            if not hits:
                continue
        for k in range(len(cost)):
            if resource[k] < -error[k] and (best < 0 or cost[k] + price * resource[k] < 0) and exists(moves, first + k):
                best, price = first + k, -cost[k] / resource[k]
    return best


@shared
def _catch_up(walk: Walk, moves: Moves) -> int:
    """Move to a lower gear that ties over an interval. No value changes, but the policy may be multichain."""
    walk.status.lagging -= 1
    for slot in range(len(moves.states)):
        move = move_to(moves, slot, walk.lowest[moves.states[slot]])
        if move >= 0:
            return move
    return -1
