"""States that were not seen: the likeliest rows by the EM algorithm, and draws of the states themselves."""

import math
from typing import NamedTuple

import numpy as np

from mgbopt.estimation.structure import Structure
from mgbopt.support.clock import check_time
from mgbopt.support.compilation import kernel, shared, summing
from mgbopt.support.counter_random import STRIDE, mix
from mgbopt.support.types import Array

NOT_ABSORBED = -1
_MOST_ROUNDS = 500
_SETTLED = 1e-5  # a round's gain in the logarithm of the likelihood; a standard error is worth 1/2
_NEGLIGIBLE = 1e-3  # expected observations of a move


class Spans(NamedTuple):
    """Moves of a `unit` from `start` to `end` in so many `periods`, with all their `gears`, one span after another.

    An end of `NOT_ABSORBED` is any state from which the rows go on.
    """

    unit: Array
    start: Array
    end: Array
    periods: Array
    gears: Array

    def some(self, chosen: Array) -> "Spans":
        """Return the spans that a mask keeps."""
        return Spans._make([*(column[chosen] for column in self[:4]), self.gears[np.repeat(chosen, self.periods)]])

    def distinct(self) -> tuple["Spans", Array]:
        """Return one span of each kind, as if of unit 0, and how many there are. A hash of 64 bits tells them apart."""
        keys = np.empty(len(self.start), dtype=np.uint64)
        _fill_keys(self, keys)
        _, first, repeats = np.unique(keys, return_index=True, return_counts=True)
        weights = np.zeros(len(keys))
        weights[first] = repeats
        return self.some(weights > 0)._replace(unit=np.zeros(len(first), dtype=np.int64)), weights[weights > 0]


class Filled(NamedTuple):
    """The `[gear][state][next]` counts that are expected under the likeliest rows.

    Attributes:
        impossible: the spans that the given rows rule out.
        likelihood: the logarithm of the chance of the states that were seen.
    """

    counts: Array
    impossible: int = 0
    has_settled: bool = True
    likelihood: float = 0.0


def filled_in(seen: Array, spans: Spans, structure: Structure) -> Filled:
    """Return the expected counts, from those of one period and the spans.

    SQUAREM (Varadhan and Roland 2008) speeds it up.
    """
    if not len(spans.start):
        return Filled(seen)
    (distinct, weights), states = spans.distinct(), seen.shape[1]
    is_free = ~structure.is_given[..., None]

    def step(rows: Array) -> tuple[Array, float, Array, int]:
        check_time()
        table = np.zeros((1, *seen.shape))
        likelihood, impossible = add_expected(distinct, weights, structure.over_spans(rows), table)
        with np.errstate(divide="ignore"):
            likelihood += float(np.log(rows[(seen > 0) & is_free]) @ seen[(seen > 0) & is_free])
        return _rows_of(table[0] + seen, structure), likelihood, table[0] + seen, impossible

    rows = _rows_of(seen + np.eye(states) + 1 / states, structure)
    best, longest, has_settled = -math.inf, 4.0, False
    for _ in range(_MOST_ROUNDS):
        once, likelihood, counts, impossible = step(rows)
        if has_settled := likelihood - best < _SETTLED:
            break
        twice, halfway, *_ = step(once)
        change, bend, best = once - rows, twice - 2 * once + rows, likelihood
        length = min(max(float(np.linalg.norm(change) / (np.linalg.norm(bend) or 1)), 1.0), longest)
        guess = np.maximum(rows + 2 * length * change + length**2 * bend, twice / 100)
        after, guessed, *_ = step(guess / guess.sum(axis=2, keepdims=True))
        rows, longest = (
            (after, longest * (1 + (length == longest))) if guessed >= halfway else (twice, max(length / 2, 2))
        )
    return Filled(np.where(counts < _NEGLIGIBLE, 0, counts), impossible, has_settled, likelihood)


def _rows_of(counts: Array, structure: Structure) -> Array:
    counts = structure.shared(counts) + 1e-30  # so that no span becomes impossible, and no chance subnormal
    return structure.settled(counts / counts.sum(axis=2, keepdims=True))


def add_expected(spans: Spans, weights: Array, rows: Array, table: Array) -> tuple[float, int]:
    """Add each span's expected moves to its unit's table. Return the log-likelihood, and the impossible spans."""
    return _expect(spans, weights, rows, table, np.empty((spans.periods.max() + 3, rows.shape[1])))


def first_paths(spans: Spans, rows: Array, key: np.uint64) -> Array:
    """Return a draw of the state after each of the spans' periods; -1 throughout a span that is impossible."""
    paths = np.empty(len(spans.gears), dtype=np.int32)
    _draw_paths(spans, rows, key, paths, np.empty((spans.periods.max() + 2, rows.shape[1])))
    return paths


@kernel
def _fill_keys(spans: Spans, keys: Array) -> None:
    first = 0
    for span in range(len(keys)):
        key = mix(mix(np.uint64(spans.start[span]) + STRIDE) + np.uint64(spans.end[span]))
        for period in range(spans.periods[span]):
            key = mix(key + np.uint64(spans.gears[first + period] + 1) * STRIDE)
        keys[span], first = key, first + spans.periods[span]


@summing
def _dot(left: Array, right: Array) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@shared
def _look_back(rows: Array, gears: Array, start: int, end: int, onward: Array) -> float:
    """Fill `onward[t]` with the chance of the span's end from each state after t + 1 periods.

    Return that from its start.
    """
    last = len(gears) - 1
    for state in range(rows.shape[1]):
        onward[last, state] = state == end if end != NOT_ABSORBED else _dot(rows[0, state], rows[0, state]) > 0
    is_known = end != NOT_ABSORBED and last > 0
    for state in range(rows.shape[1] if is_known else 0):
        onward[last - 1, state] = rows[gears[last], state, end]
    for period in range(last - 1 - is_known, -1, -1):
        for state in range(rows.shape[1]):
            onward[period, state] = _dot(rows[gears[period + 1], state], onward[period + 1])
    return _dot(rows[gears[0], start], onward[0])


@kernel
def _expect(spans: Spans, weights: Array, rows: Array, table: Array, space: Array) -> tuple[float, int]:
    first, likelihood, impossible, states = 0, 0.0, 0, rows.shape[1]
    for span in range(len(weights)):
        gears, first = spans.gears[first : first + spans.periods[span]], first + spans.periods[span]
        chance = _look_back(rows, gears, spans.start[span], spans.end[span], space)
        if not chance > 1e-290:
            impossible += int(weights[span])
            continue
        likelihood += weights[span] * math.log(chance)
        for state in range(states):
            space[-1, state] = (state == spans.start[span]) * weights[span] / chance
        for period in range(len(gears)):
            now, later = space[-1 - period % 2], space[-2 + period % 2]
            later[:] = 0
            for state in range(states):
                mass, gear = now[state], gears[period]
                if mass > 0:
                    row, counts, onward = rows[gear, state], table[spans.unit[span], gear, state], space[period]
                    for to in range(states):
                        later[to] += mass * row[to]
                        counts[to] += mass * row[to] * onward[to]
    return likelihood, impossible


@shared
def _pick(left: Array, right: Array, counter: np.uint64) -> int:
    """Return a place, with a chance in proportion to the product there."""
    rest, chosen = _dot(left, right) * (mix(counter) / 2.0**63), -1
    for place in range(len(left)):
        if left[place] * right[place] > 0:
            rest, chosen = rest - left[place] * right[place], place
            if rest < 0:
                break
    return chosen


@kernel
def _draw_paths(spans: Spans, rows: Array, key: np.uint64, paths: Array, space: Array) -> None:
    first = 0
    for span in range(len(spans.start)):
        gears, state = spans.gears[first : first + spans.periods[span]], spans.start[span]
        is_possible = _look_back(rows, gears, state, spans.end[span], space) > 1e-290
        for period in range(len(gears)):
            counter = key + np.uint64(first + period) * STRIDE
            state = _pick(rows[gears[period], state], space[period], counter) if is_possible else -1
            paths[first + period] = state
        first += len(gears)


@kernel
def redraw(
    spans: Spans, rows: Array, columns: Array, goes_on: Array, key: np.uint64, paths: Array, counts: Array
) -> None:
    """Draw each unseen state again, given the two beside it, and add up the moves.

    `columns` is `rows` transposed, and `goes_on` is 1 for each state that is not absorbing.
    """
    first = 0
    for span in range(len(spans.start)):
        before, end = spans.start[span], first + spans.periods[span]
        for place in range(first, end if paths[first] >= 0 else first):
            if place + 1 < end or spans.end[span] == NOT_ABSORBED:
                onward = columns[spans.gears[place + 1], paths[place + 1]] if place + 1 < end else goes_on
                state = _pick(rows[spans.gears[place], before], onward, key + np.uint64(place) * STRIDE)
                paths[place] = state if state >= 0 else paths[place]
            counts[spans.gears[place], before, paths[place]] += 1
            before = paths[place]
        first = end
