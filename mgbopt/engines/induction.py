"""The index over finitely many periods, by backward induction at all prices at once.

A period's values are piecewise linear in the price. Each *piece* holds every state's cost and resource, less those of
one state. A period adds a piece at each of its indices. As the states mix, what set two neighbouring pieces apart
fades below rounding, and they are merged: so the time is linear in the periods, unless the states never mix.

It takes no tie over an interval, and stops at the first gear that rises.
"""

import math
from typing import NamedTuple

import numpy as np

from mgbopt.bandit.tolerances import ACCURACY, CERTAIN, finest
from mgbopt.support.compilation import kernel, shared
from mgbopt.support.types import Array

# The first four are in the order of the verdicts.
STEPS_DOWN, SKIPS, RISES, UNRESOLVED, OUT_OF_ROOM, OUT_OF_TIME = range(6)
COST, RESOURCE = range(2)
_FADED = 0.25  # of a period's rounding: a difference that is dropped
_WITHOUT_SIGN = 2**63 - 1
_MEMORY = 8  # periods whose roundings surely add up; the later ones are taken to add as a random walk


class Periods(NamedTuple):
    """Projects by row, as sparse transitions by row·gears + gear; a missing gear has none.

    Attributes:
        starts: `[project][period]`: each period's first row, and then that of the states after the last.
        sizes: the numbers of those states.
        charges: `[row][gear][COST or RESOURCE]`.
        weights: `[row]`: the distribution from which a path's totals start; empty if none are wanted.
        earlier: `[period]`: the weight that has come to it from the periods before, discounted.
        finest: `[project]`: its finest cost and resource.
        unit: the relative error of one expectation.
        lowest_price: where the first piece starts.
    """

    starts: Array
    sizes: Array
    first_entry: Array
    next_row: Array
    probability: Array
    charges: Array
    terminal: Array
    weights: Array
    earlier: Array
    finest: Array
    discount: float
    unit: float
    lowest_price: float


class Findings(NamedTuple):
    """`Findings` holds the induction's findings. `values` and `errors` are `[period or 0][row][gear - 1]`.

    Attributes:
        skipped: `[project]`: a row and a gear that is never optimal in it.
        jumps: `[COST or RESOURCE][row·(gears - 1) + gear - 1]`: the change in the totals at that index. Two more
            entries have the totals themselves: just above the price 0, and at +inf.
    """

    codes: Array
    values: Array
    errors: Array
    skipped: Array
    jumps: Array


class Pieces(NamedTuple):
    """Scratch space. Tables of `totals` and `lines` are `[state or gear][COST or RESOURCE][piece]`.

    Attributes:
        ends: `[2][piece]`: the price at which each ends, for the next period and this one; `owners` has whose index.
        totals: for the next period, and this one.
        lines: one state's gears.
        sizes: `[COST or RESOURCE]`: the error of one entry of `lines`.
        switches: this period's indices; `switchers` has their places in `jumps`.
        sources: for each new piece, the old one that it lies in.
    """

    ends: Array
    owners: Array
    totals: Array
    lines: Array
    sizes: Array
    switches: Array
    switchers: Array
    sources: Array
    bits: Array


def pieces_bytes(states: int, gears: int, room: int) -> int:
    """Return the memory that `allocate_pieces` takes."""
    return 16 * room * (states * (2 + gears) + 4)


def allocate_pieces(states: int, gears: int, room: int) -> Pieces:
    """Return scratch space for periods of up to so many states, and for so many pieces."""
    ends, totals, lines = np.empty((2, room)), np.empty((2, states, 2, room)), np.empty((states, gears, 2, room))
    owners, switchers, sources, bits = (np.empty(shape, np.int64) for shape in ((2, room), states * gears, room, 1))
    return Pieces(ends, owners, totals, lines, np.zeros(2), np.empty(states * gears), switchers, sources, bits)


@kernel
def fill_finest(cost: Array, resource: Array, owned: Array, scales: Array) -> None:
    """Fill in `Periods.finest`, for projects that own the rows between these offsets."""
    for project in range(len(scales)):
        first, end = owned[project], owned[project + 1]
        scales[project, COST], scales[project, RESOURCE] = finest(cost[first:end]), finest(resource[first:end])


@kernel
def induce(periods: Periods, found: Findings, pieces: Pieces, projects: Array, most_work: float) -> None:
    """Solve these projects, each within so many operations."""
    for project in projects:
        found.codes[project] = _solve(periods, found, pieces, project, most_work)


@shared
def _solve(periods: Periods, found: Findings, pieces: Pieces, project: int, work_left: float) -> int:
    starts, sizes, gears = periods.starts[project], periods.sizes[project], periods.charges.shape[1]
    count, code, last = 1, STEPS_DOWN, len(starts) - 1
    pieces.ends[0, 0], pieces.sizes[COST], pieces.sizes[RESOURCE] = math.inf, 0.0, 0.0
    for state in range(sizes[last]):
        pieces.totals[0, state, COST, 0] = periods.terminal[starts[last] + state] - periods.terminal[starts[last]]
        pieces.totals[0, state, RESOURCE, 0] = 0.0
    for period in range(last - 1, -1, -1):
        first, size = starts[period], sizes[period]
        work_left -= count * (periods.first_entry[(first + size) * gears] - periods.first_entry[first * gears])
        if work_left < 0:
            return OUT_OF_TIME
        _expect(periods, pieces, starts[period:], sizes[period:], count)
        values, errors = found.values[min(period, len(found.values) - 1)], found.errors[0]
        switches = 0
        for state in range(size):
            flaw, switches = _step_down(periods, pieces, project, first + state, state, count, values, errors, switches)
            if flaw > SKIPS:
                return flaw
            if flaw < 0:
                code, found.skipped[project, 0], found.skipped[project, 1] = SKIPS, first + state, -flaw - 1
        if count + switches > pieces.ends.shape[1]:
            return OUT_OF_ROOM
        count = _combine(pieces, values[first : first + size], count, switches, periods.lowest_price)
        if len(periods.weights):
            _account(periods, found.jumps, pieces, starts, period, size, count)
        count = _merge(pieces, size, count, len(periods.weights) > 0, last - period)
    return code


@shared
def _roundings(periods_left: int) -> float:
    return math.sqrt(periods_left * min(periods_left, _MEMORY))


@shared
def _expect(periods: Periods, pieces: Pieces, starts: Array, sizes: Array, count: int) -> None:
    """Compute, for the first of these periods, every gear's cost and resource on every piece, and their errors."""
    first, later, size, later_size = starts[0], starts[1], sizes[0], sizes[1]
    gears, totals = periods.charges.shape[1], pieces.totals[0]
    for part in range(2):
        largest = 0.0
        for state in range(later_size):
            largest = max(largest, _largest(totals[state, part, :count].view(np.int64), pieces.bits))
        for state in range(size):
            for gear in range(gears):
                line, charge = pieces.lines[state, gear, part], periods.charges[first + state, gear, part]
                largest, pair = max(largest, abs(charge)), (first + state) * gears + gear
                for piece in range(count):
                    line[piece] = charge
                for entry in range(periods.first_entry[pair], periods.first_entry[pair + 1]):
                    weight = periods.discount * periods.probability[entry]
                    onward = totals[periods.next_row[entry] - later, part]
                    for piece in range(count):
                        line[piece] += weight * onward[piece]
        pieces.sizes[part] = max(pieces.sizes[part], periods.unit * largest * _roundings(len(starts) - 1))


@shared
def _largest(patterns: Array, space: Array) -> float:
    """Return the largest size among floats. Their bit patterns are in the same order, and are compared in vectors."""
    most = 0
    for piece in range(len(patterns)):
        most = max(most, patterns[piece] & _WITHOUT_SIGN)
    space[0] = most
    return space.view(np.float64)[0]


@shared
def _has(periods: Periods, row: int, gear: int) -> bool:
    pair = row * periods.charges.shape[1] + gear
    return periods.first_entry[pair] < periods.first_entry[pair + 1]


@shared
def _first_gear(periods: Periods, pieces: Pieces, row: int, state: int, values: Array) -> tuple[int, int]:
    """Return the optimal gear just above the lowest price, or -1 on a tie; and the state's highest."""
    lines, best, top, lowest = pieces.lines[state], -1, 0, periods.lowest_price
    cost_weight, price = (0.0, -1.0) if lowest == -math.inf else (1.0, lowest)
    error = cost_weight * pieces.sizes[COST] + abs(price) * pieces.sizes[RESOURCE]
    for gear in range(len(lines)):
        if _has(periods, row, gear):
            top, best = gear, gear if best < 0 else best
            added = lines[gear, RESOURCE, 0] - lines[best, RESOURCE, 0]
            loss = cost_weight * (lines[gear, COST, 0] - lines[best, COST, 0]) + price * added
            best = gear if loss < -error or (loss <= error and added < 0) else best
    for gear in range(len(lines)):
        if gear:
            values[row, gear - 1] = math.inf if gear <= best else lowest if gear <= top else math.nan
        added = lines[gear, RESOURCE, 0] - lines[best, RESOURCE, 0]
        loss = cost_weight * (lines[gear, COST, 0] - lines[best, COST, 0]) + price * added
        is_level = abs(added) <= CERTAIN * pieces.sizes[RESOURCE] and loss <= CERTAIN * error
        if gear != best and is_level and _has(periods, row, gear):
            return -1, top
    return best, top


@shared
def _next_change(
    periods: Periods, pieces: Pieces, row: int, state: int, gear: int, piece: int
) -> tuple[int, float, float]:
    """Return the first other gear to catch up within a piece, or -1; the price; and its error, infinite if they are
    level.
    """
    lines, end = pieces.lines[state], pieces.ends[0, piece]
    best, price, error = -1, math.inf, math.inf
    for other in range(len(lines)):
        if other == gear or not _has(periods, row, other):
            continue
        cost = lines[other, COST, piece] - lines[gear, COST, piece]
        slope = lines[other, RESOURCE, piece] - lines[gear, RESOURCE, piece]
        if slope < -CERTAIN * pieces.sizes[RESOURCE]:
            root = -cost / slope
            spread = (pieces.sizes[COST] + abs(root) * pieces.sizes[RESOURCE]) / -slope
            if root <= end + spread and (best < 0 or root < price - error - spread):
                best, price, error = other, root, spread
        elif slope <= CERTAIN * pieces.sizes[RESOURCE]:
            margin = CERTAIN * (pieces.sizes[COST] + abs(end) * pieces.sizes[RESOURCE])
            if not cost + end * slope > margin:  # true at +inf, too
                return other, end, math.inf
    return best, price, error


@shared
def _first_close(periods: Periods, pieces: Pieces, row: int, state: int, gear: int, first: int, count: int) -> int:
    """Return the first piece, from this one on, at whose end the gear is not clearly the best; at the latest
    the last.
    """
    lines, ends, found = pieces.lines[state], pieces.ends[0, first:], count - 1 - first
    cost_margin, resource_margin = 2 * CERTAIN * pieces.sizes[COST], 2 * CERTAIN * pieces.sizes[RESOURCE]
    cost, resource = lines[gear, COST, first:], lines[gear, RESOURCE, first:]
    for other in range(len(lines)):
        if other != gear and _has(periods, row, other):
            other_cost, other_resource = lines[other, COST, first:], lines[other, RESOURCE, first:]
            for piece in range(found):
                lead = other_cost[piece] - cost[piece] + ends[piece] * (other_resource[piece] - resource[piece])
                if not lead > cost_margin + abs(ends[piece]) * resource_margin:
                    found = piece
                    break
    return first + found


@shared
def _step_down(
    periods: Periods,
    pieces: Pieces,
    project: int,
    row: int,
    state: int,
    count: int,
    values: Array,
    errors: Array,
    switches: int,
) -> tuple[int, int]:
    """Find one state's indices.

    Return its code, or -1 less a gear that it skips; and the period's number of switches.
    """
    gear, top = _first_gear(periods, pieces, row, state, values)
    piece, last_price = 0, periods.lowest_price
    code = STEPS_DOWN if gear == top or last_price > -math.inf else -1 - top
    finest_price = periods.finest[project, COST] / periods.finest[project, RESOURCE]
    while gear >= 0 and piece < count:
        piece = _first_close(periods, pieces, row, state, gear, piece, count)
        other, price, error = _next_change(periods, pieces, row, state, gear, piece)
        if other < 0:
            piece += 1
            continue
        if not error <= ACCURACY * (abs(price) + finest_price / 100) or error == math.inf:
            return UNRESOLVED, switches
        if other > gear:
            is_sure = price - last_price > CERTAIN * error and _overtakes(pieces, state, other, gear, piece, count)
            return RISES if is_sure else UNRESOLVED, switches
        last_price = max(0.0 if abs(price) <= error else price, last_price)
        lines, margin = pieces.lines[state], 4 * (pieces.sizes[COST] + abs(price) * pieces.sizes[RESOURCE])
        least = lines[other, COST, piece] + price * lines[other, RESOURCE, piece]
        for passed in range(other + 1, gear + 1):
            values[row, passed - 1], errors[row, passed - 1] = last_price, error
            is_passed_over = lines[passed, COST, piece] + price * lines[passed, RESOURCE, piece] > least + margin
            code = -1 - passed if is_passed_over and _has(periods, row, passed) else code
        pieces.switches[switches], pieces.switchers[switches] = last_price, row * values.shape[1] + other
        gear, switches = other, switches + 1
    for lower in range(gear):
        code = -1 - lower if _has(periods, row, lower) else code
    return UNRESOLVED if gear < 0 else code, switches


@shared
def _overtakes(pieces: Pieces, state: int, higher: int, lower: int, piece: int, count: int) -> bool:
    """Return whether the higher gear, which catches up here, is surely the better one later on."""
    lines = pieces.lines[state]
    for later in range(piece, count):
        price = min(pieces.ends[0, later], 1e150)
        lead = lines[lower, COST, later] - lines[higher, COST, later]
        lead += price * (lines[lower, RESOURCE, later] - lines[higher, RESOURCE, later])
        if lead > CERTAIN * (pieces.sizes[COST] + abs(price) * pieces.sizes[RESOURCE]):
            return True
    return False


@shared
def _combine(pieces: Pieces, values: Array, count: int, switches: int, lowest_price: float) -> int:
    """Cut the pieces at this period's indices, and take each state's best gear on each. Return their number."""
    prices, owners = pieces.switches, pieces.switchers
    for sorted_count in range(1, switches):  # by insertion, which keeps a state's own in their order
        price, owner, place = prices[sorted_count], owners[sorted_count], sorted_count
        while place and prices[place - 1] > price:
            prices[place], owners[place], place = prices[place - 1], owners[place - 1], place - 1
        prices[place], owners[place] = price, owner
    old = new = 0
    ends = pieces.ends[1]
    for piece in range(count + switches):
        pieces.sources[piece] = old
        if new < switches and prices[new] <= pieces.ends[0, old]:
            ends[piece], pieces.owners[1, piece], new = prices[new], owners[new], new + 1
        else:
            ends[piece], pieces.owners[1, piece], old = pieces.ends[0, old], pieces.owners[0, old], old + 1
    first = 0
    for last in range(count + switches):  # from one index to the next, the gears stay and the old pieces run on
        source = pieces.sources[first]
        if last + 1 < count + switches and pieces.sources[last + 1] > pieces.sources[last]:
            continue
        for state in range(len(values)):
            gear = values.shape[1]
            while gear and not values[state, gear - 1] > (ends[first - 1] if first else lowest_price):
                gear -= 1
            for part in range(2):
                totals, line = pieces.totals[1, state, part, first:], pieces.lines[state, gear, part, source:]
                for piece in range(last + 1 - first):
                    totals[piece] = line[piece]
        first = last + 1
    return count + switches


@shared
def _account(periods: Periods, jumps: Array, pieces: Pieces, starts: Array, period: int, size: int, count: int) -> None:
    """Add this period's part to the totals. State 0's is then taken out, so it counts for earlier periods too."""
    earlier, zero = periods.earlier[period], 0
    while pieces.ends[1, zero] <= 0:
        zero += 1
    for state in range(size):
        weight = periods.weights[starts[period] + state] + earlier * (state == 0)
        for part in range(2):
            totals = pieces.totals[1, state, part]
            for piece in range(count - 1):
                jumps[part, pieces.owners[1, piece]] += weight * (totals[piece + 1] - totals[piece])
            jumps[part, -2] += weight * totals[zero]
            jumps[part, -1] += weight * totals[count - 1]


@shared
def _merge(pieces: Pieces, size: int, count: int, keeps_narrow: bool, left: int) -> int:
    """Hand the pieces to the period before, less state 0's totals, and less each that its neighbour can stand for."""
    new, old, kept = pieces.totals[1], pieces.totals[0], 0
    share = _FADED / _roundings(left)
    cost_error, resource_error = share * pieces.sizes[COST], share * pieces.sizes[RESOURCE]
    for piece in range(count):
        end, is_needed = pieces.ends[1, piece], kept == 0
        for state in range(size):
            old[state, COST, kept] = cost = new[state, COST, piece] - new[0, COST, piece]
            old[state, RESOURCE, kept] = resource = new[state, RESOURCE, piece] - new[0, RESOURCE, piece]
            if not is_needed:
                cost, resource = cost - old[state, COST, kept - 1], resource - old[state, RESOURCE, kept - 1]
                if keeps_narrow or end == math.inf:
                    is_needed = abs(resource) > resource_error
                else:
                    is_needed = abs(cost + end * resource) > cost_error + abs(end) * resource_error
        kept += is_needed
        pieces.ends[0, kept - 1], pieces.owners[0, kept - 1] = end, pieces.owners[1, piece]
    return kept
