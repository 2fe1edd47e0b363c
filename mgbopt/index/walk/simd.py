"""The walk of the SIMD engine, for small projects: eight at a time or one.

A path is *nondegenerate* if it starts in the top gears, ends in gear 0, and takes one downshift at each of its prices,
at which every other move is certainly worse. That is the usual case, and it needs none of the judging of ties. Any
other project, or one whose numbers lack digits, keeps the code `NEEDS_CARE`.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from mgbopt.accelerators import is_deferred, keep_loops_whole
from mgbopt.accelerators.vectors import WIDTH, any_lane, get, get_lane, lane_count, pick, put, same, size, where
from mgbopt.bandit.stack import Stack
from mgbopt.bandit.tolerances import ACCURACY, CERTAIN, FULL_ACCURACY, NEEDS_REFERENCE
from mgbopt.engines.simd.audit import passes_audit
from mgbopt.engines.simd.buffers import (
    COST,
    ERROR,
    FINEST,
    RESOURCE,
    SCALES,
    TOTAL_ERROR,
    Buffers,
    buffers_in,
    places_needed,
    take,
)
from mgbopt.engines.simd.tableau import factor, shift
from mgbopt.index.walk.records import NEEDS_CARE, Records
from mgbopt.index.walk.state import INDEXABLE, MONOTONE
from mgbopt.support.compilation import kernel, shared
from mgbopt.support.types import Array

# A step's line in the history. STATE is -1 in a lane whose path has ended.
_STATE, _GEAR, _PRICE, _PRICE_ERROR, _TOTAL, _TOTAL_ERROR, _LINE = 0, 1, 2, 3, 4, 6, 8
_MOST_PLACES_IN_LANES = 8000  # beyond which eight projects crowd each other out of the cache
_MOST_PLACES = 120_000  # beyond which a nondegenerate path saves less than a tie wastes
_MOST_STATES_FOR_TWO_TRIES = 40


def is_small(states: int, gears: int) -> bool:
    """Return whether projects of this shape are small enough for the SIMD engine."""
    return _places(states, gears, 1) <= _MOST_PLACES


def is_uncompiled() -> bool:
    """Return whether small work should do without this engine, which takes seconds to compile."""
    return is_deferred(_walk_simd)


def walk(stack: Stack, records: Records) -> None:
    """Lay out scratch space for eight lanes or for one, and fill in the records."""
    shape = stack.cost.shape[1:]
    if len(records.codes) > 1 and (places := _places(*shape, WIDTH)) <= _MOST_PLACES_IN_LANES:
        room = np.empty((places + 1) * WIDTH)  # the kernel can align only by whole places
        scratch: Array = room[-room.ctypes.data % 64 // 8 :][: places * WIDTH].reshape(places, WIDTH)
    else:
        scratch = np.empty(_places(*shape, 1) + WIDTH)
    _walk_simd(*stack[:7], scratch, *records)


@lru_cache
def _places(states: int, gears: int, lanes: int) -> int:
    return places_needed(states, gears, lanes) + _LINE * (states * (gears - 1) + 2)


@kernel
def _walk_simd(
    transitions: Array, cost: Array, resource: Array, available: Array, start: Array, discount: float, normalize: bool,
    scratch: Array, codes: Array, outcomes: Array, first: Array, events: Array, points: Array, values: Array,
) -> None:  # fmt: skip
    """Walk a stack that is given as bare arrays, as numba takes longer to identify tuples than to solve a small
    project.
    """
    keep_loops_whole()
    stack = Stack(transitions, cost, resource, available, start, discount, normalize, True)
    records = Records(codes, outcomes, first, events, points, values)
    lanes, needs_reference = lane_count(scratch), discount > NEEDS_REFERENCE
    scratch = scratch[(-scratch.ctypes.data & 63) // (8 * lanes) :]
    for begin in range(0, len(codes), lanes):
        last = min(lanes, len(codes) - begin) - 1
        for lane in range(last + 1):
            codes[begin + lane] = NEEDS_CARE
        # Values that are measured from a reference state's take longer, and keep more digits of an index near zero.
        may_have_reference = needs_reference or cost.shape[1] <= _MOST_STATES_FOR_TWO_TRIES
        for has_reference in range(needs_reference, 1 + may_have_reference):
            buffers = buffers_in(scratch, cost.shape[1], cost.shape[2], discount, has_reference > 0)
            if not _walk_lanes(buffers, stack, records, begin, last):
                break


@shared
def _walk_lanes(buffers: Buffers, stack: Stack, records: Records, begin: int, last: int) -> bool:
    """Record the nondegenerate ones of these projects. Return whether any still needs care."""
    is_sound, steps, is_left = take(buffers, stack, begin, last), 0, False
    if any_lane(is_sound):
        is_sound, steps = _follow(buffers, is_sound & factor(buffers, stack, begin, last))
    if any_lane(is_sound):
        is_sound &= passes_audit(buffers)
    put(buffers.column, 0, where(is_sound, 1, 0))
    for lane in range(last + 1):
        if get_lane(buffers.column, 0, lane) and records.codes[begin + lane] == NEEDS_CARE:
            _record(buffers, lane, steps, records, begin + lane)
        is_left |= records.codes[begin + lane] == NEEDS_CARE
    return is_left


@shared
def _follow(buffers: Buffers, is_sound: Any) -> tuple[Any, int]:
    """Take every lane's steps, and write them in the history. Return the sound lanes, and the most steps."""
    width, history = buffers.gears - 1, buffers.rest
    moves, height, zero = buffers.states * width, buffers.height, same(history, 0)
    state, taken, price, price_error, has_moved = zero, zero, zero - math.inf, zero, zero > 0
    for step in range(moves + 1):
        cost_error = get(buffers.scales, COST * SCALES + ERROR)
        resource_error = get(buffers.scales, RESOURCE * SCALES + ERROR)
        line, margin = step * _LINE, CERTAIN * (cost_error + size(price) * resource_error)
        put(history, line + _STATE, where(has_moved, state, -1))
        put(history, line + _GEAR, pick(buffers.policy, 0, state))
        put(history, line + _PRICE, price)
        put(history, line + _PRICE_ERROR, price_error)
        for part in range(2):
            total = get(buffers.changes, part * height + moves)
            error = get(buffers.scales, part * SCALES + TOTAL_ERROR)
            put(history, line + _TOTAL + part, total)
            put(history, line + _TOTAL_ERROR + part, error)
            is_sound &= error <= FULL_ACCURACY * (size(total) + get(buffers.scales, part * SCALES + FINEST))
        # One pass checks the other moves at the last step's price, and finds the next step.
        best, lowest, least, most, is_clear = zero, zero + math.inf, zero + math.inf, zero - math.inf, zero == 0
        for each_state in range(buffers.states):
            has_choice = get(buffers.top, each_state) > 0
            for move in range(each_state * width, (each_state + 1) * width):
                change, slope = get(buffers.changes, move), get(buffers.changes, height + move)
                is_worse = change + price * slope > margin + CERTAIN * price_error * size(slope)
                is_just_left = (taken == move) & (slope > CERTAIN * resource_error)
                is_clear &= is_worse | (get(buffers.top, each_state) == 0) | is_just_left
                tie = (0 - change) / slope
                is_next = has_choice & (slope < -CERTAIN * resource_error) & (tie < lowest)
                best = where(is_next, move, best)
                lowest = where(is_next, tie, lowest)
                state = where(is_next, each_state, state)
                least = where(has_choice & (slope < least), slope, least)
                most = where(has_choice & (slope > most), slope, most)
        is_sound &= (most < -CERTAIN * resource_error) if step == 0 else is_clear | (get(history, line + _STATE) < 0)
        has_moved = is_sound & (lowest < math.inf)
        is_sound &= has_moved | (least > CERTAIN * resource_error)
        if not any_lane(has_moved):
            return is_sound, step
        taken, price, state = best, where(has_moved, lowest, 0), where(has_moved, state, 0)
        saved = 0 - pick(buffers.changes, height, best)
        price_error = where(has_moved, (cost_error + size(price) * resource_error) / saved, 0)
        is_sound &= (price_error <= ACCURACY * size(price)) & shift(buffers, best, state, has_moved)
    return zero > 0, 0


@shared
def _record(buffers: Buffers, lane: int, steps: int, records: Records, project: int) -> None:
    history, outcome, values, count = buffers.rest, records.outcomes[project], records.values[project], 0
    records.codes[project] = INDEXABLE
    for state in range(buffers.states):
        records.first[project, state] = get_lane(buffers.top, state, lane)
        for column in range(buffers.gears - 1):
            values[state, column] = math.nan
    for step in range(steps + 1):
        line = step * _LINE
        state, gear = int(get_lane(history, line + _STATE, lane)), int(get_lane(history, line + _GEAR, lane))
        if step and state < 0:
            break
        point, count = records.points[project, step], step
        point["price"] = get_lane(history, line + _PRICE, lane)
        point["price_error"] = get_lane(history, line + _PRICE_ERROR, lane)
        point["cost"] = get_lane(history, line + _TOTAL + COST, lane)
        point["resource"] = get_lane(history, line + _TOTAL + RESOURCE, lane)
        point["cost_error"] = get_lane(history, line + _TOTAL_ERROR + COST, lane)
        point["resource_error"] = get_lane(history, line + _TOTAL_ERROR + RESOURCE, lane)
        if step:
            event, before = records.events[project, step - 1], gear
            event["state"], event["at"], event["after"] = state, gear, gear
            while before < buffers.gears - 1 and math.isnan(values[state, before]):
                values[state, before], before = point["price"], before + 1
            if before > gear + 1 and records.codes[project] == INDEXABLE:
                records.codes[project], outcome.odd_is_skip = MONOTONE, True
                outcome.odd_state, outcome.odd_gear = state, gear + 1
    outcome.events = count
