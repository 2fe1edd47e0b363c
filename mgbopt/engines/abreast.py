"""The engine for plain small projects: the tableau of `tableau.py`, for eight projects abreast.

Each lane has one noise for all its moves, at least that of the other engines' worst move. Nothing here branches on
a lane's numbers: each step returns a mask of the lanes for which it was sound, and the others are left to a careful
engine. Nor are rows exchanged, as I - βP is diagonally dominant; the anchor, if any, is the last state.
"""

import math
from typing import Any, NamedTuple

from mgbopt.bandit.rules import ROW_SUM_ROUNDING, ROW_SUM_TOLERANCE
from mgbopt.bandit.stack import Stack
from mgbopt.bandit.tolerances import EPSILON, noise_unit
from mgbopt.support.compilation import shared
from mgbopt.support.lanes import WIDTH, across, any_lane, get, larger, pick, put, same, size, where
from mgbopt.support.types import Array

COST, RESOURCE = range(2)
# What `scales` holds for each of those two. All but the first two are noises, or sizes for them.
OFFSET, FINEST, LARGEST, FLOOR, NOISE, TOTAL_NOISE, SCALES = range(7)
_LEAST_PIVOT = 1e-4
_MOST_DRIFT = 4.0  # multiples of the noise


class Banks(NamedTuple):
    """Scratch space for N states and M moves. The last of M + 1 changes is the policy's own total a period.

    Attributes:
        transitions: `[gear][state][next]`.
        tables: `[cost or resource][state][gear]`.
        top: each state's highest gear, which is 0 or A.
        entries: `[state]`: the tableau's column, and then the system's.
        changes: `[cost or resource][move]`.
        system: `[state]`: an equation, with its two right-hand sides.
    """

    states: int
    gears: int
    discount: float
    anchor: int
    transitions: Array
    tables: Array
    top: Array
    policy: Array
    target: Array
    entries: Array
    changes: Array
    column: Array
    system: Array
    scales: Array
    rest: Array


def vectors_needed(states: int, gears: int) -> int:
    """The room that `banks_in` takes, with one vector to spare for aligning them."""
    moves = states * (gears - 1)
    return states * (states * (gears + 2) + 2 * gears + moves + 5) + 4 * moves + 4 + 2 * SCALES


@shared
def banks_in(scratch: Array, states: int, gears: int, discount: float, has_anchor: bool) -> Banks:
    """Divide some scratch space."""
    rest, changes = scratch[(-scratch.ctypes.data & 63) // 8 :], states * (gears - 1) + 1
    transitions, rest = _split(rest, gears * states * states)
    tables, rest = _split(rest, 2 * states * gears)
    top, rest = _split(rest, states)
    policy, rest = _split(rest, states)
    target, rest = _split(rest, changes - 1)
    entries, rest = _split(rest, states * (changes + states))
    both, rest = _split(rest, 2 * changes)
    column, rest = _split(rest, changes)
    system, rest = _split(rest, states * (states + 2))
    scales, rest = _split(rest, 2 * SCALES)
    anchor = states - 1 if has_anchor else -1
    return Banks(
        states,
        gears,
        discount,
        anchor,
        transitions,
        tables,
        top,
        policy,
        target,
        entries,
        both,
        column,
        system,
        scales,
        rest,
    )


@shared
def _split(bank: Array, vectors: int) -> tuple[Array, Array]:
    return bank[: WIDTH * vectors], bank[WIDTH * vectors :]


@shared
def _read(array: Array, length: int, first: int, last: int, place: int) -> Any:
    """One entry of each project, from an array with so many for each, or with one set for all."""
    stride = length * (len(array) > 1)
    return across(array, first * stride + place, stride, last)


@shared
def take(banks: Banks, stack: Stack, first: int, last: int) -> Any:
    """Copy projects `first` to `first + last`. Sound are the plainly valid, whose states have all gears or one."""
    states, gears, is_sound = banks.states, banks.gears, same(0) == 0
    for row in range(gears * states):
        total = same(0)
        for place in range(row * states, (row + 1) * states):
            probability = _read(stack.transitions, gears * states * states, first, last, place)
            put(banks.transitions, place, probability)
            total, is_sound = total + probability, is_sound & (probability >= 0)
        excess = size(total - 1)
        is_sound &= (total > 1e-100) & (excess <= (1e100 if stack.normalize else ROW_SUM_TOLERANCE))
        for place in range(row * states, (row + 1) * states if any_lane(excess > ROW_SUM_ROUNDING) else 0):
            put(banks.transitions, place, get(banks.transitions, place) / where(excess > ROW_SUM_ROUNDING, total, 1))
    for state in range(states):
        has_choice, below = _read(stack.available, states * gears, first, last, state * gears + 1), same(0)
        put(banks.top, state, has_choice * (gears - 1))
        for gear in range(gears):
            place = state * gears + gear
            cost, resource = (
                _read(stack.cost, states * gears, first, last, place),
                _read(stack.resource, states * gears, first, last, place),
            )
            is_sound &= _read(stack.available, states * gears, first, last, place) == where(
                same(gear) > 0, has_choice, 1
            )
            is_sound &= (resource >= 0) if gear == 0 else (resource > below) | (has_choice == 0)
            is_sound &= size(cost) + size(resource) < 1e100
            put(banks.tables, place, cost)
            put(banks.tables, states * gears + place, resource)
            below = resource
    return is_sound


@shared
def _on_top(banks: Banks, bank: Array, state: int, lowest: int, step: int) -> Any:
    return where(get(banks.top, state) > 0, get(bank, lowest + step * (banks.gears - 1)), get(bank, lowest))


@shared
def factor(banks: Banks, stack: Stack, first: int, last: int) -> Any:
    """The tableau and the moves of the top policy."""
    states, width, discount, entries = banks.states, banks.gears - 1, banks.discount, banks.entries
    changes, is_sound = states * width + 1, same(0) == 0
    length = changes + states
    for to in range(states):
        is_anchor, column = to == banks.anchor, to * length
        for state in range(states):
            chosen = _on_top(banks, banks.transitions, state, state * states + to, states * states)
            for gear in range(width):
                change = get(banks.transitions, (gear * states + state) * states + to) - chosen
                put(entries, column + state * width + gear, change * (0.0 if is_anchor else discount))
            put(entries, column + changes + state, same(1) if is_anchor else 1.0 * (state == to) - discount * chosen)
        put(
            entries,
            column + changes - 1,
            same(1) if is_anchor else (1 - discount) * _read(stack.start, states, first, last, to),
        )
        put(banks.policy, to, get(banks.top, to))
        for gear in range(width):
            put(banks.target, to * width + gear, same(gear))
    for k in range(states):  # from the last row up, so that what is left to do stays together; the anchor's is last
        own = states - 1 - k if banks.anchor < 0 else (states - 2 - k) % states
        end = changes + own if banks.anchor < 0 else length
        pivot = get(entries, own * length + changes + own)
        scale, is_sound = 1 / pivot, is_sound & (pivot > _LEAST_PIVOT)
        for place in range(own * length, own * length + end):
            put(entries, place, get(entries, place) * scale)
        for pair in range(0, states - 1, 2):
            one, two = pair + (pair >= own), min(pair + 1, states - 2) + (min(pair + 1, states - 2) >= own)
            _clear(entries, own * length, one * length, two * length, changes + own, end)
    for part in range(2):
        _measure(banks, part)
    if banks.anchor >= 0:
        is_sound &= _solve(banks)
    for part in range(2):
        _price_moves(banks, part)
    return is_sound


@shared
def _clear(bank: Array, source: int, one: int, two: int, place: int, count: int) -> None:
    """From two columns, which may be the same, take the multiples of a third that clear their entries at `place`."""
    first, second = get(bank, one + place), get(bank, two + place)
    for k in range(count):
        entry, upper, lower = get(bank, source + k), get(bank, one + k), get(bank, two + k)
        put(bank, one + k, upper - first * entry)
        put(bank, two + k, lower - second * entry)


@shared
def _add_multiple(bank: Array, first: int, weight: Any, source: Array, start: int, count: int) -> None:
    for k in range(count):
        put(bank, first + k, get(bank, first + k) + weight * get(source, start + k))


@shared
def _measure(banks: Banks, part: int) -> None:
    """`common_offset`, `finest`, and the largest entry less that offset."""
    count = banks.states * banks.gears
    low = high = get(banks.tables, part * count)
    for place in range(part * count, (part + 1) * count):
        entry = get(banks.tables, place)
        low, high = where(entry < low, entry, low), larger(entry, high)
    offset, finest = where(high < 0, high, larger(low, 0)), same(math.inf)
    for place in range(part * count, (part + 1) * count):
        gap = size(get(banks.tables, place) - offset)
        finest = where((gap > 0) & (gap < finest), gap, finest)
    put(banks.scales, part * SCALES + OFFSET, offset)
    put(banks.scales, part * SCALES + FINEST, where(finest < math.inf, finest, 0))
    put(banks.scales, part * SCALES + LARGEST, larger(high - offset, offset - low))


@shared
def _price_moves(banks: Banks, part: int) -> None:
    states, gears, scales, unit = banks.states, banks.gears, part * SCALES, noise_unit(banks.states)
    moves, table = states * (gears - 1), part * states * gears
    offset, charges = get(banks.scales, scales + OFFSET), get(banks.scales, scales + LARGEST)
    values = charges / (1 - banks.discount) if banks.anchor < 0 else same(0)
    for state in range(states):
        values = (
            values
            if banks.anchor < 0
            else larger(2 * size(get(banks.system, state * (states + 2) + states + part)), values)
        )
        put(banks.column, state, _on_top(banks, banks.tables, state, table + state * gears, 1) - offset)
    widest = norm = largest = same(0)
    for move in range(moves + 1):
        state = move // (gears - 1)
        change = (
            offset if move == moves else get(banks.tables, table + move + state) - offset - get(banks.column, state)
        )
        norm = same(0)
        for to in range(states):
            entry = get(banks.entries, to * (moves + 1 + states) + move)
            change, norm = change + entry * get(banks.column, to), norm + size(entry)
        put(banks.changes, part * (moves + 1) + move, change)
        widest, largest = larger(norm, widest), largest if move == moves else larger(size(change), largest)
    floor = 2 * EPSILON * (size(offset) + charges) + unit * (2 * charges + values + widest * (charges + values))
    put(banks.scales, scales + LARGEST, largest)
    put(banks.scales, scales + FLOOR, floor)
    put(banks.scales, scales + NOISE, floor)
    put(banks.scales, scales + TOTAL_NOISE, unit * norm * (charges + values))


@shared
def shift(banks: Banks, move: Any, state: Any, is_moving: Any) -> Any:
    """Adopt each lane's move, of this state, in the lanes that have one."""
    states, width, column, unit = banks.states, banks.gears - 1, banks.column, noise_unit(banks.states)
    changes = states * width + 1
    length, old, new = changes + states, pick(banks.policy, 0, state), pick(banks.target, 0, move)
    eta, widest = where(is_moving, 1 - pick(banks.entries, 0, state * length + move), 1), same(0)
    for own in range(states):
        is_own = is_moving & (state == own)
        put(banks.policy, own, where(is_own, new, get(banks.policy, own)))
        for other in range(own * width, (own + 1) * width):
            is_taken, entry = is_own & (move == other), pick(banks.entries, other, state * length)
            entry = where(is_taken, -1 - eta, where(is_own, entry - 1, entry))
            put(column, other, entry)
            put(banks.target, other, where(is_taken, old, get(banks.target, other)))
            widest = larger(size(entry), widest)
    put(column, changes - 1, pick(banks.entries, changes - 1, state * length))
    scale = where(is_moving, 1 / eta, 0)
    for part in range(2):
        scales, step = part * SCALES, pick(banks.changes, part * changes, move) * scale
        _add_multiple(banks.changes, part * changes, step, column, 0, changes)
        largest, noise = get(banks.scales, scales + LARGEST) + widest * size(step), get(banks.scales, scales + NOISE)
        step_noise = get(banks.scales, scales + FLOOR) * scale + unit * size(step) * (1 + size(1 - eta) * scale)
        total = size(get(column, changes - 1)) * step_noise + unit * (
            size(get(banks.changes, (part + 1) * changes - 1)) + size(step)
        )
        put(banks.scales, scales + LARGEST, largest)
        put(banks.scales, scales + NOISE, larger(noise, widest * step_noise + unit * (largest + size(step))))
        put(banks.scales, scales + TOTAL_NOISE, larger(get(banks.scales, scales + TOTAL_NOISE), total))
    for own in range(states):
        if any_lane(get(banks.policy, own) > 0):  # the column of a state in gear 0 is not read again
            weight = pick(banks.entries, own * length, move) * scale
            _add_multiple(banks.entries, own * length, weight, column, 0, changes)
    return (eta > _LEAST_PIVOT) & (where(is_moving, old - new, 1) > 0)


@shared
def passes_audit(banks: Banks) -> Any:
    """Whether every state has reached gear 0, and the moves agree with a fresh computation."""
    states, gears, is_sound = banks.states, banks.gears, _solve(banks)
    for state in range(states):
        is_idle = get(banks.top, state) == 0
        is_sound &= get(banks.policy, state) == 0
        for gear in range(1, gears):
            move = same(0)
            for other in range(state * (gears - 1), (state + 1) * (gears - 1)):
                move = where(get(banks.target, other) == gear, other, move)
            for part in range(2):
                table = (part * states + state) * gears
                change = get(banks.tables, table + gear) - get(banks.tables, table)
                for to in range(states - (banks.anchor >= 0)):
                    weight = get(banks.transitions, (gear * states + state) * states + to) - get(
                        banks.transitions, state * states + to
                    )
                    change += banks.discount * weight * get(banks.system, to * (states + 2) + states + part)
                drift = size(change - pick(banks.changes, part * (states * (gears - 1) + 1), move))
                is_sound &= is_idle | (drift <= _MOST_DRIFT * get(banks.scales, part * SCALES + NOISE))
    return is_sound


@shared
def _solve(banks: Banks) -> Any:
    """The values of a policy that has each state's gear 0 or top gear, in the last two places of `system`'s rows."""
    states, system, length, is_sound = banks.states, banks.system, banks.states + 2, same(0) == 0
    for state in range(states):
        is_low, highest = get(banks.policy, state) == 0, banks.gears - 1
        for to in range(states):
            place = state * states + to
            chosen = where(
                is_low, get(banks.transitions, place), get(banks.transitions, highest * states * states + place)
            )
            put(
                system,
                state * length + to,
                same(1) if to == banks.anchor else 1.0 * (state == to) - banks.discount * chosen,
            )
        for part in range(2):
            place = (part * states + state) * banks.gears
            charge = where(is_low, get(banks.tables, place), get(banks.tables, place + highest))
            put(system, state * length + states + part, charge - get(banks.scales, part * SCALES + OFFSET))
    for k in range(states):
        pivot = get(system, k * length + k)
        scale, is_sound = 1 / pivot, is_sound & (pivot > _LEAST_PIVOT)
        for place in range(k * length + k + 1, (k + 1) * length):
            put(system, place, get(system, place) * scale)
        for row in range(k + 1, states):
            _add_multiple(
                system,
                row * length + k + 1,
                0 - get(system, row * length + k),
                system,
                k * length + k + 1,
                length - k - 1,
            )
    for k in range(states - 1, 0, -1):
        for row in range(k):
            _add_multiple(
                system, row * length + states, 0 - get(system, row * length + k), system, k * length + states, 2
            )
    return is_sound
