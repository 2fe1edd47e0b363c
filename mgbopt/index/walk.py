"""The optimal path as the price rises from -inf to +inf: the ratio test and the verdict, for every engine.

`next_move` is asked for a move, the engine adopts it, and so on until there is none. The same code is compiled
for floats and interpreted for Fractions, whose noise is zero.

Moves that tie at one price form a *group*. States are judged when the group closes, by their gears before it,
at it and after it, so the order within it does not matter.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mgbopt.compilation import kernel, shared
from mgbopt.engines.moves import Moves, move_to
from mgbopt.engines.tolerances import DOUBT, FULL_ACCURACY, RESOLUTION, typical_size
from mgbopt.types import Array

INDEXABLE, MONOTONE, NOT_INDEXABLE, UNDECIDED = range(4)

# Flags: what the walk has found.
SKIPS = 1  # a gear is never optimal in some state
TIES = 2  # two gears tie over an interval, or a higher gear is optimal again at one price
RISES = 4  # some state's lowest optimal gear rises
DELICATE = 8  # the answer rests on a tie taken as exact, or on fewer digits than usual
DOUBTFUL = 16  # rounding hides the answer
FULL = 32  # the path has more events than there is room for

# Entries of `Walk.counters` and `Walk.levels`, and the phases.
PHASE, FLAGS, EVENTS, STEPS, LAGGING, ODD_STATE, ODD_GEAR = range(7)
COUNTERS = 7
PRICE, BLUR, COST_SCALE = range(3)
STARTING, BETWEEN_GROUPS, IN_GROUP, FINISHED = range(4)
_BLOCK = 128  # moves that a scan screens at once, without branches, so that it compiles to vector code
_MOST_STEPS_A_MOVE = 200  # only rounding, by making a walk cycle, has been seen to need more than a few


class Walk(NamedTuple):
    """A walk in progress, and its record.

    An *event* is a change in one state's lowest optimal gear. `events[k]` is (state, gear at the price, gear
    after it), and `points[k + 1]` is (price, its noise, cost, resource), with the totals a period of the
    policy that follows. `points[0]` belongs to `first`, the policy at -inf. Between groups, the engine's
    policy is `lowest`, the lowest optimal gears.
    """

    cost: Array
    resource: Array
    counters: Array
    levels: Array
    lowest: Array
    clear_from: Array
    first: Array
    events: Array
    points: Array
    values: Array


def allocate_walk(cost: Array, resource: Array, room: int, dtype: type = float) -> Walk:
    """A walk with room for so many events."""
    count, gears = cost.shape
    return Walk(
        cost=cost,
        resource=resource,
        counters=np.zeros(COUNTERS, dtype=np.int64),
        levels=np.zeros(3, dtype=dtype),
        lowest=np.zeros(count, dtype=np.int64),
        clear_from=np.zeros(count, dtype=dtype),
        first=np.zeros(count, dtype=np.int32),
        events=np.zeros((room, 3), dtype=np.int32),
        points=np.zeros((room + 1, 4), dtype=dtype),
        values=np.zeros((count, gears - 1), dtype=dtype),
    )


@kernel
def next_move(walk: Walk, moves: Moves) -> int:
    """The next move along the path, or -1 when the walk has ended or cannot go on."""
    counters = walk.counters
    counters[STEPS] += 1
    if counters[STEPS] > _MOST_STEPS_A_MOVE * (len(moves.target) + 1):
        counters[FLAGS] |= DOUBTFUL
        return -1
    if counters[PHASE] == STARTING:
        move = _improve_at_minus_infinity(moves)
        if move >= 0:
            return move
        _begin(walk, moves)
    move = _ratio_test(moves)
    if counters[PHASE] == IN_GROUP:
        if move >= 0 and _slack(walk, moves, move) <= _slack_noise(walk, moves, move):
            _check_resolution(walk, moves, move)
            return -1 if counters[FLAGS] & DOUBTFUL else move
        _close_group(walk, moves)
    counters[PHASE] = BETWEEN_GROUPS
    if counters[LAGGING] and not counters[FLAGS] & (DOUBTFUL | FULL):
        return _catch_up(walk, moves)
    if move < 0:
        _finish(walk, moves)
    else:
        _open_group(walk, moves, move)
    return -1 if counters[FLAGS] & (DOUBTFUL | FULL) else move


@shared
def verdict_of(walk: Walk) -> int:
    """The verdict that a walk has reached."""
    flags = walk.counters[FLAGS]
    if walk.counters[PHASE] != FINISHED or flags & (DOUBTFUL | FULL):
        return UNDECIDED
    if flags & RISES:
        return NOT_INDEXABLE
    return MONOTONE if flags & (SKIPS | TIES) else INDEXABLE


@shared
def _improve_at_minus_infinity(moves: Moves) -> int:
    """One step of policy iteration for the most resource, and then the least cost."""
    most_resource, cheaper = -1, -1
    for move in range(len(moves.target)):
        slope, noise = moves.resource[move], moves.resource_noise[move]
        if slope > noise:
            if most_resource < 0 or slope > moves.resource[most_resource]:
                most_resource = move
        elif slope >= -noise and moves.cost[move] < -moves.cost_noise[move]:
            cheaper = move
    return most_resource if most_resource >= 0 else cheaper


@shared
def _ratio_test(moves: Moves) -> int:
    """Of the moves that save resource, the one that is first worth taking as the price rises; or -1."""
    count, best, price = len(moves.target), -1, moves.cost[0]
    for first in range(0, count, _BLOCK):
        block = slice(first, min(first + _BLOCK, count))
        cost, resource, noise = moves.cost[block], moves.resource[block], moves.resource_noise[block]
        hits = 0
        for k in range(len(cost) if best >= 0 else 0):
            hits += (cost[k] + price * resource[k] < 0) & (resource[k] < -noise[k])
        for k in range(len(cost) if best < 0 or hits else 0):
            if resource[k] < -noise[k] and (best < 0 or cost[k] + price * resource[k] < 0):
                best, price = first + k, -cost[k] / resource[k]
    return best


@shared
def _catch_up(walk: Walk, moves: Moves) -> int:
    """Move to a lower gear that ties over an interval. No value changes, but the policy may be multichain."""
    walk.counters[LAGGING] -= 1
    for slot in range(len(moves.states)):
        move = move_to(moves, slot, walk.lowest[moves.states[slot]])
        if move >= 0:
            return move
    return -1


@shared
def _slack(walk: Walk, moves: Moves, move: int) -> Any:
    return moves.cost[move] + walk.levels[PRICE] * moves.resource[move]


@shared
def _slack_noise(walk: Walk, moves: Moves, move: int) -> Any:
    noise = moves.cost_noise[move] + abs(walk.levels[PRICE]) * moves.resource_noise[move]
    return noise + walk.levels[BLUR] * abs(moves.resource[move])


@shared
def _is_near(price: Any, blur: Any, cost: Any, resource: Any, cost_noise: Any, resource_noise: Any) -> bool:
    return not cost + price * resource > DOUBT * (cost_noise + abs(price) * resource_noise + blur * abs(resource))


@shared
def _next_near(walk: Walk, moves: Moves, begin: int) -> int:
    """The first move, from `begin` on, that is not certainly worse than the policy at this price; or -1."""
    count, price, blur = len(moves.target), walk.levels[PRICE], walk.levels[BLUR]
    for first in range(begin, count, _BLOCK):
        block = slice(first, min(first + _BLOCK, count))
        cost, resource = moves.cost[block], moves.resource[block]
        cost_noise, resource_noise = moves.cost_noise[block], moves.resource_noise[block]
        hits = 0
        for k in range(0 if first == begin else len(cost)):
            hits += _is_near(price, blur, cost[k], resource[k], cost_noise[k], resource_noise[k])
        for k in range(len(cost) if first == begin or hits else 0):
            if _is_near(price, blur, cost[k], resource[k], cost_noise[k], resource_noise[k]):
                return first + k
    return -1


@shared
def _is_zero(walk: Walk, value: Any, noise: Any) -> bool:
    """Whether a number on which the verdict rests is a tie. One that is neither that nor certain is a doubt."""
    if abs(value) <= noise:
        return True
    if not abs(value) > DOUBT * noise:
        walk.counters[FLAGS] |= DOUBTFUL
    return False


@shared
def _check_resolution(walk: Walk, moves: Moves, move: int) -> None:
    """A move that is taken as tied must be known to enough digits, and must not be overdue."""
    noise = moves.cost_noise[move] + abs(walk.levels[PRICE]) * moves.resource_noise[move]
    if noise == 0:
        return
    state = moves.states[move // moves.width]
    new, old = moves.target[move], moves.policy[state]
    step = abs(walk.resource[state, new] - walk.resource[state, old])
    scale = walk.levels[COST_SCALE] + abs(walk.cost[state, new] - walk.cost[state, old])
    scale += abs(walk.levels[PRICE]) * step
    slope = abs(moves.resource[move])
    if moves.resource_noise[move] < slope < step:
        scale *= slope / step  # the price is the slack over the slope, so a gentle slope costs digits
    if not noise <= RESOLUTION * scale or _slack(walk, moves, move) < -DOUBT * _slack_noise(walk, moves, move):
        walk.counters[FLAGS] |= DOUBTFUL
    elif noise > FULL_ACCURACY * scale:
        walk.counters[FLAGS] |= DELICATE


@shared
def _note(walk: Walk, flag: int, state: int, gear: int) -> None:
    """Record a failure of Definition 1, and the place of the first."""
    if not walk.counters[FLAGS] & (SKIPS | TIES):
        walk.counters[ODD_STATE], walk.counters[ODD_GEAR] = state, gear
        walk.counters[FLAGS] |= flag


@shared
def _is_level_at_infinity(walk: Walk, moves: Moves, move: int) -> bool:
    """Whether a move changes no resource, which at an end of the path decides if an index is infinite."""
    if not _is_zero(walk, moves.resource[move], moves.resource_noise[move]):
        return False
    walk.counters[FLAGS] |= DELICATE
    state = moves.states[move // moves.width]
    step = abs(walk.resource[state, moves.target[move]] - walk.resource[state, moves.policy[state]])
    if moves.resource_noise[move] > RESOLUTION * step:
        walk.counters[FLAGS] |= DOUBTFUL
    return True


@shared
def _begin(walk: Walk, moves: Moves) -> None:
    walk.levels[COST_SCALE] = typical_size(walk.cost)
    for state in range(len(moves.policy)):
        walk.first[state] = walk.lowest[state] = 0
        for column in range(moves.width):
            walk.values[state, column] = math.nan
    for slot in range(len(moves.states)):
        state = moves.states[slot]
        lowest = moves.policy[state]
        for move in range(slot * moves.width, (slot + 1) * moves.width):
            if _is_level_at_infinity(walk, moves, move) and _is_zero(walk, moves.cost[move], moves.cost_noise[move]):
                _note(walk, TIES, state, max(moves.target[move], moves.policy[state]))
                lowest = min(lowest, moves.target[move])
        if lowest < moves.width:
            _note(walk, SKIPS, state, moves.width)
        walk.lowest[state] = walk.first[state] = lowest
        walk.counters[LAGGING] += lowest != moves.policy[state]
        walk.clear_from[state] = -math.inf
        for column in range(moves.width):
            walk.values[state, column] = math.inf if column < lowest else -math.inf
    point = walk.points[0]
    point[0], point[1], point[2], point[3] = -math.inf, 0, moves.cost[-1], moves.resource[-1]


@shared
def _open_group(walk: Walk, moves: Moves, move: int) -> None:
    price = -moves.cost[move] / moves.resource[move]
    noise = moves.cost_noise[move] + abs(price) * moves.resource_noise[move]
    walk.counters[PHASE] = IN_GROUP
    blur = noise / -moves.resource[move]
    # An index of zero is a tie like any other, and its sign decides whether a fleet spends on it.
    walk.levels[PRICE], walk.levels[BLUR] = price - price if abs(price) <= blur else price, blur
    near = _next_near(walk, moves, 0)
    while near >= 0:
        _check_resolution(walk, moves, near)
        state = moves.states[near // moves.width]
        slope, slope_noise = moves.resource[near], moves.resource_noise[near]
        level = _is_zero(walk, slope, slope_noise)
        if not level and slope < 0 and moves.target[near] > moves.policy[state]:
            _is_zero(walk, _slack(walk, moves, near), _slack_noise(walk, moves, near))
            _note(walk, TIES, state, moves.target[near])  # optimal here, though a lower gear was before
            if near != move:
                walk.counters[FLAGS] |= DELICATE
        near = _next_near(walk, moves, near + 1)


@shared
def _close_group(walk: Walk, moves: Moves) -> None:
    near = _next_near(walk, moves, 0)
    while near >= 0:
        slot = near // moves.width
        _judge(walk, moves, slot)
        near = _next_near(walk, moves, (slot + 1) * moves.width)
    differing = 0
    for state in range(len(moves.policy)):
        differing += walk.lowest[state] != moves.policy[state]
    if differing != walk.counters[LAGGING]:
        walk.counters[FLAGS] |= DOUBTFUL  # a state changed gear, yet its old gear is no longer tied


@shared
def _judge(walk: Walk, moves: Moves, slot: int) -> None:
    """Compare one state's optimal gears before, at and after the group's price with Definition 1."""
    state = moves.states[slot]
    before, gear = walk.lowest[state], moves.policy[state]
    at, after, between = min(before, gear), gear, 0
    for move in range(slot * moves.width, (slot + 1) * moves.width):
        other, slack, noise = moves.target[move], _slack(walk, moves, move), _slack_noise(walk, moves, move)
        if slack > DOUBT * noise:
            continue
        _check_resolution(walk, moves, move)
        level = _is_zero(walk, moves.resource[move], moves.resource_noise[move])
        if not level:
            arriving = moves.resource[move] < 0
            if other == before or (gear == before and arriving == (other < gear)):
                continue  # the gear just left, or one whose own crossing is merely close by
            if arriving:
                walk.counters[FLAGS] |= DOUBTFUL
        walk.counters[FLAGS] |= DELICATE
        if _is_zero(walk, slack, noise):
            at = min(at, other)
            between += gear < other < before
            if level:
                after = min(after, other)
            if level or other > before:
                _note(walk, TIES, state, max(other, gear))
    walk.counters[LAGGING] += after != gear
    if between < before - gear - 1:
        _note(walk, SKIPS, state, _skipped_gear(walk, moves, slot, before))
    if at != before or after != before:
        _record(walk, moves, state, at, after)


@shared
def _skipped_gear(walk: Walk, moves: Moves, slot: int, before: int) -> int:
    for move in range(slot * moves.width, (slot + 1) * moves.width):
        within = moves.policy[moves.states[slot]] < moves.target[move] < before
        if within and _slack(walk, moves, move) > _slack_noise(walk, moves, move):
            return moves.target[move]
    return before - 1


@shared
def _record(walk: Walk, moves: Moves, state: int, at: int, after: int) -> None:
    price, margin, count = walk.levels[PRICE], DOUBT * walk.levels[BLUR], walk.counters[EVENTS]
    if not price - margin > walk.clear_from[state]:
        walk.counters[FLAGS] |= DOUBTFUL  # two changes of one state, too close to tell apart
    if count == len(walk.events):
        walk.counters[FLAGS] |= FULL
        return
    if at < after:
        walk.counters[FLAGS] |= RISES
    for column in range(after, walk.lowest[state]):
        walk.values[state, column] = price
    walk.lowest[state], walk.clear_from[state] = after, price + margin
    walk.events[count, 0], walk.events[count, 1], walk.events[count, 2] = state, at, after
    point = walk.points[count + 1]
    point[0], point[1], point[2], point[3] = price, walk.levels[BLUR], moves.cost[-1], moves.resource[-1]
    walk.counters[EVENTS] += 1


@shared
def _finish(walk: Walk, moves: Moves) -> None:
    walk.counters[PHASE] = FINISHED
    for move in range(len(moves.target)):
        _is_level_at_infinity(walk, moves, move)
    for state in moves.states:
        if walk.lowest[state] > 0:
            _note(walk, SKIPS, state, 0)
    for k in range(walk.counters[EVENTS]):
        if walk.events[k, 1] < walk.events[k, 2]:
            for column in range(moves.width):
                walk.values[walk.events[k, 0], column] = math.nan
