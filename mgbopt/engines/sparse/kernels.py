"""Compiled loops of the sparse engine. States are numbered by their rank in the elimination order.

Elimination follows Grassmann, Taksar and Heyman: a pivot is the sum of what leaves its state, never one minus
what stays. Nothing is subtracted, so every total keeps its relative accuracy however large it is.

Near or at discount 1, totals are taken until the next visit to an *reference* state, and a value is the total cost
less the cost a period times the total time. That subtraction loses as many digits as the visits are rare, so
the reference state moves to a well-visited state whenever it stops being one.

A step is local: a row is computed again only if something that it reads has changed. A change that fades with
distance can stall at a few roundings, so far from its source one that small is dropped. The row then keeps its old
numbers, against which the next change is measured, so what was dropped never adds up. The error allows for it.
"""

from typing import Any, NamedTuple

import numpy as np

from mgbopt.accelerators import differ, element, keep_loops_whole, load, plus, quad, scaled, store, times
from mgbopt.bandit.chain.ordering import Rows, span
from mgbopt.bandit.tolerances import EPSILON, own_error
from mgbopt.engines.moves import Moves, swap_gear
from mgbopt.engines.sparse.agenda import SHIFT, Agenda, add, next_due
from mgbopt.engines.tournament import LEAF, replay
from mgbopt.support.compilation import kernel, record_type, shared
from mgbopt.support.types import Array

# The four sums that share a vector register. In `values`, TIME's place holds the resource's size.
COST, RESOURCE, COST_SIZE, TIME = range(4)
SETTINGS = record_type(
    reference=np.int64,
    usual_return=float,
    discount=float,
    fading=float,  # 1 - discount, with all its digits
    cost_offset=float,
    resource_offset=float,
    resource_sign=float,  # -1 if resources are measured down from the offset
    unit=float,  # the relative error of a total
    droppable=float,  # the part of that which is for dropped changes
    cost_floor=float,
    resource_floor=float,
    rows_done=np.int64,
    lowest_due=np.int64,  # in the backward sweep
    highest_due=np.int64,
    changed=np.int64,  # how many rows' totals the last step changed
)
_TRAPPED = 1e-200  # a state that is left less often than this is in a closed class, as far as floats can tell
_NEGLIGIBLE = 1e-280  # dropped before it becomes subnormal, which slows most processors manyfold
_MOST_REFERENCES = 64
LOCAL_FROM = 64  # rows, within which nothing is dropped


class Factors(NamedTuple):
    """A model on its union pattern, the policy's factors, and scratch space.

    Attributes:
        probability: `[gear][entry of union]`, times the discount.
        chosen: the policy's own probabilities; `charges` has its right-hand sides.
        successors: each move's next states.
        difference: for each of those, the target gear's probability less the policy's, and its weight in the error.
        own: `[move]`: the move's own change in cost and resource, and the error of each.
        leak: for each row, the share that leaves for the reference state, or by discounting, before a later row.
        partial: totals after the forward sweep; `totals` has them after the backward one.
        forward_readers: for each row, the rows whose elimination reads it; `backward_readers` likewise.
        move_readers: for each row, the slots of the states whose moves lead to it.
        changed: the rows whose totals have changed.
        slots: the slots whose moves are to be priced again; `is_listed` marks them.
        leaves: likewise for the tournament.
        starts: for each block of rows, its values weighed by `start`.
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
    forward_readers: Rows
    backward_readers: Rows
    move_readers: Rows
    forward: Agenda
    backward: Agenda
    changed: Array
    slots: Array
    leaves: Array
    is_listed: Array
    is_real: Array
    starts: Array
    settings: Any


@kernel
def shift(factors: Factors, moves: Moves, move: int) -> bool:
    """Adopt a move, eliminate again the rows that depend on its state, and solve afresh. Return False if multichain.

    A `move` of -1 adopts none, and eliminates every row.
    """
    keep_loops_whole()
    if move >= 0:
        swap_gear(moves, move)
    slot = max(move, 0) // moves.width
    first, last = (moves.states[slot], moves.states[slot] + 1) if move >= 0 else (0, len(moves.policy))
    for state in range(first, last):
        controllable = slot < len(moves.states) and moves.states[slot] == state
        _rebase(factors, moves, state, slot if controllable else -1)
        slot += controllable
    return _refresh(factors, moves, factors.rank[first] if move >= 0 else -1, move // moves.width)


@shared
def _rebase(factors: Factors, moves: Moves, state: int, slot: int) -> None:
    """Copy out what depends on one state's gear, so that each step reads memory in order."""
    row, old, settings = factors.rank[state], moves.policy[state], factors.settings
    charge = factors.cost[state, old] - settings.cost_offset
    used = settings.resource_sign * (factors.resource[state, old] - settings.resource_offset)
    store(factors.charges, row, quad(charge, used, abs(charge), 1.0))
    for place in span(factors.union, row):
        factors.chosen[place] = factors.probability[old, place]
    unit = settings.unit
    for move in range(slot * moves.width, (slot + 1) * moves.width if slot >= 0 else slot * moves.width):
        new, current, entry = moves.target[move], factors.own[move], int(factors.union.start[row])
        likeliest, most, total, total_weight = np.uint64(0), -1.0, 0.0, 0.0
        for place in span(factors.successors, move):
            after, before = factors.probability[new, entry], factors.probability[old, entry]
            factors.difference[place, 0] = after - before
            factors.difference[place, 1] = own_error(after, before, unit) / unit
            if after + before > most:
                likeliest, most = np.uint64(place), after + before
            entry += 1
        # The likeliest next state's probability has lost the digits of tiny ones, so it is what they leave.
        for place in span(factors.successors, move):
            if place != likeliest:
                total += factors.difference[place, 0]
                total_weight += factors.difference[place, 1]
        factors.difference[likeliest, 0], factors.difference[likeliest, 1] = -total, total_weight
        cost = factors.cost[state]
        resource = factors.resource[state]
        factors.is_real[move] = moves.available[state, new]
        current[0], current[1] = cost[new] - cost[old], resource[new] - resource[old]
        current[2] = own_error(cost[new], cost[old], unit)
        current[3] = own_error(resource[new], resource[old], unit)


@shared
def _refresh(factors: Factors, moves: Moves, changed: int, slot: int) -> bool:
    settings = factors.settings
    for attempt in range(_MOST_REFERENCES):
        reference = settings.reference
        is_local, before = attempt == 0 and changed >= 0, load(factors.totals, max(reference, 0))
        better = _eliminate(factors, reference, changed if is_local else -1)
        if better < 0:
            _substitute(factors, is_local and 2 * settings.changed < len(factors.rank))
            is_local &= 2 * settings.changed < len(factors.rank)
            is_local &= reference < 0 or not differ(before, load(factors.totals, reference), quad(0.0, 0.0, 0.0, 0.0))
            better = reference
            if reference >= 0 and (attempt > 0 or not factors.totals[reference, TIME] <= 4 * settings.usual_return):
                better = _most_visited(factors, reference)
                settings.usual_return = factors.totals[reference, TIME]
            if better == reference:
                _price_moves(factors, moves, reference, slot if is_local else -1)
                return True
        settings.reference = better
    return False


@shared
def _eliminate(factors: Factors, reference: int, changed: int) -> int:
    """Eliminate `changed` and the rows that it affects, or all if it is -1. Return a row that is never left, or -1.

    A change of the factors fades sooner than one of the totals; past `last_new`, the old factors serve.
    """
    lower, readers, partial, settings = factors.lower, factors.forward_readers, factors.partial, factors.settings
    position, last = max(changed, 0), changed if changed >= 0 else len(partial) - 1
    factors.forward.rows[position], settings.lowest_due, highest, done = True, position, -1, 0
    floors, last_new = _floors(settings), last
    while position <= last:
        position = next_due(factors.forward, position, 1) if changed >= 0 else position
        row, share = np.uint64(position), _droppable(settings, done) if changed >= 0 else -1.0
        is_new = position <= last_new and _factor_row(factors, row, reference, share)
        if not factors.pivot[row] > _TRAPPED:
            return position
        total, factors.forward.rows[row] = load(factors.charges, row), False
        for entry in span(lower, row):
            total = plus(total, scaled(factors.lower_value[entry], load(partial, lower.column[entry])))
        total = scaled(1.0 / factors.pivot[row], total)
        if changed < 0:
            store(partial, row, _without_subnormals(total))
        elif is_new or _has_changed(total, load(partial, row), share, floors):
            store(partial, row, total)
            add(factors.backward, row)
            highest = position
            for entry in span(readers, row):
                add(factors.forward, np.uint64(readers.column[entry]))
                last = max(last, np.int64(readers.column[entry]))  # type: ignore[assignment]
            last_new = last if is_new else last_new
        position, done = position + 1, done + 1
    settings.highest_due, settings.rows_done = highest, settings.rows_done + done
    return -1


@shared
def _factor_row(factors: Factors, row: np.uint64, reference: int, share: float) -> bool:
    """Compute one row of the factors. Return whether it changes by more than this share, without which it is kept."""
    union, lower, upper, work = factors.union, factors.lower, factors.upper, factors.work
    upper_value, leak = factors.upper_value, factors.settings.fading
    for entry in span(union, row):
        if np.int64(union.column[entry]) == reference:
            leak += factors.chosen[entry]
        else:
            work[union.column[entry]] = factors.chosen[entry]
    for entry in span(lower, row):
        earlier = lower.column[entry]
        weight, work[earlier] = work[earlier], 0.0
        factors.lower_value[entry] = weight if weight > _NEGLIGIBLE else 0.0
        if weight > _NEGLIGIBLE:
            leak += weight * factors.leak[earlier]
            for other in span(upper, earlier):
                work[upper.column[other]] += weight * upper_value[other]
    work[row], pivot = 0.0, leak
    for entry in span(upper, row):
        pivot += work[upper.column[entry]]
    factors.pivot[row], scale = pivot, 1.0 / pivot
    leak = leak * scale if leak > _NEGLIGIBLE else 0.0
    differs = abs(leak - factors.leak[row]) > share * leak or share < 0
    for entry in span(upper, row):
        value = work[upper.column[entry]] * scale
        differs |= abs(value - upper_value[entry]) > share * value + _NEGLIGIBLE
    for entry in span(upper, row):
        value, work[upper.column[entry]] = work[upper.column[entry]], 0.0
        if differs:
            upper_value[entry] = value * scale if value > _NEGLIGIBLE else 0.0
    if differs:
        factors.leak[row] = leak
    return differs


@shared
def _droppable(settings: Any, rows: int) -> float:
    """Return the share of a number that may be dropped once a change has come through so many rows."""
    return min(EPSILON * (rows >> 4) * (rows >= LOCAL_FROM), settings.droppable)


@shared
def _floors(settings: Any) -> Any:
    """Sizes below which a total need not keep its relative accuracy, as no move could tell."""
    return quad(settings.cost_floor, settings.resource_floor, settings.cost_floor, 0.0)


@shared
def _without_subnormals(total: Any) -> Any:
    """Return a total that fades with distance would end in subnormal numbers, and stay there."""
    tiny = quad(_NEGLIGIBLE, _NEGLIGIBLE, _NEGLIGIBLE, _NEGLIGIBLE)
    return plus(plus(total, tiny), scaled(-1.0, tiny))


@shared
def _has_changed(new: Any, old: Any, share: float, floors: Any) -> bool:
    sizes = quad(element(new, COST_SIZE), element(new, RESOURCE), element(new, COST_SIZE), element(new, TIME))
    return differ(new, old, scaled(share, plus(sizes, floors)))


@shared
def _substitute(factors: Factors, is_local: bool) -> None:
    """Sweep backward over the rows that are due, or over all, and list those whose totals change."""
    upper, upper_value, totals, settings = factors.upper, factors.upper_value, factors.totals, factors.settings
    position, count = settings.highest_due if is_local else len(totals) - 1, 0
    lowest = settings.lowest_due if is_local else 0
    floors = _floors(settings)
    while position >= lowest:
        position = next_due(factors.backward, position, -1) if is_local else position
        row = np.uint64(position)
        total, factors.backward.rows[row] = load(factors.partial, row), False
        for entry in span(upper, row):
            total = plus(total, scaled(upper_value[entry], load(totals, upper.column[entry])))
        if _has_changed(total, load(totals, row), _droppable(settings, count) * is_local, floors):
            store(totals, row, total if is_local else _without_subnormals(total))
            factors.changed[np.uint64(count)], count = position, count + 1
            if is_local:
                for entry in span(factors.backward_readers, row):
                    add(factors.backward, np.uint64(factors.backward_readers.column[entry]))
                    lowest = min(lowest, np.int64(factors.backward_readers.column[entry]))
        position -= 1
    settings.changed, settings.rows_done = count, settings.rows_done + count


@shared
def _most_visited(factors: Factors, reference: int) -> int:
    """Return the reference state, unless another state is visited over twice as often between returns to it."""
    visits, best, most = factors.work, reference, 2.0
    visits[reference] = 1.0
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
def _price_moves(factors: Factors, moves: Moves, reference: int, slot: int) -> None:
    """Price again the moves of this slot and those that read a changed row; or all, if it is -1."""
    totals, values, settings = factors.totals, factors.values, factors.settings
    rates = quad(0.0, 0.0, 0.0, 0.0) if reference < 0 else scaled(1 / totals[reference, TIME], load(totals, reference))
    unit, start = settings.unit, quad(0.0, 0.0, 0.0, 0.0)
    scale = quad(1.0, settings.resource_sign, unit, unit)
    cost_rate, resource_rate = element(rates, COST), element(rates, RESOURCE)
    less_gain = times(scale, quad(-cost_rate, -resource_rate, element(rates, COST_SIZE), resource_rate))
    floors = quad(0.0, 0.0, settings.cost_floor, settings.resource_floor)
    less_gain = plus(less_gain, scaled(unit / totals[reference, TIME] * (reference >= 0), floors))
    slots, is_listed, listed, block = factors.slots, factors.is_listed, 1, -1
    slots[0], is_listed[max(slot, 0)] = slot, slot >= 0
    for k in range(settings.changed if slot >= 0 else len(totals)):
        row = np.uint64(factors.changed[k] if slot >= 0 else len(totals) - 1 - k)
        total = load(totals, row)
        resource_total = element(total, RESOURCE)
        sizes = quad(element(total, COST), resource_total, element(total, COST_SIZE), resource_total)
        store(values, row, plus(times(scale, plus(sizes, floors)), scaled(totals[row, TIME], less_gain)))
        if slot >= 0:
            for entry in span(factors.move_readers, row):
                reader = factors.move_readers.column[entry]
                slots[np.uint64(listed)], listed, is_listed[reader] = reader, listed + (not is_listed[reader]), True
    if settings.discount < 1:
        for k in range(settings.changed if slot >= 0 else len(factors.starts)):
            if block != (changed_block := factors.changed[k] >> SHIFT if slot >= 0 else k):
                block, total = changed_block, quad(0.0, 0.0, 0.0, 0.0)
                for place in range(np.uint64(block << SHIFT), np.uint64(min((block + 1) << SHIFT, len(totals)))):
                    total = plus(total, scaled(factors.start[place], load(values, place)))
                store(factors.starts, block, total)
        for k in range(len(factors.starts)):
            start = plus(start, load(factors.starts, k))
    start = scaled(settings.fading, start)
    per_period = plus(times(scale, rates), start)
    moves.cost[-1] = settings.cost_offset + element(per_period, COST)
    moves.resource[-1] = settings.resource_offset + element(per_period, RESOURCE)
    moves.cost_error[-1] = unit * (element(rates, COST_SIZE) + settings.cost_floor) + element(start, COST_SIZE)
    moves.resource_error[-1] = unit * (element(rates, RESOURCE) + settings.resource_floor) + element(start, TIME)
    _price_slots(factors, moves, listed if slot >= 0 else -1)


@shared
def _price_slots(factors: Factors, moves: Moves, listed: int) -> None:
    """Price the moves of the first so many of `slots`, or of all; and then update their leaves of the tournament."""
    leaves, count, is_listed, width = factors.leaves, 0, factors.is_listed, np.uint64(moves.width)
    for k in range(listed if listed >= 0 else len(moves.states)):
        slot = np.uint64(factors.slots[k] if listed >= 0 else k)
        is_listed[slot] = False
        for move in range(slot * width, (slot + np.uint64(1)) * width):
            total = load(factors.own, move)
            for entry in span(factors.successors, move):
                weight, size = factors.difference[entry, 0], factors.difference[entry, 1]
                weights = quad(weight, weight, size, size)
                total = plus(total, times(weights, load(factors.values, factors.successors.column[entry])))
            moves.cost[move], moves.resource[move] = element(total, 0), element(total, 1)
            moves.cost_error[move], moves.resource_error[move] = element(total, 2), element(total, 3)
            mark = np.uint64(len(moves.states)) + move // np.uint64(LEAF)  # the leaves' marks follow the slots'
            if not is_listed[mark]:
                leaves[count], count, is_listed[mark] = move // np.uint64(LEAF), count + 1, True
    for k in range(count):
        is_listed[len(moves.states) + leaves[k]] = False
        replay(moves, factors.is_real, leaves[k])
