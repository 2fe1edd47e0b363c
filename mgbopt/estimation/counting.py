"""From a log's rows, in any order, to each unit's transitions, and to what became of each row."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from mgbopt.errors import ModelError, TooLargeError
from mgbopt.estimation.dates import Times, read_times
from mgbopt.estimation.gaps import Spans
from mgbopt.estimation.pairing import LONGEST, TAIL, UNKNOWN, Fate, Rules, Tally, pair_rows
from mgbopt.estimation.periods import Step, find_step
from mgbopt.estimation.structure import Structure
from mgbopt.estimation.terms import Terms
from mgbopt.io.files import LineError, line_name
from mgbopt.io.tables import Log
from mgbopt.support.display import quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.types import Array

_SAMPLE = 100_000  # pairs of rows, from which the period is found
_USUAL_GAPS = 0.995  # a unit that is away for longer than this share of all gaps has left
_YEAR_ENDS = {12: "months", 52: "weeks", 53: "weeks", 365: "days", 366: "days"}


class Counts(NamedTuple):
    """What a log holds.

    Attributes:
        table: `[unit][gear][state][next]`, the moves between rows that are one period apart.
        spans: the moves over several periods.
        last: each unit's last known state; -1 if it has none.
        ages: `[unit]`: the periods from that state to the log's end, and from its last row.
        longest_gap: in periods, but for a rare few.
        rows: how many were read.
        dropped: those that were not used, by their place in the log; `fates` says why.
        doubt: a sentence on the periods, if they may have been misread.
        after: `[unit][period]`: the actions recorded from its last state on, or `UNKNOWN`; at most `TAIL` of them.
    """

    table: Array
    spans: Spans
    last: Array
    ages: Array
    step: Step
    longest_gap: int
    rows: int
    dropped: Array
    fates: Array
    doubt: str
    after: Array | None = None  # None in a fit that an earlier release pickled


def count_transitions(log: Log, terms: Terms, structure: Structure, stated: float | str | None) -> Counts:
    """Count a log's transitions, with a period of the stated length, if any."""
    unit, period = log.columns["project"], log.columns["period"]
    (count, width), units = terms.cost.shape, len(unit.keys)
    work = f"A model of {count:,} states for each of {units:,} units"
    require_memory(40 * units * width * count**2, work, "Check that the state column holds states, or merge some.")
    filled, times = _filled_rows(log), read_times(period.keys)
    _, first, rank = np.unique(times.numbers, return_index=True, return_inverse=True)
    doubt, times = times.doubt or _wrapping(log, times), times.at(first)
    above_gear, above_state, above_time = np.cumsum([int(n).bit_length() for n in (width, count, len(first))]).tolist()
    if above_time + units.bit_length() > 62:
        raise TooLargeError("The log has too many units and periods. Round its times to whole periods.")
    # One sort of packed integers orders the rows.
    whole: Any = np.int32 if above_time + units.bit_length() < 32 else np.int64
    given = unit.codes.astype(whole) << above_time
    given |= (rank << above_state).astype(whole)[period.codes]
    given |= (np.append(terms.states, count) << above_gear).astype(whole)[log.columns["state"].codes]
    blank = width if structure.blank == UNKNOWN else structure.blank
    given |= np.append(terms.gears, blank).astype(whole)[log.columns["gear"].codes]
    given = given[filled]

    def places() -> Array:
        """Return the places of the sorted rows in the log. Few logs need them."""
        return np.arange(len(unit.codes))[filled][np.argsort(given >> above_state, kind="stable")]

    # Most logs come by unit or by period, and so in a few ordered runs, which the stable sort merely merges.
    packed = np.sort(given, kind="stable" if np.count_nonzero(given[1:] < given[:-1]) ** 2 < len(given) else None)
    if (is_twice := (packed[1:] ^ packed[:-1]) < 2**above_state).any():
        if not isinstance(stated, str) and (clashes := is_twice & (packed[1:] != packed[:-1])).any():
            clashing = places()[packed >> above_state == packed[clashes.argmax()] >> above_state]
            _refuse_clash(log, clashing, times.wall is not None)
        packed = given[np.argsort(given >> above_state, kind="stable")]
    shifts = above_time, above_state, above_gear
    step = find_step(times, *_some_pairs(log, packed, shifts, count), stated)
    numbers = (step.numbers - step.numbers[0]) / step.length
    rules = Rules(shifts, numbers, step.tolerance, structure.between, structure.is_absorbing)
    tally = _tally(packed, rules, units, width)
    unused = np.flatnonzero(tally.fates)
    dropped, fates = places()[unused] if len(unused) else unused, tally.fates[unused]
    if len(wrong := dropped[fates == Fate.LEAVES_ABSORBING]):
        name, state = (column.keys[column.codes[wrong[0]]] for column in (unit, log.columns["state"]))
        message = f"Unit {quoted(name)} goes on from {quoted(state)} to another state, but that was given as absorbing."
        raise LineError(f"{message} Correct the one or the other.", log.lines[wrong[0]])
    spans, order = Spans._make([*tally.spans.T.copy(), tally.gears]), np.argsort(dropped)
    longest = int(np.searchsorted(tally.gaps.cumsum(), _USUAL_GAPS * tally.gaps.sum()))
    ages = np.floor(numbers.max() - tally.times + step.tolerance)
    return Counts(
        tally.table,
        spans,
        tally.last,
        ages,
        step,
        longest,
        len(packed),
        dropped[order],
        fates[order],
        doubt,
        tally.after,
    )


def _tally(packed: Array, rules: Rules, units: int, gears: int) -> Tally:
    """Tally the rows in two passes, of which the first finds how much room the spans need."""
    states, room = len(rules.is_absorbing), np.zeros(2, dtype=np.int64)
    while True:
        require_memory(100 * room[0] + 20 * room[1], f"Filling in {room[1]:,} periods", "Give a longer step.")
        shapes = (units, gears, states, states), LONGEST + 2, (room[0], 4), 2, LONGEST + 2
        table, gaps, spans, sizes, recent = (np.zeros(shape, dtype=np.int64) for shape in shapes)
        ends, fates = (np.full(units, -1), np.zeros((units, 2))), np.empty(len(packed), dtype=np.uint8)
        after = np.full((units, int(min(rules.numbers.max() + 2, TAIL))), UNKNOWN, dtype=np.int32)
        tally = Tally(table, fates, *ends, gaps, spans, np.empty(room[1], dtype=np.int32), sizes, recent, after)
        pair_rows(packed, rules, tally)
        if (sizes == room).all():
            return tally
        room = sizes


def _some_pairs(log: Log, packed: Array, shifts: tuple[int, int, int], states: int) -> tuple[Array, Array]:
    """Return the ranks of the times of rows with a state that follow each other in a unit."""
    above_time, above_state, above_gear = shifts
    if log.columns["state"].codes.min() < 0:
        packed = packed[(packed & 2**above_state - 1) >> above_gear < states]
    pair_count = len(packed) - 1
    first = (
        np.arange(pair_count) if pair_count < _SAMPLE else np.random.default_rng(0).integers(pair_count, size=_SAMPLE)
    )
    first = first[packed[first] >> above_time == packed[first + 1] >> above_time]
    if not len(first):
        raise ModelError(f"No unit has more than one row with a state, so there is no transition. {log.unit_advice()}")
    earlier, later = ((packed[row] & 2**above_time - 1) >> above_state for row in (first, first + 1))
    return earlier, later


def _filled_rows(log: Log) -> Array | slice:
    """Return a row that is wholly empty is passed over; any other needs its unit and its period."""
    if min(log.columns[role].codes.min() for role in ("project", "period")) >= 0:
        return slice(None)
    is_filled = np.any([column.codes >= 0 for column in log.columns.values()], axis=0)
    for role, noun in (("project", "unit"), ("period", "period")):
        if (lacking := is_filled & (log.columns[role].codes < 0)).any():
            raise LineError(f"The {noun} is empty. Fill it in on every row.", log.lines[lacking.argmax()])
    if not is_filled.any():
        raise ModelError("It has a header but no rows.")
    return is_filled


def _wrapping(log: Log, times: Times) -> str:
    """Refuse weeks or months that start again with the year. If the rows' order does not show it, return a doubt."""
    numbers, unit, period = np.unique(times.numbers), log.columns["project"], log.columns["period"]
    if times.wall is not None or numbers[-1] not in _YEAR_ENDS or numbers[0] not in (0, 1) or (numbers % 1).any():
        return ""
    noun, order = _YEAR_ENDS[int(numbers[-1])], np.argsort(unit.codes, kind="stable")
    order = order[unit.codes[order] >= 0]
    steps, follows = np.diff(times.numbers[period.codes[order]]), np.diff(unit.codes[order]) == 0
    falls, remedy = follows & (steps < 0), "Give the year too, as in 2024-W52 or 2024-12, or number the periods on."
    wraps = np.flatnonzero(falls & (steps <= 2 - numbers[-1]))
    if len(wraps) > falls.sum() / 2 and falls.sum() < follows.sum() / 3:
        before, after = (period.keys[period.codes[order[wraps[0] + k]]] for k in (0, 1))
        message = f"The periods wrap from {before} back to {after}, like {noun} at the end of a year."
        raise LineError(f"{message} {remedy}", log.lines[order[wraps[0] + 1]])
    gaps = np.diff(numbers)
    if gaps.max() < max(4, 3 * np.median(gaps)):
        return ""
    low, high = numbers[gaps.argmax() :][:2]
    doubt = f"If they are {noun} that wrap at a year's end, they were misread."
    return f"No period lies between {low:g} and {high:g}. {doubt} {remedy}"


def _refuse_clash(log: Log, places: Array, has_dates: bool) -> None:
    """Refuse rows that have one unit and one time, and do not all say the same."""
    unit, state, gear = (log.columns[role] for role in ("project", "state", "gear"))
    first = places[0]
    other = places[((state.codes[places] != state.codes[first]) | (gear.codes[places] != gear.codes[first])).argmax()]
    name: Hashable = unit.keys[unit.codes[first]]
    remedy = "Keep one row" + (', or pass step="day" or the like to merge them' if has_dates else "")
    message = (
        f"Unit {quoted(name)} has this period twice, with another state or action in {line_name(log.lines[first])}."
    )
    raise LineError(f"{message} {remedy}.", log.lines[other])
