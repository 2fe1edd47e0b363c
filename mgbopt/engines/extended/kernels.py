"""Compiled loops on the extended tableau.

Its column for a (state, gear) holds the discounted visits to each state after one period in that gear, under the
policy. A state may also *stop*, which is the column of zeros. Every change is one rank-one update, and a policy is
factorised by making that change in every state, from all stopping.
"""

from typing import Any, NamedTuple

from mgbopt.engines.extended.arithmetic import (
    Long,
    add,
    add_product,
    add_small_product,
    divide,
    multiply,
    normalised,
    subtract,
)
from mgbopt.support.compilation import kernel, record_type, routine, shared, summing
from mgbopt.support.types import Array

COST, RESOURCE, TIME = range(3)
START, STOP = -2, -1  # the last two columns; the first of them has the visits from the start
COUNTERS = record_type(pending=int, growth=float, recent=float)
_UNIT = 2.0**-94  # the relative error of a long sum
_TILE = 512  # columns


class Tableau(NamedTuple):
    """`Tableau` is the extended tableau.

    Its entries are current only after adding `weights.T @ rows` over the pending updates.

    Attributes:
        entries: `[part][state][column]`.
        totals: `[part][cost, resource or time][column]`: the charge now, and all that follow.
        largest: the size of each pending row's largest entry.
        column_of: each state's, under the policy.
        counters: `growth` is the largest factor by which an update can have magnified a rounding, and so sizes the
            residuals. `recent` is the factor from residuals to errors, which falls again when visits do.
    """

    entries: Array
    totals: Array
    rows: Array
    weights: Array
    largest: Array
    column_of: Array
    counters: Any


@shared
def at(table: Array, line: int, place: int) -> Long:
    """Return one number of a `[part][line][place]` array."""
    return table[0, line, place], table[1, line, place]


@shared
def put(table: Array, line: int, place: int, value: Long) -> None:
    """Set one number of a `[part][line][place]` array."""
    table[0, line, place], table[1, line, place] = normalised(value[0], value[1])


@shared
def error_share(tableau: Tableau) -> float:
    """Return the error of a total, as a share of the largest charge."""
    return _UNIT * tableau.counters.growth * tableau.counters.recent


@routine
def add_multiple(target: Array, line: int, weight: Long, source: Array, other: int) -> None:
    """Add a multiple of one array's line to another's."""
    if weight[0] != 0:
        high, low, source_high, source_low = target[0, line], target[1, line], source[0, other], source[1, other]
        for k in range(len(high)):
            high[k], low[k] = add_product((high[k], low[k]), weight, (source_high[k], source_low[k]))


@routine
def normalise(table: Array, line: int) -> None:
    """Normalise a line's double-doubles, whose small parts grow with each `add_multiple`."""
    high, low = table[0, line], table[1, line]
    for k in range(len(high)):
        high[k], low[k] = normalised(high[k], low[k])


@routine
def read_difference(tableau: Tableau, new: int, old: int, target: Array, line: int) -> None:
    """Read out one column of the tableau less another."""
    for state in range(len(tableau.column_of)):
        put(target, line, state, subtract(at(tableau.entries, state, new), at(tableau.entries, state, old)))
    for k in range(tableau.counters.pending):
        add_multiple(target, line, subtract(at(tableau.rows, k, new), at(tableau.rows, k, old)), tableau.weights, k)
    normalise(target, line)


@kernel
def switch(tableau: Tableau, state: int, column: int) -> bool:
    """Give a state another column, with room for one more pending update. Return False if that is singular."""
    rows, weights, totals, counters = tableau.rows, tableau.weights, tableau.totals, tableau.counters
    pending, old = counters.pending, tableau.column_of[state]
    read_difference(tableau, column, old, weights, pending)
    pivot = subtract((1.0, 0.0), at(weights, pending, state))
    if not pivot[0] > 256 * error_share(tableau):
        return False
    scale = divide((1.0, 0.0), pivot)
    for other in range(len(tableau.column_of)):
        put(weights, pending, other, multiply(scale, at(weights, pending, other)))
    for place in range(rows.shape[2]):
        rows[0, pending, place], rows[1, pending, place] = at(tableau.entries, state, place)
    for k in range(pending):
        add_multiple(rows, pending, at(weights, k, state), rows, k)
    normalise(rows, pending)
    for table in range(totals.shape[1]):
        step = multiply(scale, subtract(at(totals, table, column), at(totals, table, old)))
        add_multiple(totals, table, step, rows, pending)
        normalise(totals, table)
    most_visits = tableau.largest[pending] = largest_size(rows[0, pending])
    growth = max(most_visits, 1.0) * max(1 + _size(weights[0, pending]), scale[0])
    counters.growth, counters.recent = max(counters.growth, growth), max(counters.recent, growth)
    tableau.column_of[state], counters.pending = column, pending + 1
    return True


@kernel
def flush(tableau: Tableau, first: int, end: int) -> None:
    """Apply a full block of pending updates to these states' entries, by tiles that stay in cache."""
    rows, weights = tableau.rows, tableau.weights
    for tile in range(0, rows.shape[2], _TILE):
        part = slice(tile, tile + _TILE)
        for state in range(first, end):
            change = 0.0
            for k in range(rows.shape[1]):
                change += abs(weights[0, k, state]) * tableau.largest[k]
            if change > 0:
                high, low = tableau.entries[0, state][part], tableau.entries[1, state][part]
                offset = 4 * (change + _size(high))
                _shift_all(high, low, offset)
                for k in range(0, rows.shape[1], 4):
                    _add_four(high, low, tableau, k, state, part)
                _shift_all(high, low, -offset)


@shared
def largest_size(numbers: Array) -> float:
    """Return the largest absolute value among some doubles."""
    largest = 0.0
    for k in range(len(numbers)):
        largest = max(largest, abs(numbers[k]))
    return largest


@summing
def _size(numbers: Array) -> float:
    total = 0.0
    for k in range(len(numbers)):
        total += abs(numbers[k])
    return total


@shared
def _shift_all(high: Array, low: Array, offset: float) -> None:
    for k in range(len(high)):
        high[k], low[k] = add((high[k], low[k]), (offset, 0.0))


@shared
def _add_four(high: Array, low: Array, tableau: Tableau, k: int, state: int, part: slice) -> None:
    rows, weights = tableau.rows, tableau.weights
    w0 = at(weights, k, state)
    w1 = at(weights, k + 1, state)
    w2 = at(weights, k + 2, state)
    w3 = at(weights, k + 3, state)
    h0, h1, h2, h3 = rows[0, k][part], rows[0, k + 1][part], rows[0, k + 2][part], rows[0, k + 3][part]
    l0, l1, l2, l3 = rows[1, k][part], rows[1, k + 1][part], rows[1, k + 2][part], rows[1, k + 3][part]
    for i in range(len(high)):
        total = add_small_product(add_small_product((high[i], low[i]), w0, (h0[i], l0[i])), w1, (h1[i], l1[i]))
        high[i], low[i] = add_small_product(add_small_product(total, w2, (h2[i], l2[i])), w3, (h3[i], l3[i]))


@kernel
def add_totals(tableau: Tableau, charges: Array, totals: Array) -> None:
    """Add to `[part][2][column]` totals those of `[part][2][state]` charges, from the next period on."""
    cost_high, cost_low, used_high, used_low = totals[0, 0], totals[1, 0], totals[0, 1], totals[1, 1]
    for state in range(len(tableau.column_of)):
        cost, resource = at(charges, 0, state), at(charges, 1, state)
        if cost[0] != 0 or resource[0] != 0:
            high, low = tableau.entries[0, state], tableau.entries[1, state]
            for k in range(len(high)):
                cost_high[k], cost_low[k] = add_product((cost_high[k], cost_low[k]), cost, (high[k], low[k]))
                used_high[k], used_low[k] = add_product((used_high[k], used_low[k]), resource, (high[k], low[k]))
    for table in range(2):
        for k in range(tableau.counters.pending):
            add_multiple(totals, table, dot(tableau.weights, k, charges, table), tableau.rows, k)
        normalise(totals, table)


@routine
def dot(left: Array, line: int, right: Array, other: int) -> Long:
    """Return the inner product of two lines."""
    total = 0.0, 0.0
    for k in range(left.shape[2]):
        if right[0, other, k] != 0:
            total = add_product(total, at(left, line, k), at(right, other, k))
    return add(total, (0.0, 0.0))
