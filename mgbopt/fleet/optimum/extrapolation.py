"""Anderson's acceleration: the next values are the mixture of the last few whose change would be least.

It only guesses, so single precision will do for its history.
"""

import math

import numpy as np

from mgbopt.support.compilation import kernel, summing
from mgbopt.support.types import Array

_HISTORY = 5
_TILE = 2048  # states, whose history stays in the processor's cache


class Extrapolation:
    """`Extrapolation` extrapolates the values of value iteration. While `resting` counts down, it takes plain steps."""

    def __init__(self, count: int) -> None:
        self.resting, self._steps, self._scale = 0, 0, 1.0
        self._changes, self._moves = np.zeros((2, _HISTORY, count), dtype=np.float32)
        self._last, self._correction = np.zeros((2, count), dtype=np.float32)
        self._gram = np.zeros((_HISTORY, _HISTORY))

    def next(self, values: Array, after: Array, common: float, pace: float, size: float) -> Array:
        """Return the values to try next, written over `after`.

        The change is taken less `common`, and has about this size.
        """
        self._steps, self.resting = 0 if self.resting else self._steps, max(self.resting - 1, 0)
        self._scale = self._scale if self._steps else size
        line, count, products = (self._steps - 1) % _HISTORY, min(self._steps, _HISTORY), np.zeros((2, _HISTORY))
        history = self._changes, self._moves, self._last, self._correction
        _record(values, after, common, pace, 1 / self._scale, history, line, products, count)
        self._gram[line, :count] = self._gram[:count, line] = products[0, :count]
        weights: Array = np.zeros(0)
        self._steps += 1
        if np.isfinite(products).all():
            weights = np.linalg.lstsq(self._gram[:count, :count], products[1, :count], 1e-7)[0]
        else:
            self._steps = 0
        _correct(after, self._scale, self._moves, self._correction, weights.astype(np.float32))
        return after


@kernel
def _record(
    values: Array,
    after: Array,
    common: float,
    pace: float,
    shrink: float,
    history: tuple[Array, Array, Array, Array],
    line: int,
    products: Array,
    count: int,
) -> None:
    """Take the plain step, and add a line to the history; then its products, and the change's, with all lines."""
    for first in range(0, len(values), _TILE):
        tile = slice(first, first + _TILE)
        old, new, last, correction = values[tile], after[tile], history[2][tile], history[3][tile]
        changes, moves = history[0][line][tile], history[1][line][tile]
        for k in range(len(old)):
            step = pace * (new[k] - old[k] - common) if old[k] < math.inf else 0.0
            new[k], change = old[k] + step, np.float32(shrink * step)
            changes[k], moves[k], last[k] = change - last[k], change - correction[k], change
        for other in range(count):
            products[0, other] += _dot(history[0][other][tile], changes)
            products[1, other] += _dot(history[0][other][tile], last)


@summing
def _dot(left: Array, right: Array) -> float:
    total = np.float32(0)
    for k in range(len(left)):
        total += left[k] * right[k]
    return float(total)


@kernel
def _correct(after: Array, scale: float, moves: Array, corrections: Array, weights: Array) -> None:
    for first in range(0, len(after), _TILE):
        new, correction = after[first : first + _TILE], corrections[first : first + _TILE]
        for k in range(len(new)):
            correction[k] = 0
        for line in range(len(weights)):
            weight, move = weights[line], moves[line][first:]
            for k in range(len(new)):
                correction[k] += weight * move[k]
        for k in range(len(new)):
            new[k] -= scale * correction[k]
