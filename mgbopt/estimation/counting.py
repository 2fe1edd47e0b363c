"""From a log's rows, in any order, to each unit's counts of transitions."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from mgbopt.errors import ModelError, TooLargeError
from mgbopt.estimation.periods import Step, Times, find_step, read_times
from mgbopt.io.files import LineError, line_name
from mgbopt.io.tables import Log
from mgbopt.support.display import quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.types import Array


class Counts(NamedTuple):
    """What a log holds.

    Attributes:
        table: `[unit][gear][state][next]`.
        last: each unit's last known state; -1 if it has none.
        is_stale: whether that was before the log's last period.
        step: the period's length.
        skipped: the pairs of a unit's consecutive rows that are no transition.
    """

    table: Array
    last: Array
    is_stale: Array
    step: Step
    skipped: int


def count_transitions(log: Log, states: Array, gears: Array, shape: tuple[int, int], step: float | None) -> Counts:
    """`states` and `gears` give the position for each of the log's codes, in a model of this (N, A + 1) shape."""
    unit, period = log.columns["project"], log.columns["period"]
    (count, width), units = shape, len(unit.keys)
    work = f"A model of {count:,} states for each of {units:,} units"
    require_memory(40 * units * width * count**2, work, "Check that the state column holds states, or merge some.")
    times = read_times(period.keys)
    _, first, rank = np.unique(times.numbers, return_index=True, return_inverse=True)
    times = Times(times.numbers[first], None if times.months is None else times.months[first])
    state_bits, gear_bits, time_bits = (int(size).bit_length() for size in (count, width, len(first)))
    low_bits = state_bits + gear_bits
    if low_bits + time_bits + units.bit_length() > 62:
        raise TooLargeError("The log has too many units and periods. Round its times to whole periods.")
    # One sort of packed integers orders the rows. An empty state or gear has the code after the last.
    whole: Any = np.int32 if low_bits + time_bits + units.bit_length() < 32 else np.int64
    packed = unit.codes.astype(whole) << (time_bits + low_bits)
    packed |= (rank << low_bits).astype(whole)[period.codes]
    packed |= (np.append(states, count) << gear_bits).astype(whole)[log.columns["state"].codes]
    packed |= np.append(gears, width).astype(whole)[log.columns["gear"].codes]
    packed = packed[_filled_rows(log)]
    # Most logs come by unit or by period, and so in a few ordered runs, which the stable sort merely merges.
    packed.sort(kind="stable" if np.count_nonzero(packed[1:] < packed[:-1]) ** 2 < len(packed) else None)
    owner, when = packed >> (low_bits + time_bits), packed >> low_bits & 2**time_bits - 1
    low = (packed & 2**low_bits - 1).astype(np.int16 if low_bits < 16 else whole)
    state, gear, follows = low >> gear_bits, low & 2**gear_bits - 1, owner[1:] == owner[:-1]
    if (is_twice := follows & (when[1:] == when[:-1])).any():
        row = is_twice.argmax()
        _refuse_repeat(log, unit.keys[owner[row]], (unit.codes == owner[row]) & (rank[period.codes] == when[row]))
    if not follows.any():
        raise ModelError(
            "No unit has more than one row, so there is no transition. Check which column names the units."
        )
    found, is_next = _steps(times, when, follows, step)
    is_next &= (state[:-1] < count) & (gear[:-1] < width) & (state[1:] < count)
    cells = owner[:-1].astype(np.int64)
    for size, part in ((width, gear[:-1]), (count, state[:-1]), (count, state[1:])):
        cells *= size
        cells += part
    table = np.bincount(cells[is_next], minlength=units * width * count**2).reshape(units, width, count, count)
    ends = np.flatnonzero((state < count) & ~np.append(follows & (state[1:] < count), False))  # of runs of known states
    last, is_stale = np.full(units, -1), np.zeros(units, dtype=bool)
    last[owner[ends]], is_stale[owner[ends]] = state[ends], when[ends] < when.max()
    return Counts(table, last, is_stale, found, int(follows.sum() - is_next.sum()))


def _filled_rows(log: Log) -> Array | slice:
    """A row that is wholly empty is passed over; any other needs its unit and its period."""
    if min(log.columns[role].codes.min() for role in ("project", "period")) >= 0:
        return slice(None)
    is_filled = np.any([column.codes >= 0 for column in log.columns.values()], axis=0)
    for role, noun in (("project", "unit"), ("period", "period")):
        if (lacking := is_filled & (log.columns[role].codes < 0)).any():
            raise LineError(f"The {noun} is empty. Fill it in on every row.", log.lines[lacking.argmax()])
    return is_filled


def _steps(times: Times, when: Array, follows: Array, stated: float | None) -> tuple[Step, Array]:
    """The period's length, and which rows the next follows by just that."""
    size = len(times.numbers)
    pairs = np.multiply(when[:-1], size, dtype=np.int64)
    pairs += when[1:]
    pairs *= follows
    if size**2 <= len(pairs):
        kinds, which = np.arange(size**2), pairs
    else:
        kinds, which = np.unique(pairs, return_inverse=True)
    counts = np.bincount(which, minlength=len(kinds)) * (kinds > 0)
    occurs, is_one = counts > 0, np.zeros(len(kinds), dtype=bool)
    step = find_step(times, kinds[occurs] // size, kinds[occurs] % size, counts[occurs], stated)
    is_one[occurs] = step.is_one
    return step, is_one[which]


def _refuse_repeat(log: Log, unit: Hashable, is_there: Array) -> None:
    first, second = (log.lines[row] for row in np.flatnonzero(is_there)[:2])
    raise LineError(f"Unit {quoted(unit)} has this period twice, also in {line_name(first)}. Keep one row.", second)
