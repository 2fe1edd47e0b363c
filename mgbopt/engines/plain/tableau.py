"""The plain engine's tableau: that of the top policy, and its rank-one updates."""

from typing import Any

from mgbopt.bandit.stack import Stack
from mgbopt.bandit.tolerances import EPSILON, noise_unit
from mgbopt.engines.plain.audit import solve
from mgbopt.engines.plain.banks import FLOOR, LARGEST, NOISE, OFFSET, SCALES, TOTAL_NOISE, Banks, read
from mgbopt.engines.plain.elimination import LEAST_PIVOT, add_multiple, eliminate
from mgbopt.support.compilation import shared
from mgbopt.support.lanes import any_lane, get, get_run, larger, pick, put, put_run, same, size, where
from mgbopt.support.types import Array


@shared
def factor(banks: Banks, stack: Stack, first: int, last: int) -> Any:
    """The tableau and the moves of the top policy."""
    states, entries, height, length = banks.states, banks.entries, banks.height, banks.length
    _fill(banks, stack, first, last)
    is_sound = eliminate(entries, states, height, length)
    if banks.has_anchor:
        is_sound &= solve(banks)
    for place in range(height):
        put(banks.column, place, 0)
    for to in range(states):  # each move's norm
        for place in range(0, height, banks.run):
            put_run(banks.column, place, get_run(banks.column, place) + size(get_run(entries, to * length + place)))
    for part in range(2):
        _price_moves(banks, part)
    return is_sound


@shared
def _on_top(banks: Banks, bank: Array, state: int, lowest: int, step: int) -> Any:
    return where(get(banks.top, state) > 0, get(bank, lowest + step * (banks.gears - 1)), get(bank, lowest))


@shared
def _fill(banks: Banks, stack: Stack, first: int, last: int) -> None:
    states, width, discount, entries = banks.states, banks.gears - 1, banks.discount, banks.entries
    for to in range(states):
        is_anchor, column = banks.has_anchor and to == 0, to * banks.length
        system, weight = column + banks.height, 0.0 if is_anchor else discount
        put_run(entries, system - banks.run, 0)  # the places that only fill a register
        put_run(entries, column + banks.length - banks.run, 0)
        for state in range(states):
            chosen = _on_top(banks, banks.transitions, state, state * states + to, states * states)
            put(entries, system + state, 1.0 * is_anchor - weight * chosen)
        for gear in range(width):
            put(banks.target, to * width + gear, gear)
            for state in range(states):
                chosen = _on_top(banks, banks.transitions, state, state * states + to, states * states)
                change = get(banks.transitions, (gear * states + state) * states + to) - chosen
                put(entries, column + state * width + gear, weight * change)
        put(entries, system + to, where(is_anchor, 1, 1 + get(entries, system + to)))
        start = read(entries, stack.start, states, first, last, to)
        put(entries, column + states * width, where(is_anchor, 1, (1 - discount) * start))
        put(banks.policy, to, get(banks.top, to))


@shared
def _price_moves(banks: Banks, part: int) -> None:
    """The moves' changes in one table, and their noise. `column` holds their norms."""
    states, gears, scales, unit = banks.states, banks.gears, part * SCALES, noise_unit(banks.states)
    moves, table, changes = states * (gears - 1), part * states * gears, part * banks.height
    offset, charges = get(banks.scales, scales + OFFSET), get(banks.scales, scales + LARGEST)
    values = same(banks.scales, 0) if banks.has_anchor else charges / (1 - banks.discount)
    put_run(banks.changes, changes + banks.height - banks.run, 0)
    put(banks.changes, changes + moves, offset)
    for state in range(states):
        charge = _on_top(banks, banks.tables, state, table + state * gears, 1) - offset
        for move in range(state * (gears - 1), (state + 1) * (gears - 1)):
            put(banks.changes, changes + move, get(banks.tables, table + move + state) - offset - charge)
    for state in range(states):
        charge = _on_top(banks, banks.tables, state, table + state * gears, 1) - offset
        add_multiple(banks.changes, changes, charge, banks.entries, state * banks.length, banks.height)
        if banks.has_anchor:
            values = larger(2 * size(get(banks.system, state * banks.breadth + part)), values)
    widest, largest = get(banks.column, moves), same(banks.scales, 0)
    for move in range(moves):
        widest = larger(get(banks.column, move), widest)
        largest = larger(size(get(banks.changes, changes + move)), largest)
    floor = 2 * EPSILON * (size(offset) + charges) + unit * (2 * charges + values + widest * (charges + values))
    put(banks.scales, scales + LARGEST, largest)
    put(banks.scales, scales + FLOOR, floor)
    put(banks.scales, scales + NOISE, floor)
    put(banks.scales, scales + TOTAL_NOISE, unit * get(banks.column, moves) * (charges + values))


@shared
def shift(banks: Banks, move: Any, state: Any, is_moving: Any) -> Any:
    """Adopt each lane's move, of this state, in the lanes that have one."""
    states, width, column, unit = banks.states, banks.gears - 1, banks.column, noise_unit(banks.states)
    moves, height, length = states * width, banks.height, banks.length
    old, new = pick(banks.policy, 0, state), pick(banks.target, 0, move)
    eta, widest = where(is_moving, 1 - pick(banks.entries, 0, state * length + move), 1), same(column, 0)
    for own in range(states):
        is_own = is_moving & (state == own)
        put(banks.policy, own, where(is_own, new, get(banks.policy, own)))
        for other in range(own * width, (own + 1) * width):
            is_taken, entry = is_own & (move == other), pick(banks.entries, other, state * length)
            entry = where(is_taken, -1 - eta, where(is_own, entry - 1, entry))
            put(column, other, entry)
            put(banks.target, other, where(is_taken, old, get(banks.target, other)))
            widest = larger(size(entry), widest)
    put(column, moves, pick(banks.entries, moves, state * length))
    scale = where(is_moving, 1 / eta, 0)
    for part in range(2):
        scales, step = part * SCALES, pick(banks.changes, part * height, move) * scale
        add_multiple(banks.changes, part * height, step, column, 0, height)
        largest, noise = get(banks.scales, scales + LARGEST) + widest * size(step), get(banks.scales, scales + NOISE)
        step_noise = get(banks.scales, scales + FLOOR) * scale + unit * size(step) * (1 + size(1 - eta) * scale)
        rounding = unit * (size(get(banks.changes, part * height + moves)) + size(step))
        total = size(get(column, moves)) * step_noise + rounding
        put(banks.scales, scales + LARGEST, largest)
        put(banks.scales, scales + NOISE, larger(noise, widest * step_noise + unit * (largest + size(step))))
        put(banks.scales, scales + TOTAL_NOISE, larger(get(banks.scales, scales + TOTAL_NOISE), total))
    for own in range(states):
        if any_lane(get(banks.policy, own) > 0):  # the column of a state in gear 0 is not read again
            weight = pick(banks.entries, own * length, move) * scale
            add_multiple(banks.entries, own * length, weight, column, 0, height)
    return (eta > LEAST_PIVOT) & (where(is_moving, old - new, 1) > 0)
