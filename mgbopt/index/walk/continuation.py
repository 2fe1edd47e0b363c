"""The ratio test on reduced costs that are carried from one breakpoint to the next.

In a long chain, a policy can take 1e80 periods to leave a region. Its marginal costs and resources are then that
large, and cost + λ·resource cancels to nothing in doubles. But reduced costs are continuous in the price, and
moderate along the optimal path. So each is carried on by its slope, times a step that has its own full precision,
even where the price changes by less than its last digit. It is computed afresh wherever that is more accurate.

Bounds on the carried errors would double at each step. Instead four random *probes* receive errors of the size of
each rounding, and go through the same updates; their size is the error estimate.

This walk takes no tie: any that it meets leaves it unresolved.
"""

from typing import Any, NamedTuple

import numpy as np

from mgbopt.accelerators import element, load, plus, quad, scaled, store
from mgbopt.bandit.tolerances import CERTAIN, EPSILON
from mgbopt.engines.moves import Moves, exists
from mgbopt.index.walk.judging import begin, finish
from mgbopt.index.walk.recording import measure_scales, note, record_event, record_first, record_point
from mgbopt.index.walk.state import IN_GROUP, STARTING, Walk
from mgbopt.index.walk.steps import MOST_STEPS_A_MOVE, improve_at_minus_infinity, ratio_test
from mgbopt.index.walk.ties import check_digits, own_steps
from mgbopt.support.compilation import kernel, shared
from mgbopt.support.types import Array

_SPARE_DRAWS = 4093


class Carried(NamedTuple):
    """`Carried` holds each move's reduced cost at the last breakpoint, and its probes. The last entry is the price
    itself.
    """

    slack: Array
    probes: Array
    draws: Array


def allocate_carried(moves: Moves) -> Carried:
    """Return blank carried costs, whose probes have the same random draws on every run."""
    count = len(moves.cost)
    draws = np.random.default_rng(0).uniform(-1, 1, (count + _SPARE_DRAWS + 1, 4))
    return Carried(np.zeros(count), np.zeros((count, 4)), draws)


@kernel
def next_carried_move(walk: Walk, moves: Moves, carried: Carried) -> int:
    """Return the next move along the path, or -1 when the walk has ended or cannot go on."""
    status = walk.status
    status.steps += 1
    status.unresolved |= status.steps > MOST_STEPS_A_MOVE * len(moves.cost)
    if status.phase == STARTING:
        move = improve_at_minus_infinity(moves)
        if move >= 0 and not status.unresolved:
            return move
        measure_scales(walk)
        status.price = -np.inf  # only by carrying them from there are reduced costs known at the lowest price
        begin(walk, moves)
        status.in_certain_order = True
        status.phase, move = IN_GROUP, ratio_test(moves)
    else:
        record_point(walk, moves.cost[-1], moves.resource[-1], moves.cost_error[-1], moves.resource_error[-1])
        move = _nearest(moves, carried.slack)
    if move < 0:
        finish(walk, moves)
    else:
        status.unresolved |= not _carry(moves, carried, move, status.steps, status.price == -np.inf)
        _record(walk, moves, carried, move)
    status.unresolved |= status.rests_on_tie
    return -1 if status.unresolved or status.overflows else move


@shared
def _nearest(moves: Moves, slack: Array) -> int:
    """Return, of the moves that save resource, the one whose reduced cost first falls to zero; or -1."""
    best, step = -1, np.inf
    for move in range(len(moves.target)):
        saved = -moves.resource[move]
        if saved > moves.resource_error[move] and slack[move] < step * saved and exists(moves, move):
            best, step = move, slack[move] / saved
    return best


@shared
def _size(probes: Any) -> float:
    return abs(element(probes, 0)) + abs(element(probes, 1)) + abs(element(probes, 2)) + abs(element(probes, 3))


@shared
def _carry(moves: Moves, carried: Carried, move: int, seed: int, is_first: bool) -> bool:
    """Rise to the price at which a move ties. Return whether every other is certainly worse there."""
    slack, probes, last = carried.slack, carried.probes, len(moves.target)
    draws, saved = carried.draws[seed * 1549 % _SPARE_DRAWS :], -moves.resource[move]
    step = slack[move] / saved
    step_probes = plus(load(probes, move), scaled(step * moves.resource_error[move], load(draws, move)))
    step_probes = scaled(1 / saved, step_probes)

    price, afresh = slack[last] + step, moves.cost[move] / saved
    price_probes = plus(plus(load(probes, last), step_probes), scaled(EPSILON * abs(price), load(draws, last)))
    error = (moves.cost_error[move] + abs(afresh) * moves.resource_error[move]) / saved
    if is_first or 2 * error < _size(price_probes):
        price, price_probes = afresh, scaled(error, load(draws, last))
    slack[last], price_error = price, _size(price_probes)
    store(probes, last, price_probes)

    is_clear = saved > CERTAIN * moves.resource_error[move]
    for other in range(last):
        slope, slope_error, draw = moves.resource[other], moves.resource_error[other], load(draws, other)
        value, rounding = slack[other] + step * slope, step * slope_error + EPSILON * slack[other]
        carried_probes = plus(plus(load(probes, other), scaled(slope, step_probes)), scaled(rounding, draw))
        error = moves.cost_error[other] + abs(price) * slope_error
        if is_first or 2 * error + abs(slope) * price_error < _size(carried_probes):
            value = moves.cost[other] + price * slope
            carried_probes = plus(scaled(error, draw), scaled(slope, price_probes))
        slack[other] = value
        store(probes, other, carried_probes)
        if not value > CERTAIN * _size(carried_probes) and other != move and exists(moves, other):
            is_clear = False
    slack[move] = 0.0
    store(probes, move, quad(0.0, 0.0, 0.0, 0.0))
    return is_clear


@shared
def _record(walk: Walk, moves: Moves, carried: Carried, move: int) -> None:
    status, state, price = walk.status, moves.states[move // moves.width], carried.slack[-1]
    before, after = moves.policy[state], moves.target[move]
    status.price, status.price_error = max(status.price, price), _size(load(carried.probes, len(moves.target)))
    status.price_error += status.price - price
    own_cost, own_resource = own_steps(walk, state, after, before)
    check_digits(walk, status.price, status.price_error, own_cost / own_resource)
    status.unresolved |= min(abs(price), abs(price - status.lowest_price)) <= status.price_error
    if status.price <= status.lowest_price:
        record_first(walk, moves.available, state, after)
        return
    for gear in range(after + 1, before):
        if moves.available[state, gear]:
            note(walk, True, state, gear)
    walk.clear_from[state] = -np.inf  # the steps tell this change from the last, though the prices may not
    record_event(walk, state, min(before, after), after)
