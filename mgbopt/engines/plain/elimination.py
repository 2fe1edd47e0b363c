"""Gauss-Jordan elimination on lines of a bank. A count of places is rounded up to whole vector registers."""

from typing import Any

from mgbopt.support.compilation import routine, shared
from mgbopt.support.lanes import WIDTH, get, get_run, lane_count, put_run, same, where
from mgbopt.support.types import Array

LEAST_PIVOT = 1e-4
_BLOCK = 4  # pivots that are applied in one pass, as a pass is bound by its stores


@routine
def eliminate(bank: Array, lines: int, height: int, length: int) -> Any:
    """Solve in place, where each line has `height` places for right-hand sides, and then its coefficients.

    The last line goes first, so that what is left to do stays together. Returns the lanes whose pivots were large.
    """
    is_sound = same(bank, 0) == 0
    for end in range(lines, 0, -_BLOCK):
        low = max(end - _BLOCK, 0)
        for own in range(end - 1, low - 1, -1):
            line, left = own * length, height + own
            pivot = get(bank, line + left)
            is_sound, scale = is_sound & (pivot > LEAST_PIVOT), 1 / pivot
            for k in range(line, line + left, WIDTH // lane_count(bank)):
                put_run(bank, k, scale * get_run(bank, k))
            for other in range(low * length, end * length, length):
                if other != line:
                    add_multiple(bank, other, 0 - get(bank, other + left), bank, line, left)
        for other in range(lines):
            if not low <= other < end:
                _clear(bank, other * length, low * length, length, end - low, height + low)
    return is_sound


@shared
def _clear(bank: Array, line: int, first: int, length: int, sources: int, place: int) -> None:
    """From a line, take the multiples of up to four others that clear its entries from `place` on."""
    one, two, three = min(1, sources - 1), min(2, sources - 1), sources - 1
    w0, w1 = get(bank, line + place), where(sources > 1, get(bank, line + place + one), 0)
    w2 = where(sources > 2, get(bank, line + place + two), 0)
    w3 = where(sources > 3, get(bank, line + place + three), 0)
    second, third, fourth = first + one * length, first + two * length, first + three * length
    for k in range(0, place, WIDTH // lane_count(bank)):
        rest = get_run(bank, line + k) - w0 * get_run(bank, first + k) - w1 * get_run(bank, second + k)
        put_run(bank, line + k, rest - w2 * get_run(bank, third + k) - w3 * get_run(bank, fourth + k))


@shared
def add_multiple(bank: Array, first: int, weight: Any, source: Array, start: int, count: int) -> None:
    """Add a multiple of so many places of `source`."""
    for k in range(0, count, WIDTH // lane_count(bank)):
        put_run(bank, first + k, get_run(bank, first + k) + weight * get_run(source, start + k))
