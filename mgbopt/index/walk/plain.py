"""The walk for plain small projects, eight at a time or one.

A path is *plain* if it starts in the top gears, ends in gear 0, and takes one downshift at each of its prices, at
which every other move is certainly worse. That is the usual case, and it needs none of the judging of ties. Any
other project, or one whose numbers lack digits, keeps the code `NEEDS_CARE`.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from mgbopt.bandit.stack import Stack
from mgbopt.bandit.tolerances import ACCURACY, DOUBT, FULL_ACCURACY, NEEDS_ANCHOR
from mgbopt.engines.plain.audit import passes_audit
from mgbopt.engines.plain.banks import (
    COST,
    FINEST,
    NOISE,
    RESOURCE,
    SCALES,
    TOTAL_NOISE,
    Banks,
    banks_in,
    places_needed,
    take,
)
from mgbopt.engines.plain.tableau import factor, shift
from mgbopt.index.walk.records import NEEDS_CARE, Records
from mgbopt.index.walk.state import INDEXABLE, MONOTONE
from mgbopt.support.compilation import keep_loops_whole, kernel, shared
from mgbopt.support.lanes import WIDTH, any_lane, get, get_lane, lane_count, pick, put, same, size, where
from mgbopt.support.types import Array

# A step's line in the history. STATE is -1 in a lane whose path has ended.
_STATE, _GEAR, _PRICE, _BLUR, _TOTAL, _TOTAL_NOISE, _LINE = 0, 1, 2, 3, 4, 6, 8
_MOST_PLACES_ABREAST = 8000  # beyond which eight projects crowd each other out of the cache
_MOST_PLACES = 120_000  # beyond which a plain path saves less than a tie wastes
_MOST_STATES_FOR_TWO_TRIES = 40


def suits_plain_walk(states: int, gears: int) -> bool:
    """Whether projects of this shape are small enough."""
    return _places(states, gears, 1) <= _MOST_PLACES


def walk_plain(stack: Stack, records: Records) -> None:
    """Record the projects whose paths are plain. The stack's arrays are contiguous; one of length 1 serves all."""
    shape = stack.cost.shape[1:]
    if len(records.codes) > 1 and (places := _places(*shape, WIDTH)) <= _MOST_PLACES_ABREAST:
        room = np.empty((places + 1) * WIDTH)  # the kernel can align only by whole places
        scratch: Array = room[-room.ctypes.data % 64 // 8 :][: places * WIDTH].reshape(places, WIDTH)
    else:
        scratch = np.empty(_places(*shape, 1) + WIDTH)
    _walk_plain(*stack[:7], scratch, *records)


@lru_cache
def _places(states: int, gears: int, lanes: int) -> int:
    return places_needed(states, gears, lanes) + _LINE * (states * (gears - 1) + 2)


@kernel
def _walk_plain(
    transitions: Array, cost: Array, resource: Array, available: Array, start: Array, discount: float, normalize: bool,
    scratch: Array, codes: Array, outcomes: Array, first: Array, events: Array, points: Array, values: Array,
) -> None:  # fmt: skip
    """The tuples come apart, as numba takes longer to identify them than to solve a small project."""
    keep_loops_whole()
    stack = Stack(transitions, cost, resource, available, start, discount, normalize, True)
    records = Records(codes, outcomes, first, events, points, values)
    lanes, needs_anchor = lane_count(scratch), discount > NEEDS_ANCHOR
    scratch = scratch[(-scratch.ctypes.data & 63) // (8 * lanes) :]
    for begin in range(0, len(codes), lanes):
        last = min(lanes, len(codes) - begin) - 1
        for lane in range(last + 1):
            codes[begin + lane] = NEEDS_CARE
        # Values that are measured from an anchor's take longer, and keep more digits of an index near zero.
        for has_anchor in range(needs_anchor, 1 + (needs_anchor or cost.shape[1] <= _MOST_STATES_FOR_TWO_TRIES)):
            banks = banks_in(scratch, cost.shape[1], cost.shape[2], discount, has_anchor > 0)
            if not _walk_abreast(banks, stack, records, begin, last):
                break


@shared
def _walk_abreast(banks: Banks, stack: Stack, records: Records, begin: int, last: int) -> bool:
    """Record the plain ones of these projects. Whether any still needs care."""
    is_sound, steps, is_left = take(banks, stack, begin, last), 0, False
    if any_lane(is_sound):
        is_sound, steps = _follow(banks, is_sound & factor(banks, stack, begin, last))
    if any_lane(is_sound):
        is_sound &= passes_audit(banks)
    put(banks.column, 0, where(is_sound, 1, 0))
    for lane in range(last + 1):
        if get_lane(banks.column, 0, lane) and records.codes[begin + lane] == NEEDS_CARE:
            _record(banks, lane, steps, records, begin + lane)
        is_left |= records.codes[begin + lane] == NEEDS_CARE
    return is_left


@shared
def _follow(banks: Banks, is_sound: Any) -> tuple[Any, int]:
    """Take every lane's steps, and write them in the history. Returns the sound lanes, and the most steps."""
    width, history = banks.gears - 1, banks.rest
    moves, height, zero = banks.states * width, banks.height, same(history, 0)
    state, taken, price, blur, has_moved = zero, zero, zero - math.inf, zero, zero > 0
    for step in range(moves + 1):
        cost_noise, resource_noise = (
            get(banks.scales, COST * SCALES + NOISE),
            get(banks.scales, RESOURCE * SCALES + NOISE),
        )
        line, margin = step * _LINE, DOUBT * (cost_noise + size(price) * resource_noise)
        put(history, line + _STATE, where(has_moved, state, -1))
        put(history, line + _GEAR, pick(banks.policy, 0, state))
        put(history, line + _PRICE, price)
        put(history, line + _BLUR, blur)
        for part in range(2):
            total, noise = (
                get(banks.changes, part * height + moves),
                get(banks.scales, part * SCALES + TOTAL_NOISE),
            )
            put(history, line + _TOTAL + part, total)
            put(history, line + _TOTAL_NOISE + part, noise)
            is_sound &= noise <= FULL_ACCURACY * (size(total) + get(banks.scales, part * SCALES + FINEST))
        # One pass checks the other moves at the last step's price, and finds the next step.
        best, lowest, least, most, is_clear = zero, zero + math.inf, zero + math.inf, zero - math.inf, zero == 0
        for own in range(banks.states):
            has_choice = get(banks.top, own) > 0
            for move in range(own * width, (own + 1) * width):
                change, slope = get(banks.changes, move), get(banks.changes, height + move)
                is_worse = change + price * slope > margin + DOUBT * blur * size(slope)
                is_clear &= is_worse | (get(banks.top, own) == 0) | ((taken == move) & (slope > DOUBT * resource_noise))
                tie = (0 - change) / slope
                is_next = has_choice & (slope < -DOUBT * resource_noise) & (tie < lowest)
                best, lowest, state = (
                    where(is_next, move, best),
                    where(is_next, tie, lowest),
                    where(is_next, own, state),
                )
                least, most = (
                    where(has_choice & (slope < least), slope, least),
                    where(has_choice & (slope > most), slope, most),
                )
        is_sound &= (most < -DOUBT * resource_noise) if step == 0 else is_clear | (get(history, line + _STATE) < 0)
        has_moved = is_sound & (lowest < math.inf)
        is_sound &= has_moved | (least > DOUBT * resource_noise)
        if not any_lane(has_moved):
            return is_sound, step
        taken, price, state = best, where(has_moved, lowest, 0), where(has_moved, state, 0)
        blur = where(
            has_moved, (cost_noise + size(price) * resource_noise) / (0 - pick(banks.changes, height, best)), 0
        )
        is_sound &= (blur <= ACCURACY * size(price)) & shift(banks, best, state, has_moved)
    return zero > 0, 0


@shared
def _record(banks: Banks, lane: int, steps: int, records: Records, project: int) -> None:
    history, outcome, values, count = banks.rest, records.outcomes[project], records.values[project], 0
    records.codes[project] = INDEXABLE
    for state in range(banks.states):
        records.first[project, state] = get_lane(banks.top, state, lane)
        for column in range(banks.gears - 1):
            values[state, column] = math.nan
    for step in range(steps + 1):
        line = step * _LINE
        state, gear = int(get_lane(history, line + _STATE, lane)), int(get_lane(history, line + _GEAR, lane))
        if step and state < 0:
            break
        point, count = records.points[project, step], step
        point["price"], point["blur"] = get_lane(history, line + _PRICE, lane), get_lane(history, line + _BLUR, lane)
        point["cost"] = get_lane(history, line + _TOTAL + COST, lane)
        point["resource"] = get_lane(history, line + _TOTAL + RESOURCE, lane)
        point["cost_noise"] = get_lane(history, line + _TOTAL_NOISE + COST, lane)
        point["resource_noise"] = get_lane(history, line + _TOTAL_NOISE + RESOURCE, lane)
        if step:
            event, before = records.events[project, step - 1], gear
            event["state"], event["at"], event["after"] = state, gear, gear
            while before < banks.gears - 1 and math.isnan(values[state, before]):
                values[state, before], before = point["price"], before + 1
            if before > gear + 1 and records.codes[project] == INDEXABLE:
                records.codes[project], outcome.odd_is_skip = MONOTONE, True
                outcome.odd_state, outcome.odd_gear = state, gear + 1
    outcome.events = count
