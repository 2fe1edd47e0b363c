"""A rough optimal path of a truncation, in floats. It only suggests where a claim may fail.

`compute_index` would buy digits for every near tie of a long chain, and could not be stopped when the effort is spent.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from mgbopt.proofs.countable.closed_forms.roots import timing_of
from mgbopt.proofs.countable.description import Description
from mgbopt.proofs.countable.truncation import rows_in_floats
from mgbopt.support.clock import check_time
from mgbopt.support.types import Array

_LEAST_DECAY, _NOISE = 1e-9, 1e-10
_LEAP = 1e4  # a price that is this many times the last is taken for infinite
_MOST_ROUNDS = 50


class RoughPath:
    """The path of a model without parameters, on so many states.

    Attributes:
        gears: the policy that is optimal at the latest price.
    """

    def __init__(self, model: Description, states: int) -> None:
        self._rates, self._charges = rows_in_floats(model, range(model.first, model.first + states))
        scale, decay = (float(model.region.ring.value(x, ())) for x in timing_of(model))
        self._rates *= scale
        self._decay, self._states = decay or _LEAST_DECAY * np.abs(self._rates).max(), np.arange(states)
        self.gears, self._scale = np.full(states, len(model.gears) - 1), np.abs(self._charges[:, :8, 0]).max() + 1
        self._scale /= np.abs(np.diff(self._charges[:, len(model.uncontrollable), 1])).min()

    def _rows(self, states: Array) -> Array:
        """Return the policy's equations. Values are relative to the first state's, whose place the gain takes."""
        rows = -self._rates[self.gears[states], states]
        rows[np.arange(len(states)), states] += self._decay
        rows[:, 0] = 1
        return rows

    def _surplus(self, inverse: Array) -> Array:
        """Return `[gear][state][table]`: how much more each gear takes than the policy's own."""
        values = inverse @ self._charges[self.gears, self._states]
        values[0] = 0
        totals = self._charges + self._rates @ values
        return totals - totals[self.gears, self._states]

    def prices(self) -> Iterator[float]:
        """Yield -inf, and then the price of each change of gear, before that change is made."""
        with suppress(np.linalg.LinAlgError):
            for _ in range(_MOST_ROUNDS):
                inverse = np.linalg.inv(self._rows(self._states))
                surplus = self._surplus(inverse) @ [1 / self._scale / _LEAP, -1]
                if not (is_better := surplus.min(axis=0) < -_NOISE).any():
                    break
                check_time()
                self.gears[is_better] = surplus.argmin(axis=0)[is_better]
            yield (price := -math.inf)
            for _ in range(2 * self._charges[:, :, 0].size):
                check_time()
                cost, resource = np.moveaxis(self._surplus(inverse), 2, 0)
                prices = np.where(resource < -_NOISE, -cost / resource, math.inf)
                gear, state = map(int, np.unravel_index(prices.argmin(), prices.shape))
                if not prices[gear, state] < _LEAP * max(price, self._scale):
                    return
                yield (price := max(price, float(prices[gear, state])))
                before = self._rows(np.array([state]))[0]
                self.gears[state] = gear
                change = (self._rows(np.array([state]))[0] - before) @ inverse
                inverse -= np.outer(inverse[:, state], change / (1 + change[state]))
