"""Comparing the path with the paper's Definition 1: at its two ends, and at each group of tied moves.

States are judged when a group closes, by their gears before it, at it and after it, so the order of the moves
within it does not matter.
"""

import math

from mgbopt.compilation import shared
from mgbopt.engines.moves import Moves
from mgbopt.engines.tolerances import DOUBT, RESOLUTION, typical_size
from mgbopt.index.ties import check_resolution, is_zero, next_near, slack_noise_of, slack_of
from mgbopt.index.walk_state import (
    BLUR,
    COST_SCALE,
    DELICATE,
    DOUBTFUL,
    EVENTS,
    FINISHED,
    FLAGS,
    FULL,
    IN_GROUP,
    LAGGING,
    ODD_GEAR,
    ODD_STATE,
    PHASE,
    PRICE,
    RISES,
    SKIPS,
    TIES,
    Walk,
)


@shared
def _note(walk: Walk, flag: int, state: int, gear: int) -> None:
    """Record a failure of Definition 1, and the place of the first."""
    if not walk.counters[FLAGS] & (SKIPS | TIES):
        walk.counters[ODD_STATE], walk.counters[ODD_GEAR] = state, gear
        walk.counters[FLAGS] |= flag


@shared
def _is_level_at_infinity(walk: Walk, moves: Moves, move: int) -> bool:
    """Whether a move changes no resource, which at an end of the path decides if an index is infinite."""
    if not is_zero(walk, moves.resource[move], moves.resource_noise[move]):
        return False
    walk.counters[FLAGS] |= DELICATE
    state = moves.states[move // moves.width]
    step = abs(walk.resource[state, moves.target[move]] - walk.resource[state, moves.policy[state]])
    if moves.resource_noise[move] > RESOLUTION * step:
        walk.counters[FLAGS] |= DOUBTFUL
    return True


@shared
def begin(walk: Walk, moves: Moves) -> None:
    """Judge the policy that is optimal as the price goes to -inf."""
    walk.levels[COST_SCALE] = typical_size(walk.cost)
    for state in range(len(moves.policy)):
        walk.first[state] = walk.lowest[state] = 0
        for column in range(moves.width):
            walk.values[state, column] = math.nan
    for slot in range(len(moves.states)):
        state = moves.states[slot]
        lowest = moves.policy[state]
        for move in range(slot * moves.width, (slot + 1) * moves.width):
            if _is_level_at_infinity(walk, moves, move) and is_zero(walk, moves.cost[move], moves.cost_noise[move]):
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
def open_group(walk: Walk, moves: Moves, move: int) -> None:
    """Rise to the price at which a move becomes worth taking, and see which others tie there."""
    price = -moves.cost[move] / moves.resource[move]
    noise = moves.cost_noise[move] + abs(price) * moves.resource_noise[move]
    walk.counters[PHASE] = IN_GROUP
    blur = noise / -moves.resource[move]
    # An index of zero is a tie like any other, and its sign decides whether a fleet spends on it.
    walk.levels[PRICE], walk.levels[BLUR] = price - price if abs(price) <= blur else price, blur
    near = next_near(walk, moves, 0)
    while near >= 0:
        check_resolution(walk, moves, near)
        state = moves.states[near // moves.width]
        slope, slope_noise = moves.resource[near], moves.resource_noise[near]
        level = is_zero(walk, slope, slope_noise)
        if not level and slope < 0 and moves.target[near] > moves.policy[state]:
            is_zero(walk, slack_of(walk, moves, near), slack_noise_of(walk, moves, near))
            _note(walk, TIES, state, moves.target[near])  # optimal here, though a lower gear was before
            if near != move:
                walk.counters[FLAGS] |= DELICATE
        near = next_near(walk, moves, near + 1)


@shared
def close_group(walk: Walk, moves: Moves) -> None:
    """Judge every state that has a gear near the optimum at this price."""
    near = next_near(walk, moves, 0)
    while near >= 0:
        slot = near // moves.width
        _judge(walk, moves, slot)
        near = next_near(walk, moves, (slot + 1) * moves.width)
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
        other, slack, noise = moves.target[move], slack_of(walk, moves, move), slack_noise_of(walk, moves, move)
        if slack > DOUBT * noise:
            continue
        check_resolution(walk, moves, move)
        level = is_zero(walk, moves.resource[move], moves.resource_noise[move])
        if not level:
            arriving = moves.resource[move] < 0
            if other == before or (gear == before and arriving == (other < gear)):
                continue  # the gear just left, or one whose own crossing is merely close by
            if arriving:
                walk.counters[FLAGS] |= DOUBTFUL
        walk.counters[FLAGS] |= DELICATE
        if is_zero(walk, slack, noise):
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
        if within and slack_of(walk, moves, move) > slack_noise_of(walk, moves, move):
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
def finish(walk: Walk, moves: Moves) -> None:
    """Judge the policy that is optimal as the price goes to +inf, and blank the states whose gear rose."""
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
