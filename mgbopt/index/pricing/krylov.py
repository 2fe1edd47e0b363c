"""This module solves one policy's equations without factors, by conjugate residuals after Gauss-Seidel sweeps.

Those sweeps settle a chain that drifts one way, such as an age or a belief. The residuals' directions settle what is
left if that is a few renewals, or if the chain mixes fast. Whatever they give, one product then bounds its error.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.ordering import Rows, rows_of, span
from mgbopt.bandit.tolerances import EPSILON
from mgbopt.support.clock import check_time
from mgbopt.support.compilation import lazy_kernel
from mgbopt.support.types import Array

_MOST_DIRECTIONS = 24
_CLOSE = 16 * EPSILON  # of the values' size: the spread of the residuals at which they are done


class Krylov:
    """`Krylov` finds values v, up to a constant, and a cost a period g, for which v + g = charge + discount · P v."""

    def __init__(self, matrix: Any, discount: float) -> None:
        self._matrix, self._discount = matrix, discount
        self._rows = rows_of(matrix) if sp.issparse(matrix) else None
        self._directions, self._images = np.empty((2, _MOST_DIRECTIONS, matrix.shape[0]))
        self._count = 0  # the directions that one charge has found also serve the next

    def solve(self, charge: Array, guess: Array, steps: int) -> tuple[Array, float, float] | None:
        """Return the values, the cost a period, and the most by which that can be wrong; None after so many steps.

        The least and the greatest change in a sweep bound the cost a period (MacQueen 1966; Odoni 1969).
        """
        values, last = guess - guess.mean(), np.inf
        while True:
            change = charge + self._discount * (self._matrix @ values) - values
            low, high, close = change.min(), change.max(), _CLOSE * (np.abs(values).max() + np.abs(charge).max())
            if high - low <= close or 16 * close >= high - low > last / 2:
                return values, (low + high) / 2, (high - low) / 2
            if steps <= 0 or not high - low < last:
                return None
            last, residual = high - low, change - change.mean()
            weights = self._images[: self._count] @ residual
            values = values + weights @ self._directions[: self._count]
            residual -= weights @ self._images[: self._count]
            self._count *= self._count < _MOST_DIRECTIONS - 4
            while self._count < _MOST_DIRECTIONS and steps > 0 and np.ptp(residual) > max(close / 2, 1e-13 * last):
                self._step(values, residual)
                steps -= 1
            steps -= 1

    def _step(self, values: Array, residual: Array) -> None:
        """Add a direction, and go along it as far as lowers the residual most."""
        check_time()
        direction, known = np.zeros(len(residual)), slice(self._count)
        if self._rows is None:
            direction += residual
        else:
            _sweep_both_ways(self._rows, self._matrix.data, self._discount, residual, direction)
        direction -= direction.sum() / len(direction)
        image = direction - self._discount * (self._matrix @ direction)
        image -= image.sum() / len(image)  # the cost a period takes up any constant
        overlaps = self._images[known] @ image
        image -= overlaps @ self._images[known]
        direction -= overlaps @ self._directions[known]
        length = np.sqrt(image @ image)
        self._images[self._count], self._directions[self._count] = image / length, direction / length
        weight, self._count = image @ residual / length**2, self._count + 1
        values += weight * direction
        residual -= weight * image


@lazy_kernel
def _sweep_both_ways(rows: Rows, chances: Array, discount: float, charge: Array, values: Array) -> None:
    """Make each state's value solve its own equation: from the first state to the last, and back."""
    count = len(values)
    for turn in range(2 * count):
        state = np.uint64(turn if turn < count else 2 * count - 1 - turn)
        onward = staying = 0.0
        for entry in span(rows, state):
            onward += chances[entry] * values[rows.column[entry]]
            staying += chances[entry] * (rows.column[entry] == state)
        leaving = max(1 - discount * staying, 0.01)
        values[state] += (charge[state] + discount * onward - values[state]) / leaving
