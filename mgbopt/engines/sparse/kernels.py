"""Compiled loops of the sparse engine. States are numbered by their rank in the elimination order.

Elimination follows Grassmann, Taksar and Heyman: a pivot is the sum of what leaves its state, never one minus
what stays. Nothing is subtracted, so every total keeps its relative accuracy however large it is.

Near or at discount 1, totals are taken until the next visit to an *anchor* state, and a value is the total cost
less the cost a period times the total time. That subtraction loses as many digits as the visits are rare, so
the anchor moves to a well-visited state whenever it stops being one.
"""

from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.chain.ordering import Rows, span
from mgbopt.bandit.tolerances import noise_unit, own_noise
from mgbopt.engines.moves import Moves, swap_gear
from mgbopt.support.compilation import kernel, record_type, shared
from mgbopt.support.quads import element, load, plus, quad, store, times
from mgbopt.support.types import Array

# The four sums that share a vector register. In `values`, TIME's place holds the resource's size.
COST, RESOURCE, COST_SIZE, TIME = range(4)
SETTINGS = record_type(anchor=np.int64, usual_return=float, discount=float, cost_offset=float, resource_offset=float)
_TRAPPED = 1e-200  # a state that is left less often than this is in a closed class, as far as floats can tell
_NEGLIGIBLE = 1e-280  # dropped before it becomes subnormal, which slows most processors manyfold
_MOST_ANCHORS = 64


class Factors(NamedTuple):
    """A model on its union pattern, the policy's factors, and scratch space.

    Attributes:
        probability: `[gear][entry of union]`, times the discount.
        chosen: the policy's own probabilities; `charges` has its right-hand sides.
        successors: each move's next states.
        difference: for each of those, the target gear's probability less the policy's, and its weight in the noise.
        own: `[move]`: the move's own change in cost and resource, and the noise of each.
        leak: for each row, the share that leaves for the anchor, or by discounting, before a later row.
        partial: totals after the forward sweep; `totals` has them after the backward one.
    """

    rank: Array
    parent: Array
    union: Rows
    lower: Rows
    upper: Rows
    probability: Array
    chosen: Array
    charges: Array
    successors: Rows
    difference: Array
    cost: Array
    resource: Array
    start: Array
    own: Array
    lower_value: Array
    upper_value: Array
    pivot: Array
    leak: Array
    partial: Array
    totals: Array
    values: Array
    work: Array
    settings: Any


@kernel
def shift(factors: Factors, moves: Moves, move: int) -> bool:
    """Adopt a move, eliminate again the rows that depend on its state, and solve afresh. False if multichain.

    A `move` of -1 adopts none, and eliminates every row.
    """
    if move >= 0:
        swap_gear(moves, move)
    slot = max(move, 0) // moves.width
    first, last = (moves.states[slot], moves.states[slot] + 1) if move >= 0 else (0, len(moves.policy))
    for state in range(first, last):
        controllable = slot < len(moves.states) and moves.states[slot] == state
        _rebase(factors, moves, state, slot if controllable else -1)
        slot += controllable
    return _refresh(factors, moves, factors.rank[first] if move >= 0 else -1)


@shared
def _rebase(factors: Factors, moves: Moves, state: int, slot: int) -> None:
    """Copy out what depends on one state's gear, so that each step reads memory in order."""
    row, old, settings = factors.rank[state], moves.policy[state], factors.settings
    charge = factors.cost[state, old] - settings.cost_offset
    store(factors.charges, row, quad(charge, factors.resource[state, old] - settings.resource_offset, abs(charge), 1.0))
    for place in span(factors.union, row):
        factors.chosen[place] = factors.probability[old, place]
    unit = noise_unit(len(factors.rank))
    for move in range(slot * moves.width, (slot + 1) * moves.width if slot >= 0 else slot * moves.width):
        new, own, entry = moves.target[move], factors.own[move], int(factors.union.start[row])
        likeliest, most, total, total_weight = np.uint64(0), -1.0, 0.0, 0.0
        for place in span(factors.successors, move):
            after, before = factors.probability[new, entry], factors.probability[old, entry]
            factors.difference[place, 0] = after - before
            factors.difference[place, 1] = own_noise(after, before, unit) / unit
            if after + before > most:
                likeliest, most = np.uint64(place), after + before
            entry += 1
        # The likeliest next state's probability has lost the digits of tiny ones, so it is what they leave.
        for place in span(factors.successors, move):
            if place != likeliest:
                total += factors.difference[place, 0]
                total_weight += factors.difference[place, 1]
        factors.difference[likeliest, 0], factors.difference[likeliest, 1] = -total, total_weight
        cost, resource = factors.cost[state], factors.resource[state]
        own[0], own[1] = cost[new] - cost[old], resource[new] - resource[old]
        own[2] = own_noise(cost[new], cost[old], unit)
        own[3] = own_noise(resource[new], resource[old], unit)


@shared
def _refresh(factors: Factors, moves: Moves, changed: int) -> bool:
    settings = factors.settings
    for attempt in range(_MOST_ANCHORS):
        anchor = settings.anchor
        better = _eliminate(factors, moves, anchor, changed if attempt == 0 else -1)
        if better < 0:
            _substitute(factors)
            better = anchor
            if anchor >= 0 and (attempt > 0 or not factors.totals[anchor, TIME] <= 4 * settings.usual_return):
                better = _most_visited(factors, anchor)
                settings.usual_return = factors.totals[anchor, TIME]
            if better == anchor:
                _price_moves(factors, moves, anchor)
                return True
        settings.anchor = better
    return False


@shared
def _eliminate(factors: Factors, moves: Moves, anchor: int, changed: int) -> int:
    """Eliminate the ancestors of `changed`, or all rows if it is -1. Returns a row that is never left, or -1."""
    union, lower, upper, work, partial = factors.union, factors.lower, factors.upper, factors.work, factors.partial
    upper_value, discounted = factors.upper_value, 1.0 - factors.settings.discount
    position = max(changed, 0)
    while 0 <= position < len(work):
        row = np.uint64(position)
        total, leak = load(factors.charges, row), discounted
        for entry in span(union, row):
            if np.int64(union.column[entry]) == anchor:
                leak += factors.chosen[entry]
            else:
                work[union.column[entry]] = factors.chosen[entry]
        for entry in span(lower, row):
            earlier = lower.column[entry]
            weight, work[earlier] = work[earlier], 0.0
            factors.lower_value[entry] = weight
            if weight > _NEGLIGIBLE:
                leak += weight * factors.leak[earlier]
                total = plus(total, times(weight, load(partial, earlier)))
                for other in span(upper, earlier):
                    work[upper.column[other]] += weight * upper_value[other]
        work[row] = 0.0
        pivot = leak
        for entry in span(upper, row):
            pivot += work[upper.column[entry]]
        scale = 1.0 / pivot
        for entry in span(upper, row):
            upper_value[entry] = work[upper.column[entry]] * scale
            work[upper.column[entry]] = 0.0
        if not pivot > _TRAPPED:
            return position
        factors.pivot[row], factors.leak[row] = pivot, leak * scale if leak > _NEGLIGIBLE else 0.0
        store(partial, row, times(scale, total))
        position = position + 1 if changed < 0 else factors.parent[row]
    return -1


@shared
def _substitute(factors: Factors) -> None:
    upper, upper_value, totals = factors.upper, factors.upper_value, factors.totals
    for row in range(len(totals) - 1, -1, -1):
        total = load(factors.partial, row)
        for entry in span(upper, row):
            total = plus(total, times(upper_value[entry], load(totals, upper.column[entry])))
        store(totals, row, total)


@shared
def _most_visited(factors: Factors, anchor: int) -> int:
    """The anchor, unless another state is visited over twice as often between returns to it."""
    visits, best, most = factors.work, anchor, 2.0
    visits[anchor] = 1.0
    for row in range(len(visits)):
        for entry in span(factors.upper, row):
            visits[factors.upper.column[entry]] += visits[row] * factors.upper_value[entry]
    for row in range(len(visits) - 1, -1, -1):
        count = visits[row] / factors.pivot[row]
        visits[row] = 0.0
        if count > most:
            best, most = row, count
        for entry in span(factors.lower, row):
            visits[factors.lower.column[entry]] += count * factors.lower_value[entry]
    return best


@shared
def _price_moves(factors: Factors, moves: Moves, anchor: int) -> None:
    totals, values, settings = factors.totals, factors.values, factors.settings
    rates = quad(0.0, 0.0, 0.0, 0.0) if anchor < 0 else times(1 / totals[anchor, TIME], load(totals, anchor))
    unit, start = noise_unit(len(totals)), quad(0.0, 0.0, 0.0, 0.0)
    scale = quad(1.0, 1.0, unit, unit)
    less_gain = times(
        scale,
        quad(-element(rates, COST), -element(rates, RESOURCE), element(rates, COST_SIZE), element(rates, RESOURCE)),
    )
    for row in range(len(totals)):
        total = load(totals, row)
        sizes = quad(
            element(total, COST), element(total, RESOURCE), element(total, COST_SIZE), element(total, RESOURCE)
        )
        store(values, row, plus(times(scale, sizes), times(totals[row, TIME], less_gain)))
    if settings.discount < 1:
        for row in range(len(totals)):
            start = plus(start, times(factors.start[row], load(values, row)))
    per_period = plus(rates, times(1 - settings.discount, start))
    moves.cost[-1] = settings.cost_offset + element(per_period, COST)
    moves.resource[-1] = settings.resource_offset + element(per_period, RESOURCE)
    moves.cost_noise[-1] = unit * element(rates, COST_SIZE) + (1 - settings.discount) * element(start, COST_SIZE)
    moves.resource_noise[-1] = unit * element(rates, RESOURCE) + (1 - settings.discount) * element(start, TIME)

    for move in range(len(moves.target)):
        total = load(factors.own, move)
        for entry in span(factors.successors, move):
            weight, size = factors.difference[entry, 0], factors.difference[entry, 1]
            weights = quad(weight, weight, size, size)
            total = plus(total, times(weights, load(values, factors.successors.column[entry])))
        moves.cost[move], moves.resource[move] = element(total, 0), element(total, 1)
        moves.cost_noise[move], moves.resource_noise[move] = element(total, 2), element(total, 3)
